"""The solved trajectory and its Jacobian. Optimiser and bands share this one compiled function."""

from functools import cache

import jax
from jax import Array

from binn_ppl.inference.compiling import compiled
from binn_ppl.inference.objective import Params
from binn_ppl.model.binn import trajectory, trajectory_weights
from binn_ppl.model.inputs import Inputs, Tangent
from binn_ppl.model.settings import Settings


@compiled()
def _tangent(weights: Params, inputs: Inputs, *, settings: Settings) -> Tangent:
    starts = len(weights["anchor"])

    def level(flat: Array) -> tuple[Array, Array]:
        sites = {"anchor": flat[:starts], "g_weights": flat[starts:]}
        return (trajectory(sites, inputs, settings),) * 2

    origin = trajectory_weights(weights)
    slopes, levels = jax.jacfwd(level, has_aux=True)(origin)
    return Tangent(origin, levels, slopes / levels[:, None])


def tangent_at(params: Params, inputs: Inputs, settings: Settings) -> Tangent:
    """The trajectory at the inputs' times, and the change of its log with each weight."""
    # Only what the solver reads, so that all noise models and guides share the compiled code.
    read = ("series", "frame", "anchor_time", "anchor_guess", "span")
    bare = Inputs(inputs.time, None, **{name: getattr(inputs, name) for name in read})
    weights = {name: params[name] for name in ("anchor", "g_weights")}
    return _tangent(weights, bare, settings=_solver_settings(settings.ode_steps))


@cache
def _solver_settings(steps: int) -> Settings:
    return Settings(ode_steps=steps)
