"""AMReX's native plotfiles."""
