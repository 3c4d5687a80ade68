"""Functions of a finished estimate of a system."""
