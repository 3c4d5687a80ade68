"""Fitting a system: a start by collocation, and enough steps for its solver."""
