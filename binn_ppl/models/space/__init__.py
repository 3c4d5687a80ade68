"""Profiles in space: du/dt = a(t) [div(D(u) grad u) + u g(u)]."""
