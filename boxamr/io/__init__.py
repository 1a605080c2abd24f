"""Inputs files, plotfiles and checkpoints."""
