"""The blast wave of a point explosion."""
