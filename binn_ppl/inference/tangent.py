"""The solved trajectory and its Jacobian. Optimiser and bands share this one compiled function."""

from functools import cache

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from binn_ppl.inference.compiling import compiled
from binn_ppl.inference.target import Linearised, Tangent, Target
from binn_ppl.models import evaluation
from binn_ppl.models.evaluation import Readout
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

# All that a solved trajectory depends on, in the order of a tangent's weights.
SOLVER_SITES = ("anchor", "g_weights")


@compiled()
def _tangent(weights: Params, inputs: Inputs, *, settings: Settings) -> Tangent:
    starts = len(weights["anchor"])

    def size(flat: Array) -> tuple[Array, Array]:
        sites = {"anchor": flat[:starts], "g_weights": flat[starts:]}
        return (evaluation.size(sites, inputs, settings),) * 2

    origin = jnp.concatenate([weights[name] for name in SOLVER_SITES])
    slopes, sizes = jax.jacfwd(size, has_aux=True)(origin)
    return Tangent(origin, sizes, slopes / sizes[:, None])


def tangent_at(params: Params, inputs: Inputs, settings: Settings) -> Tangent:
    """The trajectory at the inputs' times, and the change of its log with each weight."""
    # Only what the solver reads, so that all noise models and guides share the compiled code.
    bare = Inputs(inputs.time, None, inputs.series, frame=inputs.frame, anchors=inputs.anchors)
    weights = {name: params[name] for name in SOLVER_SITES}
    return _tangent(weights, bare, settings=_solver_settings(settings.ode_steps))


@compiled()
def readout_slopes(
    params: Params, linear: Target, *, settings: Settings
) -> tuple[Readout, Readout]:
    """The curve, and its slopes along (time, site), with the tangent in place of the solver."""
    flat, unravel = ravel_pytree(params)

    def read(vector: Array) -> tuple[Readout, Readout]:
        with Linearised(linear.tangent):
            return (evaluation.readout(unravel(vector), linear.inputs, settings),) * 2

    slopes, values = jax.jacfwd(read, has_aux=True)(flat)
    return values, slopes


@cache
def _solver_settings(steps: int) -> Settings:
    return Settings(ode_steps=steps)
