"""Draws datasets and meshes, with matplotlib."""
