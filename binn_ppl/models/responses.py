"""Curves of a response along a dose, a nutrient, a temperature or a pH, and their priors.

Each takes rows of standard Normal scores, and gives its constants as columns and its curve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

Constants = dict[str, np.ndarray]
Curve = Callable[[np.ndarray], np.ndarray]


class Points(NamedTuple):
    """The response at each level, in the order of the levels."""

    level: np.ndarray
    value: np.ndarray
    covariance: np.ndarray

    @property
    def height(self) -> float:
        return float(self.value.max())

    @property
    def direction(self) -> float:
        """1 if the response falls along the levels, and -1 if it rises."""
        third = max(len(self.value) // 3, 1)
        return -1.0 if self.value[-third:].mean() > self.value[:third].mean() else 1.0

    def amount(self, score: np.ndarray) -> np.ndarray:
        """One that is like the levels above zero, in the log."""
        logs = np.log(self.level[self.level > 0])
        return np.exp((logs[0] + logs[-1]) / 2 + (1 + np.ptp(logs) / 2) * score)


def hill(scores: np.ndarray, points: Points) -> tuple[Constants, Curve]:
    """bottom + (top - bottom) / (1 + (level / ec50)^hill)."""
    ec50, slope = points.amount(scores[0]), points.direction * np.exp(0.6 + 0.8 * scores[1])
    # Most inhibitors can stop growth. So a flat response means an EC50 beyond the doses.
    # Once a dose kills, zero is no limit: the plateau may lie well below the lowest response.
    lowest = points.value.min() / points.height
    depth, power = (3 * lowest - 0.2, 0.5) if lowest < 0 else (0, 2)
    top = points.height * np.exp(0.7 * scores[2])
    bottom = top * (depth + (1 - depth) * (1 - ndtr(-scores[3]) ** 0.45) ** power)
    return {"ec50": ec50, "hill": slope, "top": top, "bottom": bottom}, (
        lambda x: bottom + (top - bottom) * expit(slope * np.log(ec50 / np.maximum(x, 1e-200)))
    )


def monod(scores: np.ndarray, points: Points) -> tuple[Constants, Curve]:
    """top s / (half_saturation + s), where s is the level plus what is already in the medium."""
    top, half = points.height * np.exp(0.7 * scores[0]), points.amount(scores[1])
    there = 0.1 * half * np.expm1(2 * scores[2].clip(0))
    constants = {"top": top, "half_saturation": half, "in_medium": there}
    return constants, lambda x: top * (x + there) / (half + x + there)


def cardinal(scores: np.ndarray, points: Points, power: int) -> tuple[Constants, Curve]:
    """Rosso et al.'s (1995), with a ``power`` of 2 for temperature and of 1 for pH."""
    width, top = np.ptp(points.level), points.height * np.exp(0.7 * scores[0])
    best = points.level[0] + width * (1 + scores[1]) / 2
    above = width * np.exp(scores[2] - 1)
    # With a power of 2, the curve has a pole unless it falls faster than it rose.
    below = (power - 1) * above + width * np.exp(scores[3] - 1)

    def curve(x: np.ndarray) -> np.ndarray:
        past = np.clip(x - best, -below, above)
        under = below * past - above * (power * past + below) - 1e-300
        return top * (past - above) * (past + below) ** power / below ** (power - 1) / under

    return {"top": top, "optimum": best, "minimum": best - below, "maximum": best + above}, curve
