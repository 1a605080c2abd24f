"""The formats of saved data, and the datasets through which they are read."""
