"""The numerical methods that the ready-made levels share."""
