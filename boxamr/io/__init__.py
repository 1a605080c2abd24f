"""Inputs, plotfiles and checkpoints."""
