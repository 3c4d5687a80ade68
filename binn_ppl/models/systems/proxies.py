"""States that are measured only through an observable, and the sizes that its readings imply."""

from typing import Any

import jax
import numpy as np

from binn_ppl.models.equations.system import System
from binn_ppl.models.part import required
from binn_ppl.models.systems.field import flat_functions

_SIZES = np.geomspace(1e-15, 1e15, 601)


def proxies(system: System, read: np.ndarray) -> dict[int, int]:
    """For a state with no start that is not among the outputs ``read``: an observable that is.

    Of such states, the observable depends on that one alone.
    """
    count = len(system.states)
    reads = system.dependence[:, count:]
    reads &= ~(np.isin(system.states, list(system.starts)) | np.isin(range(count), read))[:, None]
    alone = reads & (reads.sum(axis=0) == 1) & np.isin(count + np.arange(reads.shape[1]), read)
    return {k: count + int(row.argmax()) for k, row in enumerate(alone) if row.any()}


def implied_readings(
    system: System, time: np.ndarray, value: np.ndarray, output: np.ndarray, conditions: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The values and the outputs, with those of each proxy turned into those of its state.

    They are rough, as they take the priors' medians, the series' mean conditions, and the other
    states at zero.
    """
    value, output = value.copy(), output.copy()
    for state, proxy in proxies(system, output).items():
        at = output == proxy
        levels = _observed(system, state, np.median(time[at]), conditions)[
            :, proxy - len(system.states)
        ]
        sizes, levels = _SIZES[np.isfinite(levels)], levels[np.isfinite(levels)]
        way = np.sign(levels[-1] - levels[0]) if len(levels) else 0
        if way and np.all(way * np.diff(levels) >= 0):
            # Of sizes that all read alike, as faint ones over a background do, take the largest.
            distinct = np.append(np.diff(levels) != 0, True)
            value[at] = np.interp(way * value[at], way * levels[distinct], sizes[distinct], left=0)
            output[at] = state
    return value, output


def _observed(system: System, state: int, time: float, conditions: Any) -> np.ndarray:
    """Along (size, observable), with this state at each size."""
    observe = required(system.traced_observe)
    with jax.enable_x64(True):
        terms = system.medians | flat_functions(system, np.ones(len(system.functions)))
        if conditions is not None:
            terms |= dict(zip(system.conditions, conditions.mean(axis=0), strict=True))
        each = jax.vmap(lambda sizes: observe(time, sizes, terms)[0])
        return np.asarray(each(np.outer(_SIZES, np.eye(len(system.states))[state])))
