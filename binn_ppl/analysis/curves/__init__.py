"""From draws of the sites to curves, readings and bands."""
