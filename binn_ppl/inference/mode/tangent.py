"""The solved trajectory and its Jacobian. Optimiser and bands share this one compiled function."""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from binn_ppl.compiling import SMALL_PRODUCTS, compiled, in_pieces
from binn_ppl.inference.mode.padding import padded_size
from binn_ppl.inference.mode.profile_tangent import profile_tangent
from binn_ppl.inference.mode.sensitivity import sensitivity
from binn_ppl.models import evaluation
from binn_ppl.models.evaluation import Readout
from binn_ppl.models.inputs import Floats, Inputs, Tangent
from binn_ppl.models.part import Params, required
from binn_ppl.models.population.variation import COLUMNS, EFFECTS, SITE
from binn_ppl.models.settings import Settings

# All that a solved trajectory depends on, in the order of a tangent's weights.
SOLVER_SITES = ("anchor", "g_weights")


@compiled(SMALL_PRODUCTS)
def _tangent(weights: Params, inputs: Inputs, *, settings: Settings) -> Tangent:
    starts = len(weights["anchor"])

    def size(flat: Array) -> tuple[Array, Array]:
        sites = {"anchor": flat[:starts], "g_weights": flat[starts:-1]}
        later = inputs._replace(time=inputs.time + flat[-1])
        return (evaluation.size(sites, later, settings),) * 2

    origin = jnp.concatenate([weights[name] for name in SOLVER_SITES])
    slopes, sizes = jax.jacfwd(size, has_aux=True)(jnp.append(origin, 0.0))
    slopes = slopes / sizes[:, None]
    return Tangent(origin, sizes, slopes[:, :-1], inputs.time, slopes[:, -1])


@compiled()
def _own_times(params: Params, inputs: Inputs, *, settings: Settings) -> Floats:
    return evaluation.own_times(params, inputs, settings)


def linearised(params: Params, inputs: Inputs, settings: Settings) -> Inputs:
    """``inputs`` with the trajectory's tangent at ``params``, if it is solved."""
    if settings.system is not None and settings.solved:
        return inputs._replace(sensitivity=sensitivity(params, inputs, settings)[0])
    if inputs.mesh is not None:
        # Without the mesh, so that a finer one needs no new code.
        return inputs._replace(profile_tangent=profile_tangent(params, inputs), mesh=None)
    if inputs.anchors is None:
        return inputs
    # Only what the solver reads, so that all noise models and guides share the compiled code.
    solver = _solver_settings(settings.ode_steps)
    bare = Inputs(
        inputs.time,
        None,
        inputs.series,
        frame=inputs.frame,
        anchors=inputs.anchors,
        legs=inputs.legs,
    )
    if inputs.population is not None or inputs.lag is not None:
        read = {k: x for k, x in params.items() if k in ("g_weights", "lag", SITE, EFFECTS)}
        timed = bare._replace(population=inputs.population, lag=inputs.lag)
        time = _own_times(read, timed, settings=solver)
        bare = bare._replace(time=time)
    tangent = _tangent({name: params[name] for name in SOLVER_SITES}, bare, settings=solver)
    return inputs._replace(tangent=tangent)


def solution(
    params: Params, inputs: Inputs, settings: Settings, time: np.ndarray, start: Any, count: int
) -> np.ndarray:
    """Rows along ``time``: the size on the curve of ``start``, then its log's slope in each weight.

    It uses the code that was compiled for a fit of ``count`` points.
    """

    def piece(t: np.ndarray, series: np.ndarray) -> np.ndarray:
        along = inputs._replace(time=t, series=series, population=None, lag=None)
        tangent = required(linearised(params, along, settings).tangent)
        return np.vstack([tangent.size, np.asarray(tangent.slopes).T])

    return in_pieces(piece, time, np.broadcast_to(start, time.shape), size=padded_size(count))


@compiled()
def readout_slopes(
    params: Params, inputs: Inputs, *, settings: Settings
) -> tuple[Readout, Readout]:
    """The curve, and its slopes along (time, site).

    With variation, ``params`` holds the effects, and the last slopes are those in each effect.
    """
    flat, unravel = ravel_pytree({k: x for k, x in params.items() if k not in (SITE, EFFECTS)})
    columns = 0 if inputs.population is None else COLUMNS

    def read(vector: Array) -> tuple[Readout, Readout]:
        sites = params | unravel(vector[: len(flat)])
        if columns:
            sites[EFFECTS] = params[EFFECTS] + vector[None, len(flat) :]
        return (evaluation.readout(sites, inputs, settings),) * 2

    slopes, values = jax.jacfwd(read, has_aux=True)(jnp.pad(flat, (0, columns)))
    return values, slopes


@cache
def _solver_settings(steps: int) -> Settings:
    return Settings(ode_steps=steps)
