"""The rule by which Levenberg-Marquardt takes a step, or refuses it and damps the next."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

# Damping is in units of the prior's precision. At the largest, steps have stopped moving.
_LEAST_DAMPING, _LARGEST_DAMPING = 1e-2, 1e16
DAMPING_DOWN, _DAMPING_UP = 5.0, 8.0
# In a curved valley a good step lands uphill, and the next ones come down beyond the start.
_UPHILL_STEPS = 2
# A search that gains less than this in so many steps is getting nowhere.
_LEAST_GAIN, _PATIENCE = 0.1, 30


class NotFinite(FloatingPointError):
    """The loss or its curvature is not a finite number."""


class Evaluated(Protocol):
    """``decrement`` is the squared distance to the optimum, in posterior standard deviations."""

    @property
    def loss(self) -> float: ...

    @property
    def decrement(self) -> float: ...


Place = TypeVar("Place", bound=Evaluated)


def descend(
    start: Place,
    step: Callable[[Place, float, Place], Place],
    tolerance: float,
    steps: int,
    damping: float,
    may_stall: bool = True,
) -> tuple[Place, list[float], float]:
    """The best place, the best loss after each step, and the damping to go on with.

    ``step`` takes where to step from, the damping, and the best place so far.
    """
    best, origin, losses, uphill = start, start, [start.loss], 0
    for _ in range(steps - 1):
        stalled = len(losses) > _PATIENCE and losses[-_PATIENCE] - losses[-1] < _LEAST_GAIN
        if best.decrement <= tolerance or damping > _LARGEST_DAMPING or (may_stall and stalled):
            break
        try:
            trial = step(origin, damping, best)
        except (NotFinite, np.linalg.LinAlgError):
            trial = None
        if trial and trial.loss <= best.loss:
            damping = damping if uphill else max(damping / DAMPING_DOWN, _LEAST_DAMPING)
            best, origin, uphill = trial, trial, 0
        elif trial and trial.loss - trial.decrement / 2 < best.loss and uphill < _UPHILL_STEPS:
            origin, uphill = trial, uphill + 1
        else:
            origin, uphill, damping = best, 0, damping * _DAMPING_UP
        losses.append(best.loss)
    return best, losses, damping
