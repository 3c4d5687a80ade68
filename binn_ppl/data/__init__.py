"""Growth data and where it comes from. Nothing here imports JAX."""
