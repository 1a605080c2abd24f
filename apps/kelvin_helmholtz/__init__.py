"""Shear layers roll up."""
