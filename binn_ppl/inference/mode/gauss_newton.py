"""The one optimiser: Gauss-Newton steps, with Levenberg and Marquardt's damping."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from binn_ppl.errors import FitError
from binn_ppl.inference.mode.schur import Curvature

# Damping is in units of the prior's precision. At the largest, steps have stopped moving.
FIRST_DAMPING, _LEAST_DAMPING, _LARGEST_DAMPING = 2.0, 1e-2, 1e16
_DAMPING_DOWN, _DAMPING_UP = 5.0, 8.0
# In a curved valley a good step lands uphill, and the next ones come down beyond the start.
_UPHILL_STEPS = 2
# Steps are remembered while the decrement is under this, and the loss along each is quadratic to
# within this share.
_MEMORY, _NEAR, _MOST_CUBIC = 6, 10.0, 0.05
# A search that gains less than this in so many steps is getting nowhere.
_LEAST_GAIN, _PATIENCE = 1e-3, 30


class NotFinite(FitError):
    """The loss or its curvature is not a finite number. It stops a search only at its start."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "The loss or its curvature is not a finite number where the fit starts. Check the data "
            "for wild values, that the noise model is finite at every level that they reach, and "
            "that any equations of yours can follow them. Or try noise='additive'."
        )


@dataclass(frozen=True)
class Point:
    """The loss near one place. ``moved`` takes a step from here, and gives the point there."""

    loss: float
    gradient: np.ndarray
    curvature: Curvature
    moved: Callable[[np.ndarray], Any]

    def __post_init__(self) -> None:
        try:
            if not np.isfinite(self.loss + self.decrement):
                raise NotFinite
        except np.linalg.LinAlgError as error:
            raise NotFinite from error

    @cached_property
    def decrement(self) -> float:
        """The squared distance to the optimum, in posterior standard deviations."""
        return float(self.gradient @ self.curvature.solve(self.gradient))

    def bent(self, step: np.ndarray) -> np.ndarray:
        """``step``, corrected wherever the loss is known not to be quadratic."""
        return step


Place = TypeVar("Place", bound=Point)


class Descent(NamedTuple, Generic[Place]):
    """The best point, the best loss after each step, and the damping to go on with."""

    point: Place
    losses: list[float]
    damping: float


class _Secant(NamedTuple):
    """A step, and by how much it changed the gradient."""

    step: np.ndarray
    change: np.ndarray


def minimise(
    start: Place,
    tolerance: float,
    steps: int,
    damping: float = FIRST_DAMPING,
    least_gain: float = 0.0,
) -> Descent[Place]:
    """Go downhill until the decrement is under ``tolerance``, or a step gains ``least_gain``."""
    best, origin, losses, uphill, gain = start, start, [start.loss], 0, np.inf
    secants: list[_Secant] = []
    length = 1.0
    for _ in range(steps - 1):
        stalled = len(losses) > _PATIENCE and losses[-_PATIENCE] - losses[-1] < _LEAST_GAIN
        if (
            best.decrement <= tolerance
            or gain < least_gain
            or stalled
            or damping > _LARGEST_DAMPING
        ):
            break
        try:
            with np.errstate(all="ignore"):
                trial = origin.moved(step := length * origin.bent(_step(origin, damping, secants)))
        except (NotFinite, np.linalg.LinAlgError):
            trial = None
        secant = trial and _secant(origin, trial, step)
        secants = [*secants, secant][-_MEMORY:] if secant else []
        if trial and trial.loss <= best.loss:
            damping = damping if uphill else max(damping / _DAMPING_DOWN, _LEAST_DAMPING)
            best, origin, uphill, gain = trial, trial, 0, best.loss - trial.loss
            length = min(2 * length, 1.0)
        elif trial and trial.loss - trial.decrement / 2 < best.loss and uphill < _UPHILL_STEPS:
            origin, uphill = trial, uphill + 1
        else:
            origin, uphill, damping = best, 0, damping * _DAMPING_UP
            # Damping hardly shortens a step along what the data determine well.
            length /= 2
        losses.append(best.loss)
    return Descent(best, losses, damping)


def _secant(origin: Point, trial: Point, step: np.ndarray) -> _Secant | None:
    """The step and its change of the gradient, if the loss is about quadratic along it."""
    change = trial.gradient - origin.gradient
    cubic = trial.loss - origin.loss - step @ (origin.gradient + change / 2)
    if origin.decrement < _NEAR and abs(cubic) < _MOST_CUBIC * (step @ change):
        return _Secant(step, change)
    return None


def _step(point: Point, damping: float, secants: Sequence[_Secant]) -> np.ndarray:
    """The damped Gauss-Newton step, updated by the recent ones as in L-BFGS.

    Fisher's information is the curvature only on average. Where the true one is over twice that,
    plain steps overshoot for ever, and damping hardly shortens those that the data determine well.
    """
    secants = [_Secant(s, y + damping * point.curvature.damping_unit * s) for s, y in secants]
    pull, shares = point.gradient, []
    for step, change in secants[::-1]:
        shares.append(step @ pull / (step @ change))
        pull = pull - shares[-1] * change
    move = point.curvature.damped(damping).solve(pull)
    for (step, change), share in zip(secants, shares[::-1], strict=True):
        move = move + (share - change @ move / (step @ change)) * step
    return -move
