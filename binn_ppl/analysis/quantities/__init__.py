"""The rows of a summary."""
