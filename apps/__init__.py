"""Complete simulations. Each imports only the public API, so its folder can be copied."""
