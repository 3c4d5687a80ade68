"""Where a fitted system's states went, and so where its unknown functions are supported."""

from collections.abc import Mapping

import numpy as np

from binn_ppl.analysis.curves.systems import SystemCurves
from binn_ppl.inference.systems.orbits import calls_along, orbit_times, sizes_along
from binn_ppl.models.equations.terms import TIME
from binn_ppl.models.part import required

# A function is supported within this share of its inputs' ranges of where the states went.
_NEAR = 0.06


class Orbits:
    """The estimated states at dense times of each series. A time may recur.

    Attributes
    ----------
    time, sizes
        Along (series, time) and (series, time, state).
    arguments
        What each function is given there, along (series, time, call, input).
    visited
        The same along (point, input), for the series that tell of the function.
    """

    def __init__(self, curves: SystemCurves) -> None:
        self._system, settings = required(curves.settings.system), curves.settings
        inputs, states = curves.estimate.inputs, required(curves.inputs.states)
        time, unit = orbit_times(inputs), states.unit[: states.dimension]
        self.time = curves.scaling.time_out(time)
        if curves.has_mode:
            self.sizes = unit * sizes_along(curves.centre, inputs, settings, time)
        else:
            each = (curves.all_states(own, k) for k, own in enumerate(self.time))
            self.sizes = np.array([curves.sampled(rows).estimate.T for rows in each])
        along = np.arange(len(time))[:, None], time, self.sizes / unit
        found = calls_along(curves.centre, inputs, settings, *along).arguments
        self.arguments, self.visited = {name: found[name] for name in self._system.functions}, {}
        for name, given in self.arguments.items():
            has = np.ones(len(time), bool)
            if not self._system.has_formula:
                # A series without the state says nothing of its rate.
                has = np.asarray(states.present)[:, self._system.states.index(name)]
            self.visited[name] = given[has | ~has.any()].reshape(-1, given.shape[-1])

    def distinct(self, series: int) -> np.ndarray:
        """The positions of a series' times, each once."""
        return np.unique(self.time[series], return_index=True)[1]

    def outside(self, arguments: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """For each function: at which times any call, along (time, call, input), is unsupported."""
        finite = {k: np.nan_to_num(x, nan=1e100).clip(-1e100, 1e100) for k, x in arguments.items()}
        return {
            name: ~np.all([self.supports(name, call) for call in given.transpose(1, 2, 0)], axis=0)
            for name, given in finite.items()
        }

    def supports(self, name: str, given: np.ndarray) -> np.ndarray:
        """Whether the states went near each of these inputs of a function, along (input, point)."""
        from scipy.spatial import KDTree  # Slow to import, and only systems need it.

        visited = self.visited[name]
        widths = np.where(np.ptp(visited, axis=0) > 0, np.ptp(visited, axis=0), 1e-9)
        given, period = given.T.copy(), self._system.functions[name].period
        for k, own in enumerate(self._system.functions[name].inputs):
            if period and own in TIME:
                given[:, k] = visited[:, k].min() + (given[:, k] - visited[:, k].min()) % period
        slack = 0.01 * widths
        inside = (given >= visited.min(axis=0) - slack) & (given <= visited.max(axis=0) + slack)
        if inside.shape[1] == 1 and self._is_one_stretch(name):
            return inside[:, 0]
        return inside.all(axis=1) & (KDTree(visited / widths).query(given / widths)[0] < _NEAR)

    def _is_one_stretch(self, name: str) -> bool:
        """Whether the ranges of the series overlap. Then no gap in the samples is a true one."""
        given = self.arguments[name][..., 0].transpose(0, 2, 1).reshape(-1, self.time.shape[1])
        given = given[given.min(axis=1).argsort()]
        low, reached = given.min(axis=1), np.maximum.accumulate(given.max(axis=1))
        return bool(np.all(low[1:] <= reached[:-1]))
