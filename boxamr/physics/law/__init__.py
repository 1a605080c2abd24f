"""Any hyperbolic conservation law."""
