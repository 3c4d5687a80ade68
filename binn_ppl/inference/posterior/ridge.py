"""The posterior along the ridge on which process noise and the instrument's noise trade places.

It bends like an L, has long flat arms, and can hold a second mode, so no Gaussian fits it. As in
INLA, it is followed step by step, with Laplace's approximation across it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.special import ndtr

from binn_ppl.inference.mode.gauss_newton import NotFinite
from binn_ppl.inference.mode.objective import Linearisation
from binn_ppl.inference.sites import flatten, site_positions, unflatten
from binn_ppl.models.part import required
from binn_ppl.models.process.part import SITE

# Steps are of this many local SDs, and at first of at most this much in the log of the ratio.
_STRIDE, _LONGEST = 1.7, 1.0
# The walk ends this far below the highest point, in log density.
_DROP, _MOST_STEPS = 4.5, 12
# Decrements across the ridge: at which a step is on it, and at which the next may be longer.
_ON_IT, _STRAIGHT, _MOST_TRIES = 2.0, 0.3, 3
# The standard Normal scores at which the ridge is kept.
_SCORES = np.linspace(-3, 3, 25)


class _Node(NamedTuple):
    """A point, as the ratio of the two noises sees it: ``axis`` is the slope of its log."""

    point: Linearisation
    axis: np.ndarray

    @property
    def place(self) -> float:
        return float(self.axis @ flatten(self.point.params))

    def towards(self, place: float) -> "_Node":
        """By Newton's step to the best point there."""
        point, (along, downhill) = self.point, self._solved
        step = along * (place - self.place + self.axis @ downhill) / (self.axis @ along) - downhill
        objective = replace(point.objective, leverage=point.leverage)
        moved = objective.at(unflatten(flatten(point.params) + step, point.params))
        return self._replace(point=moved)

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.axis @ self._solved[0]))

    @property
    def decrement(self) -> float:
        """Across the ridge."""
        return self.point.decrement - float(self.axis @ self._solved[1] / self.sd) ** 2

    @property
    def log_density(self) -> float:
        """With all else integrated out, up to a constant."""
        point = self.point
        volume = point.curvature.log_determinant / 2 + np.log(self.sd)
        return float(point.terms.correction - point.loss + self.decrement / 2 - volume)

    @property
    def _solved(self) -> np.ndarray:
        return self.point.curvature.solve(np.column_stack([self.axis, self.point.gradient])).T


def ridge(mode: Linearisation, corner: np.ndarray, wider: float) -> dict[str, np.ndarray]:
    """What `bent` needs, for draws that ``corner`` makes. It is made so much ``wider``."""
    where, axis = site_positions(mode.params), np.zeros(len(mode.gradient))
    axis[where[SITE]] = required(mode.inputs.process).spread
    axis[where.get("log_sigma0", [])] = -1
    start, count = _Node(mode, axis), len(corner)
    direction = axis[:count] @ corner / np.linalg.norm(axis[:count] @ corner)
    # The last column of a shift is the log of the factor by which the law's errors grow.
    places, heights, shifts = [0.0], [start.log_density], [np.zeros(count + 1)]
    law = where["g_weights"]
    information = mode.curvature.complement[np.ix_(law, law)]

    def log_error(point: Linearisation) -> float:
        rows = point.curvature.whitener[:, law]
        return float(np.log(np.sum(rows @ information * rows) + 1e-9) / 2)

    for way in (1, -1):
        for node in _walk(start, way, wider):
            places.append(node.place - start.place)
            heights.append(node.log_density)
            shift = flatten(node.point.params) - flatten(mode.params)
            shifts.append(np.append(shift[:count], log_error(node.point) - log_error(mode)))
        # Where no step succeeded, the Gaussian must do.
        for score in way * wider * np.array([1.5, 3.0] if way * places[-1] <= 0 else []):
            places.append(score * start.sd)
            heights.append(heights[0] - score**2 / 2)
            shifts.append(np.append(score / wider * corner @ direction, 0))
    order = np.argsort(places)
    known, fine = np.array(places)[order], np.linspace(min(places), max(places), 400)
    density = Akima1DInterpolator(known, np.array(heights)[order], method="makima")(fine)
    shares = np.cumsum(np.exp((density - density.max()) / wider**2))
    wanted = np.interp(ndtr(_SCORES), shares / shares[-1], fine)
    centres = Akima1DInterpolator(known, np.array(shifts)[order], method="makima")(wanted)
    centres[:, :-1] = np.linalg.solve(corner, centres[:, :-1].T).T
    return {"ridge": centres, "ridge_direction": direction}


def _walk(node: _Node, way: int, wider: float) -> Iterator[_Node]:
    highest, longest = node.log_density, _LONGEST
    for _ in range(_MOST_STEPS):
        if (found := _next(node, way * min(_STRIDE * wider * node.sd, longest))) is None:
            return
        yield (node := found)
        highest = max(highest, node.log_density)
        longest = _LONGEST + longest * (node.decrement < _STRAIGHT)
        if node.log_density < highest - _DROP * wider**2:
            return


def _next(node: _Node, stride: float) -> _Node | None:
    """The point of the ridge that lies so far on, or failing that a part of the way."""
    for place in node.place + stride * np.array([1, 0.3]):
        trial = node
        try:
            for _ in range(_MOST_TRIES):
                if (trial := trial.towards(place)).decrement < _ON_IT:
                    return trial
        except NotFinite:
            continue
    return None


def bent(standard: np.ndarray, stats: Mapping[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """Rows of standard Normals across the ridge, and on it; and a factor on the law's errors."""
    direction = stats["ridge_direction"]
    scores = standard[:, : len(direction)] @ direction
    along = np.column_stack([np.interp(scores, _SCORES, column) for column in stats["ridge"].T])
    rest = [(0, 0), (0, standard.shape[1] - len(direction))]
    across = standard - np.pad(np.outer(scores, direction), rest)
    return across, np.pad(along[:, :-1], rest), np.exp(along[:, -1])
