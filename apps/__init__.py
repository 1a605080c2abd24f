"""Complete simulations, a folder each, and modules that several share. All use the public API."""
