"""The engine: one Gauss-Newton optimiser, and one loop that learns priors by their evidence."""
