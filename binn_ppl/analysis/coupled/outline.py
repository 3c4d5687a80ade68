"""Where a fitted system runs: at the data's points, and through its functions' inputs."""

from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.coupled.curves import SystemCurves
from binn_ppl.data.growth import GrowthData

COURSE = 170
_PIECE = 2048


class Outline(NamedTuple):
    """A fit of a system at a glance.

    Attributes
    ----------
    fitted, sd, state, counts
        For each point: its level and noise, its state's position, and whether it counts.
    time, course
        The states at even times of each series, along (series, time) and (series, time, state).
    visited
        The inputs that each function gets along that course, along (point, input).
    """

    fitted: np.ndarray
    sd: np.ndarray | None
    state: np.ndarray
    counts: np.ndarray
    time: np.ndarray
    course: np.ndarray
    visited: dict[str, np.ndarray]

    def is_measured(self, state: int) -> bool:
        return bool(np.any(self.counts & (self.state == state)))


def outline(data: GrowthData, curves: SystemCurves) -> Outline:
    points = curves.estimate.inputs
    series, state, counts = map(np.asarray, (points.series, points.state, points.mask))
    fitted, sd = np.zeros((2, len(data)))
    # Piece by piece, so that memory does not grow as points times draws.
    for first in range(0, len(data), _PIECE):
        at = slice(first, first + _PIECE)
        fitted[at] = curves.sampled(curves.level(data.time[at], series[at], state[at])).estimate
        if curves.settings.noise_parts:
            sd[at] = curves.sampled(curves.sd(fitted[at], state[at])).estimate
    time = np.array([np.linspace(*curves.span(k), COURSE) for k in range(series.max() + 1)])
    course = np.array(
        [curves.sampled(curves.all_states(t, k)).estimate.T for k, t in enumerate(time)]
    )
    calls = curves.arguments(time.ravel(), course.reshape(time.size, -1))
    visited = {}
    for name, given in calls.items():
        told = np.ones(len(time), bool)
        if not curves.system.has_formula:
            # A series without the state says nothing of its rate.
            told = np.asarray(curves.states.present)[:, curves.system.states.index(name)]
        visited[name] = given[np.repeat(told | ~told.any(), COURSE)].reshape(-1, given.shape[-1])
    return Outline(
        fitted, sd if curves.settings.noise_parts else None, state, counts, time, course, visited
    )
