"""A Mach 10 shock reflects off a wedge."""
