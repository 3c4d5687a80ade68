"""A finished estimate with its data."""
