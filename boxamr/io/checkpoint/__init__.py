"""Checkpoints: a directory of HDF5 files with a list of their SHA-256 sums."""

from boxamr.io.checkpoint.format import FORMAT_VERSION, INDEX, SUMS, is_checkpoint
from boxamr.io.checkpoint.reader import Checkpoint
from boxamr.io.checkpoint.writer import write_checkpoint

__all__ = ["FORMAT_VERSION", "INDEX", "SUMS", "Checkpoint", "is_checkpoint", "write_checkpoint"]
