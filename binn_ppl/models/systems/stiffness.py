"""Whether a system relaxes so much faster than its data change that it needs an implicit solver."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.compiling import compiled
from binn_ppl.models.inputs import Inputs, States
from binn_ppl.models.part import required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.field import field_of, flat_functions

# The fastest rate times the length of a series. An explicit solver takes a third as many steps.
STIFF = 3000.0
_DRAWS = 64


@compiled()
def _jacobians(points: tuple, states: States, *, settings: Settings) -> Array:
    system = required(settings.system)
    functions = flat_functions(system, jnp.zeros(len(system.functions)))

    def at(series: Array, constants: Array, time: Array, size: Array) -> Array:
        return jax.jacfwd(field_of(system, states, series, constants, functions), 1)(time, size)

    return jax.vmap(at)(*points)


def fastest_rates(jacobians: np.ndarray) -> np.ndarray:
    """At which the states change, for each Jacobian of du/dt along the last two axes."""
    finite = np.nan_to_num(jacobians, posinf=0, neginf=0)
    return np.abs(np.linalg.eigvals(finite)).max(axis=-1)


def may_be_stiff(inputs: Inputs, times: np.ndarray, nodes: np.ndarray, settings: Settings) -> bool:
    """Whether it is, at these rough states, for a fair share of the constants that priors allow."""
    system, generator = required(settings.system), np.random.default_rng(0)
    if not system.has_formula:
        return False
    series, node = (generator.integers(count, size=_DRAWS) for count in times.shape)
    constants = generator.standard_normal((_DRAWS, len(system.learned)))
    points = series, constants, times[series, node], nodes[series, node]
    with jax.enable_x64(True):
        found = _jacobians(points, required(inputs.states), settings=settings.for_compiling())
    return bool(np.quantile(fastest_rates(np.asarray(found)), 0.8) > STIFF)
