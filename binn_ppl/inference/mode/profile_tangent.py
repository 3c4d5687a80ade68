"""Solved profiles and their Jacobian. Optimiser and bands share this one compiled function."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.compiling import SMALL_PRODUCTS, compiled
from binn_ppl.inference.mode.jacobian import jacobian
from binn_ppl.models.inputs import Inputs, Mesh, ProfileTangent
from binn_ppl.models.part import Params, required
from binn_ppl.models.space.lag import time_active
from binn_ppl.models.space.laws import BasisLaws, law_weights
from binn_ppl.models.space.mesh import read_off
from binn_ppl.models.space.profiles import solution_from
from binn_ppl.models.space.replicates import log_starts


@compiled(SMALL_PRODUCTS)
def _solution(weights: Array, start: Array, knots: Array, mesh: Mesh, *, slopes: bool) -> Array:
    """Along (step, node, ...): u, and with ``slopes`` those in the weights and in the start."""

    def solved(both: Array) -> tuple[Array, Array]:
        laws, own = BasisLaws(both[: len(weights)]), both[len(weights) :]
        return (solution_from(laws, own, knots, mesh),) * 2

    both = jnp.concatenate([weights, start])
    if not slopes:
        return solved(both)[0][..., None]
    found, size = jacobian(solved, both)
    return jnp.concatenate([size[..., None], found], axis=-1)


def elapsed(params: Params, inputs: Inputs) -> np.ndarray:
    """At each point, the time since its series' start, on the clock of the lag."""
    first = np.asarray(required(inputs.space).first)[inputs.series]
    site = np.atleast_2d(params.get("lag", np.zeros(2)))
    now, then = (time_active(inputs.lag, site, np.asarray(t)) for t in (inputs.time, first))
    return np.squeeze(now - then, 0) if np.ndim(params.get("lag", 0)) < 2 else now - then


def profile_tangent(
    params: Params, inputs: Inputs, slopes: bool = True, starts: np.ndarray | None = None
) -> ProfileTangent:
    """At the inputs' points; from the logs of other ``starts`` at the knots, if they are given."""
    space, mesh, series = required(inputs.space), required(inputs.mesh), np.asarray(inputs.series)
    weights, time = law_weights(params, space), elapsed(params, inputs)
    starts = log_starts(params, space) if starts is None else starts
    found = np.empty((len(time), 1 + slopes * (len(weights) + starts.shape[1])))
    pace, position = np.empty(len(time)), np.asarray(inputs.position)
    for own in np.unique(series):
        with jax.enable_x64(True):
            solution = np.asarray(_solution(weights, starts[own], space.knots, mesh, slopes=slopes))
        at = series == own
        found[at], change = read_off(solution, mesh, time[at], position[at])
        pace[at] = change[:, 0]
    by_weight, by_start = np.split(found[:, 1:], [len(weights)], axis=1)
    return ProfileTangent(starts, weights, time, found[:, 0], by_start, by_weight, pace)
