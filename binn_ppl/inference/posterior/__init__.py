"""From a mode to draws: Laplace's approximation, AutoNormal and NUTS."""
