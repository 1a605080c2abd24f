"""The Euler equations for a mixture of two gases."""
