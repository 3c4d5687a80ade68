"""The solved trajectory and its Jacobian. Optimiser and bands share this one compiled function."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from binn_ppl.compiling import SMALL_PRODUCTS, compiled
from binn_ppl.inference.target import Linearised, Tangent, Target
from binn_ppl.models import evaluation
from binn_ppl.models.evaluation import Readout
from binn_ppl.models.inputs import Floats, Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings
from binn_ppl.models.variation import COLUMNS, EFFECTS, SITE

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


@compiled()
def _time_slopes(params: Params, inputs: Inputs, *, settings: Settings) -> Array:
    def times(weights: Array) -> Floats:
        return evaluation.own_times(params | {"g_weights": weights}, inputs, settings)

    return jax.jacfwd(times)(params["g_weights"])


def whole_slopes(
    params: Params, inputs: Inputs, tangent: Tangent, settings: Settings
) -> np.ndarray:
    """The tangent's slopes. If all series start alike, the law also moves the times they read."""
    slopes = np.asarray(tangent.slopes)
    if inputs.population is None or inputs.population.common_start is None:
        return slopes
    read = {name: params[name] for name in ("g_weights", SITE)}
    moved = _time_slopes(read, inputs, settings=_solver_settings(settings.ode_steps))
    moved = np.pad(moved, [(0, 0), (len(params["anchor"]), 0)])
    return slopes + np.asarray(tangent.pace)[:, None] * moved


def tangent_at(params: Params, inputs: Inputs, settings: Settings) -> Tangent:
    """The trajectory where each point reads it, and the change of its log with each weight."""
    # Only what the solver reads, so that all noise models and guides share the compiled code.
    solver = _solver_settings(settings.ode_steps)
    bare = Inputs(inputs.time, None, inputs.series, frame=inputs.frame, anchors=inputs.anchors)
    if inputs.population is not None:
        read = {k: x for k, x in params.items() if k in ("g_weights", SITE, EFFECTS)}
        time = _own_times(read, bare._replace(population=inputs.population), settings=solver)
        bare = bare._replace(time=time)
    return _tangent({name: params[name] for name in SOLVER_SITES}, bare, settings=solver)


@compiled()
def readout_slopes(
    params: Params, linear: Target, *, settings: Settings
) -> tuple[Readout, Readout]:
    """The curve, and its slopes along (time, site), with the tangent in place of the solver.

    With variation, ``params`` holds the effects, and the last slopes are those in each effect.
    """
    flat, unravel = ravel_pytree({k: x for k, x in params.items() if k not in (SITE, EFFECTS)})
    columns = 0 if linear.inputs.population is None else COLUMNS

    def read(vector: Array) -> tuple[Readout, Readout]:
        sites = params | unravel(vector[: len(flat)])
        if columns:
            sites[EFFECTS] = params[EFFECTS] + vector[None, len(flat) :]
        with Linearised(linear.tangent):
            return (evaluation.readout(sites, linear.inputs, settings),) * 2

    slopes, values = jax.jacfwd(read, has_aux=True)(jnp.pad(flat, (0, columns)))
    return values, slopes


@cache
def _solver_settings(steps: int) -> Settings:
    return Settings(ode_steps=steps)
