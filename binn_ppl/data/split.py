"""The paper's split into training, validation and test points."""

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError

TRAIN, VALIDATION, TEST = range(3)
SPLIT_NAMES = ("train", "validation", "test")


def split(data: GrowthData, train: float, validation: float, seed: int) -> np.ndarray:
    """Give each point a role, with one permutation per series from one generator."""
    generator = np.random.default_rng(seed)
    roles = np.full(len(data), TEST)
    index = data.series_index
    for series in range(index.max() + 1):
        rows = np.flatnonzero(index == series)
        # By time, so that the order of a file's rows within a series does not matter.
        rows = rows[np.argsort(data.time[rows], kind="stable")][generator.permutation(len(rows))]
        n_train, n_validation = int(train * len(rows)), int(validation * len(rows))
        roles[rows[:n_train]] = TRAIN
        roles[rows[n_train : n_train + n_validation]] = VALIDATION
    if not ((roles == TRAIN).any() and (roles == VALIDATION).any()):
        needed = int(np.ceil(1 / min(train, validation)))
        raise InputError(
            f"Too few points to split: the longest series has {np.bincount(index).max()}, and "
            f"training and validation need one of at least {needed}. Add points, leave series= "
            "out to pool them, or use preset='auto', which needs no split."
        )
    return roles
