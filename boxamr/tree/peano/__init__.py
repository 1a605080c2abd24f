"""A Poisson solver on a Peano spacetree, after Bungartz, Mehl and Weinzierl (2006)."""
