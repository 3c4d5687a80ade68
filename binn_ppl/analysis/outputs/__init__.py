"""The datasets and tables that a fit hands out."""
