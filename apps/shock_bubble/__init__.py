"""A shock in air hits a bubble of helium."""
