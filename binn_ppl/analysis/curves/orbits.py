"""Where a fitted system's states went, and so where its unknown functions are supported."""

from typing import Any

import jax
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.compiling import compiled
from binn_ppl.models import evaluation
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings

_TIMES = 170
# A function is supported within this share of its inputs' ranges of where the states went.
_NEAR = 0.06


@compiled()
def _arguments(
    params: Params, time: Array, size: Array, inputs: Inputs, *, settings: Settings
) -> Any:
    return jax.vmap(evaluation.law(params, inputs, settings).arguments)(time, size)


class Orbits:
    """The estimated states at even times of each series.

    Attributes
    ----------
    time, sizes
        Along (series, time) and (series, time, state).
    visited
        The inputs that each function gets there, along (point, input).
    """

    def __init__(self, curves: Curves) -> None:
        self._curves, self._system = curves, required(curves.settings.system)
        states = required(curves.inputs.states)
        self.time = curves.scaling.time_out(np.linspace(states.first, states.last, _TIMES, axis=1))
        each = (curves.sampled(curves.all_states(t, k)).estimate.T for k, t in enumerate(self.time))
        self.sizes, self.visited = np.array(list(each)), {}
        for name, given in self.arguments(self.time.ravel(), np.concatenate(self.sizes)).items():
            has = np.ones(len(self.time), bool)
            if not self._system.has_formula:
                # A series without the state says nothing of its rate.
                has = np.asarray(states.present)[:, self._system.states.index(name)]
            self.visited[name] = given[np.repeat(has | ~has.any(), _TIMES)].reshape(
                -1, given.shape[-1]
            )

    def arguments(self, time: np.ndarray, size: np.ndarray) -> dict[str, np.ndarray]:
        """What each function is given at these times and states, along (time, call, input)."""
        curves, scaling = self._curves, self._curves.scaling_of(slice(None))
        centre = {name: curves.sampled(x).estimate for name, x in curves.rows.items()}
        given = centre, scaling.time_in(time), scaling.value_in(size), curves.inputs
        with jax.enable_x64(True):
            found = jax.device_get(_arguments(*given, settings=curves.settings.for_compiling()))
        return {name: found[name] for name in self._system.functions}

    def supports(self, name: str, given: np.ndarray) -> np.ndarray:
        """Whether the states went near each of these inputs of a function, along (input, point)."""
        from scipy.spatial import KDTree  # Slow to import, and only systems need it.

        visited = self.visited[name]
        widths = np.where(np.ptp(visited, axis=0) > 0, np.ptp(visited, axis=0), 1e-9)
        given, period = given.T.copy(), self._system.functions[name].period
        for k, own in enumerate(self._system.functions[name].inputs):
            if period and own not in self._system.states:
                given[:, k] = visited[:, k].min() + (given[:, k] - visited[:, k].min()) % period
        slack = 0.01 * widths
        inside = (given >= visited.min(axis=0) - slack) & (given <= visited.max(axis=0) + slack)
        return inside.all(axis=1) & (KDTree(visited / widths).query(given / widths)[0] < _NEAR)
