"""Finished fits: curves, growth quantities, checks, export and storage."""
