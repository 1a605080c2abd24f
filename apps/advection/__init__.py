"""A blob is swirled out and back."""
