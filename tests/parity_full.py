"""A parity problem of the paper's full size, drawn from a seed, for both sides of the check."""

from itertools import pairwise

import numpy as np


def problem():
    """Two 1-64-64-64-1 networks, and 20 batches of 64 points with 256 collocation times."""
    # The legacy generator is the one whose stream NumPy promises never to change.
    draw = np.random.RandomState(64)

    def layers():
        return [
            {"w": draw.normal(0, np.sqrt(2 / (a + b)), (a, b)), "b": draw.normal(0, 0.1, b)}
            for a, b in pairwise([1, 64, 64, 64, 1])
        ]

    def batch():
        t = draw.uniform(0, 100, 64)
        y = 10 / (1 + 99 * np.exp(-0.08 * t)) * draw.lognormal(0, 0.1, 64)
        return {"t": t, "y": y} | {name: draw.uniform(0, 100, 256) for name in ("t_ode", "t_bio")}

    params = {"u": layers(), "g": layers(), "log_sigma0": -1.0, "alpha": 0.5}
    return {"params": params, "batches": [batch() for _ in range(20)]}


def digest(array):
    """An array's norm and three fixed projections, which a change in any entry would move."""
    flat = np.asarray(array, float).ravel()
    ways = np.cos(np.outer([1, 2, 3], np.arange(1, len(flat) + 1)))
    return [float(np.linalg.norm(flat)), *(ways @ flat).tolist()]
