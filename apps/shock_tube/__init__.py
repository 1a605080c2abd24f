"""A Riemann problem, beside its exact solution."""
