"""Ready-made physics."""
