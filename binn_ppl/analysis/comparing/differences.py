"""The difference of two typical values, with a band that holds along a whole grid.

The band is from Hotelling's tube formula.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr

from binn_ppl.analysis.comparing.replication import Typical

_BISECTIONS = 45


class Scales(NamedTuple):
    """Factors that a standard error may need, and their probabilities, along (factor, grid)."""

    factors: np.ndarray
    weights: np.ndarray


class Gap(NamedTuple):
    """A difference along a grid, its standard errors and their degrees of freedom.

    ``length`` is how far its standardised error turns along the grid.
    """

    estimate: np.ndarray
    below: np.ndarray
    above: np.ndarray
    degrees: float
    length: float
    scales: Scales = Scales(np.ones((1, 1)), np.ones((1, 1)))


class Difference(NamedTuple):
    """Along a grid: an estimate, a band that holds all of it at once, and where it is clearest."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    p_value: float
    clearest: int = 0


def gap_between(own: Typical, other: Typical) -> Gap:
    """``own`` less ``other``. It has no degrees of freedom if either has none."""
    below = np.maximum(np.hypot(own.below, other.above), 1e-100)
    above = np.maximum(np.hypot(own.above, other.below), 1e-100)
    variances = np.array([side.below**2 + side.above**2 for side in (own, other)]) + 1e-300
    shares, degrees = variances / variances.sum(axis=0), 0.0
    if own.degrees and other.degrees:  # Welch and Satterthwaite's.
        degrees = np.median(1 / (shares[0] ** 2 / own.degrees + shares[1] ** 2 / other.degrees))
    shapes = np.vstack(
        [
            side.shapes * np.sqrt(share) / (np.linalg.norm(side.shapes, axis=0) + 1e-300)
            for side, share in zip((own, other), shares, strict=True)
        ]
    )
    length = np.linalg.norm(np.diff(shapes, axis=1), axis=0).sum()
    return Gap(own.estimate - other.estimate, below, above, degrees, length)


def banded(gap: Gap, risk: float, tests: int) -> Difference:
    """With a band that misses in any of ``tests`` only at this ``risk``."""
    estimate, below, above, degrees, length, (factors, weights) = gap
    if degrees == 0:
        return Difference(estimate, estimate * np.nan, estimate * np.nan, np.nan)

    def chance(score: np.ndarray) -> np.ndarray:
        """That a t process passes this score somewhere: Hotelling's tube formula."""
        at_one = 2 * stdtr(degrees, -score / factors)
        crossings = length / np.pi * (1 + (score / factors) ** 2 / degrees) ** ((1 - degrees) / 2)
        anywhere = np.minimum(at_one + crossings, np.minimum(len(estimate) * at_one, 1))
        return tests * np.sum(weights * anywhere, axis=0)

    log_reach, step = np.full(weights.shape[1], 10.0), 10.0
    for _ in range(_BISECTIONS):
        log_reach += step * np.sign(chance(np.exp(log_reach)) - risk)
        step /= 2
    reach = np.exp(log_reach)
    scores = np.minimum(np.abs(estimate) / np.where(estimate > 0, below, above), 1e100)
    clearest, lower, upper = (scores / reach).argmax(), -reach * below, reach * above
    p_value = min(float(chance(scores)[clearest]), 1)
    return Difference(estimate, estimate + lower, estimate + upper, p_value, int(clearest))


def blended(first: Gap, second: Gap, share: float, risk: float, tests: int) -> Difference:
    """One number, of which ``first`` is the right account with the probability ``share``."""

    def below(at: float) -> float:
        total = 0.0
        for gap, weight in [(first, share), (second, 1 - share)]:
            score = (at - gap.estimate) / np.where(at < gap.estimate, gap.below, gap.above)
            own = stdtr(gap.degrees, score / gap.scales.factors)
            total += weight * np.sum(gap.scales.weights * own)
        return total

    def quantile(chance: float) -> np.ndarray:
        return np.array([np.sinh(brentq(lambda x: below(np.sinh(x)) - chance, -40, 40))])

    tail, p_value = risk / tests / 2, 2 * tests * min(below(0), 1 - below(0))
    return Difference(
        quantile(0.5), quantile(tail), quantile(1 - tail), float(np.clip(p_value, 0, 1))
    )
