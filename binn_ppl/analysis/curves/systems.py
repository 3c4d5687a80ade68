"""The evaluator's curves for a system: its states and observables, at any time."""

from typing import Any

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.scenarios import Scenario, simulated
from binn_ppl.inference.mode.sensitivity import sensitivity
from binn_ppl.models.part import Params, required
from binn_ppl.models.systems.course import own_unknowns, shared_unknowns


class SystemCurves(Curves):
    """A ``start`` is a series' position, and a ``state`` one among the system's outputs."""

    @property
    def centre(self) -> Params:
        """The estimate of each site."""
        return {name: self.sampled(x).estimate for name, x in self.rows.items()}

    def all_states(self, time: np.ndarray, start: int) -> np.ndarray:
        """Along (row, state, time)."""
        count = required(self.inputs.states).dimension
        state, times = np.meshgrid(range(count), time, indexing="ij")
        return self.level(times.ravel(), start, state.ravel()).reshape(-1, *state.shape)

    def states_at(self, series: int, time: float) -> np.ndarray:
        """Rows of a series' states at one time, all in the model's units."""
        states = required(self.inputs.states)
        found = self.all_states(self.scaling.time_out([time]), series)[:, :, 0]
        return found / states.unit[: states.dimension]

    def level(self, time: np.ndarray, start: Any = 0, state: Any = 0) -> np.ndarray:
        scaled, start, state = np.broadcast_arrays(self.scaling.time_in(time), start, state)
        states = required(self.inputs.states)
        within = np.clip(scaled, states.first[start], states.last[start])
        if self.has_mode and "mode_weights" not in self.estimate.stats:
            levels = self._to_first_order(within, start, state)
        else:
            levels = self._exactly(within, start, state)
        levels = self.scaling_of(state).value_out(levels)
        # Beyond a series' times, the equations go on from its nearer end.
        beyond = np.abs(scaled - within) > 1e-9 * (states.last - states.first)[start]
        for own, end in set(zip(start[beyond], within[beyond], strict=True)):
            at = beyond & (start == own) & (within == end)
            onward = Scenario.of(self, own)._replace(first=end).starting(self.states_at(own, end))
            ahead = simulated(onward, self, time[at])
            levels[:, at] = ahead[:, state[at], np.arange(at.sum())]
        return levels

    def _to_first_order(self, time: np.ndarray, start: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The Laplace approximation's curves: linear in the unknowns of each series."""
        system, inputs = required(self.settings.system), self.inputs
        points = inputs._replace(time=time, series=start, state=state)
        found = sensitivity(self.centre, points, self.settings, len(self.estimate.inputs.time))[0]
        change = np.zeros((self.count, len(time)))
        change += (shared_unknowns(system, self.rows, np) - found.shared) @ found.shared_slopes.T
        for series in np.unique(start):
            moves = own_unknowns(system, self.rows, inputs, series, np) - found.own[series]
            change[:, start == series] += moves @ found.own_slopes[start == series].T
        # A state may pass through zero or set out from it. Only a size's fall is bent.
        level = np.asarray(found.level)
        falls = required(inputs.states).positive[state] & (level > 0) & (change < 0)
        share = np.minimum(change / np.maximum(level, 1e-300), 0)
        return np.where(falls, level * np.exp(share), level + change)
