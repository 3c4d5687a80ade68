"""Functions of a finished estimate: curves, quantities, checks and comparisons."""
