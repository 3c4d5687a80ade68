"""The readings of a soft fit, and its starts, as weighted sums of neighbouring nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.smoothing import rough_sd

NEIGHBOURS = 4


@dataclass
class Readings:
    """The points that count, and then each state's start, as a reading of its miss.

    Attributes
    ----------
    points
        Their time, value, series and state.
    near, weights
        The nodes of each, counted through all series, and their weights.
    counted, held_sd
        Which of the fit's points are among them, and how firmly each start is held.
    """

    points: Inputs
    near: np.ndarray
    weights: np.ndarray
    counted: np.ndarray
    held_sd: np.ndarray

    @classmethod
    def of(
        cls, inputs: Inputs, series: np.ndarray, times: np.ndarray, settings: Settings
    ) -> "Readings":
        """Those of these ``series``, whose nodes are at ``times``."""
        counted = np.asarray(inputs.mask) & np.isin(np.asarray(inputs.series), series)
        each, kind = np.indices((len(series), required(inputs.states).dimension)).reshape(2, -1)
        read: Any = inputs.rows(counted)
        starts = times[each, 0], np.zeros(len(each)), series[each], kind
        time, value, whose, state = (
            np.concatenate(pair) for pair in zip((*read[:3], read.state), starts, strict=True)
        )
        own, count = np.searchsorted(series, whose), times.shape[1]
        step = np.zeros(len(time), int)
        for k, nodes in enumerate(times):
            step[own == k] = np.searchsorted(nodes, time[own == k]).clip(1, count - 1) - 1
        near = np.clip(step - 1, 0, count - NEIGHBOURS)[:, None] + np.arange(NEIGHBOURS)
        weights = _weights(time, times[own[:, None], near], near - step[:, None])
        points, held = Inputs(time, value, whose, state=state), _start_sds(inputs, settings)
        return cls(points, near + count * own[:, None], weights, counted, held[series].ravel())

    @property
    def is_start(self) -> np.ndarray:
        return np.arange(len(self.near)) >= self.counted.sum()

    def sizes(self, nodes: np.ndarray) -> np.ndarray:
        """All states at each point."""
        return np.einsum("pa,pas->ps", self.weights, nodes.reshape(-1, nodes.shape[2])[self.near])

    def slopes(self, in_states: np.ndarray, count: int) -> csr_array:
        """From those of each point in its states, those in all ``count`` numbers of the nodes."""
        width = NEIGHBOURS * in_states.shape[1]
        values = (self.weights[:, :, None] * in_states[:, None]).ravel()
        columns = (self.near[:, :1] * in_states.shape[1] + np.arange(width)).ravel()
        found = csr_array(
            (values, columns, width * np.arange(len(self.near) + 1)), (len(self.near), count)
        )
        found.eliminate_zeros()
        return found

    def sd(self, inputs: Inputs, level: np.ndarray) -> np.ndarray:
        """A rough guess of each one's noise, at these levels."""
        levels = np.array(inputs.value)
        levels[self.counted] = level[~self.is_start]
        return np.concatenate([rough_sd(inputs, levels)[self.counted], self.held_sd])


def _weights(time: np.ndarray, nodes: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Lagrange's cubic through four nodes; or where they are uneven, a line from 0 to 1."""
    gaps, apart = np.diff(nodes, axis=1), nodes[:, :, None] - nodes[:, None]
    away = np.broadcast_to(time[:, None, None] - nodes[:, None], apart.shape)
    cubic = np.divide(away, apart, np.ones(apart.shape), where=apart != 0).prod(axis=2)
    left, right = nodes[place == 0], nodes[place == 1]
    share = np.divide(time - left, right - left, np.zeros(len(time)), where=right > left)[:, None]
    line = (1 - share) * (place == 0) + share * (place == 1)
    return np.where((gaps.min(axis=1) > gaps.max(axis=1) / 2)[:, None], cubic, line)


def _start_sds(inputs: Inputs, settings: Settings) -> np.ndarray:
    states, system = required(inputs.states), required(settings.system)
    sd = np.where(
        np.asarray(states.start_spread) > 0, 1.0, 1e-5 + 1e-3 * np.abs(states.start_guess)
    )
    for k, name in enumerate(system.states):
        if isinstance(prior := system.starts.get(name), Standardised):
            sd[:, k] = np.ptp(prior.value([-1.0, 1.0])) / 2 / states.unit[k]
    return sd
