"""Timings. Nothing else should run while they are taken."""
