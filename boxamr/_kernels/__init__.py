"""Compiled kernels. Their sources are in kernels/; nothing here is public."""
