"""The solved trajectory and its Jacobian. Optimiser and bands share this one compiled function."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from binn_ppl.compiling import TINY_STEPS, compiled, in_pieces
from binn_ppl.inference.mode.profile_tangent import profile_tangent
from binn_ppl.inference.mode.sensitivity import sensitivity
from binn_ppl.models import evaluation
from binn_ppl.models.evaluation import Readout
from binn_ppl.models.inputs import Anchors, Floats, Inputs, LawFrame, Tangent
from binn_ppl.models.part import Params, required
from binn_ppl.models.population.variation import COLUMNS, EFFECTS, SITE
from binn_ppl.models.readout.lag import lagged
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory.legs import solve_legs
from binn_ppl.models.trajectory.parts import LOG_SIZE_BOUND, placed
from binn_ppl.models.trajectory.solver import between_nodes, nodes_with_slopes

# All that a solved trajectory depends on, in the order of a tangent's weights.
SOLVER_SITES = ("anchor", "g_weights")
_DEFAULTS, _last = Settings(), threading.local()


@compiled(TINY_STEPS, packed=True)
def _nodes(origin: Array, frame: LawFrame, anchors: Anchors, *, steps: int) -> Array:
    """Along (log u or g, node, start, side, ...): the solver's nodes, and then their slopes."""
    anchor, weights = jnp.split(origin, [len(anchors.time)])
    return nodes_with_slopes(weights, frame, placed(anchors, anchor), steps)


def solved_nodes(params: Params, inputs: Inputs, steps: int) -> np.ndarray:
    """For a culture without events. A fit's curves are all drawn through the same nodes."""
    origin, frame, anchors = _origin(params), required(inputs.frame), inputs.anchors
    asked = (
        steps,
        frame.offset is None,
        np.concatenate([origin, *jax.tree.leaves((frame, anchors))], axis=None).tobytes(),
    )
    if getattr(_last, "asked", None) != asked:
        _last.found, _last.asked = _nodes(origin, frame, anchors, steps=steps), asked
    return _last.found


def tangent_through(nodes: Floats, params: Params, inputs: Inputs, numbers: Any = np) -> Tangent:
    """That at the inputs' times, which are those of the typical curve."""
    anchors, steps = required(inputs.anchors), nodes.shape[1] - 1
    series = required(inputs.series) * (len(anchors.time) > 1)
    at = between_nodes(anchors, inputs.time, series, steps, numbers)
    ends = [nodes[kind, *side] for kind in (0, 1) for side in (at.left, at.right)]
    found = sum(share[:, None] * end for share, end in zip(at.shares, ends, strict=True))
    pace = sum(share * end[:, 0] for share, end in zip(at.paces, ends, strict=True))
    return _bounded(_origin(params, numbers), found, inputs.time, pace, numbers)


def _origin(params: Params, numbers: Any = np) -> Any:
    return numbers.concatenate([params[name] for name in SOLVER_SITES])


def _bounded(origin: Floats, found: Any, time: Floats, pace: Any, numbers: Any = np) -> Tangent:
    """``found`` is along (point, ...): log u, and then its slopes."""
    beyond = numbers.abs(found[:, 0]) > LOG_SIZE_BOUND
    size = numbers.exp(found[:, 0].clip(-LOG_SIZE_BOUND, LOG_SIZE_BOUND))
    slopes = numbers.where(beyond[:, None], 0, found[:, 1:])
    return Tangent(origin, size, slopes, time, numbers.where(beyond, 0, pace))


@compiled(TINY_STEPS, packed=True)
def _of_legs(origin: Array, inputs: Inputs, *, steps: int) -> Array:
    """Along (..., point), for a culture with events: log u, its slopes, and its pace."""

    def log_size(flat: Array) -> tuple[Array, Array]:
        anchor, weights = jnp.split(flat[:-1], [len(required(inputs.anchors).time)])
        given = required(inputs.frame), placed(required(inputs.anchors), anchor)
        points = jnp.asarray(inputs.time) + flat[-1], jnp.asarray(inputs.series)
        return (solve_legs(weights, *given, required(inputs.legs), *points, steps),) * 2

    slopes, values = jax.jacfwd(log_size, has_aux=True)(jnp.append(origin, 0.0))
    return jnp.vstack([values, slopes.T])


@compiled(packed=True)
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
    with np.errstate(all="ignore"):
        return inputs._replace(tangent=_tangent(params, inputs, settings.ode_steps))


def _tangent(params: Params, inputs: Inputs, steps: int) -> Tangent:
    # Only what the solver reads, so that all noise models and guides share the compiled code.
    time, series = np.asarray(inputs.time), np.asarray(inputs.series)
    bare = Inputs(time, None, series, frame=inputs.frame, anchors=inputs.anchors, legs=inputs.legs)
    if inputs.population is not None or (inputs.lag and inputs.lag.origin is not None):
        read = {k: x for k, x in params.items() if k in ("g_weights", "lag", SITE, EFFECTS)}
        timed = bare._replace(population=inputs.population, lag=inputs.lag)
        time = _piecewise(partial(_own_times, read, settings=_DEFAULTS), timed)
    elif inputs.lag is not None:
        time = np.asarray(lagged(inputs, np.asarray(params["lag"]), time, np))
    origin, bare = _origin(params), bare._replace(time=time)
    if inputs.legs is None:
        return tangent_through(solved_nodes(params, bare, steps), params, bare)
    found = _piecewise(partial(_of_legs, origin, steps=steps), bare).T
    return _bounded(origin, found[:, :-1], time, found[:, -1])


def _piecewise(function: Callable[[Inputs], Any], inputs: Inputs) -> np.ndarray:
    return in_pieces(lambda rows: function(inputs.rows(rows)), np.arange(len(inputs.time)))


def solution(
    params: Params, inputs: Inputs, settings: Settings, time: np.ndarray, start: Any
) -> np.ndarray:
    """Rows along ``time``: the size on the curve of ``start``, then the slopes of its log."""
    series = np.broadcast_to(start, time.shape)
    along = inputs._replace(time=time, series=series, population=None, lag=None)
    tangent = required(linearised(params, along, settings).tangent)
    return np.vstack([tangent.size, np.asarray(tangent.slopes).T])


@compiled(TINY_STEPS, packed=True)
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
