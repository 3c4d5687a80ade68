"""Levenberg-Marquardt as an optax optimiser, so that SVI supplies the loss and its gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve

from binn_ppl.inference.compiling import compiled
from binn_ppl.inference.curvature import Curvature, curvature
from binn_ppl.inference.objective import from_guide, map_svi, to_guide, unflatten
from binn_ppl.inference.tangent import tangent_at
from binn_ppl.inference.target import Target
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

# Damping is in units of the prior's precision. At the largest, steps have stopped moving.
_FIRST_DAMPING, _LARGEST_FIRST_DAMPING, _LARGEST_DAMPING = 1.0, 1e6, 1e16
_DAMPING_UP, _DAMPING_DOWN = 8.0, 5.0
# In a curved valley a good step lands uphill, and the next ones come down beyond the start.
_UPHILL_STEPS = 2


class Point(NamedTuple):
    """A position, and all that is known there.

    ``decrement`` is the squared distance to the optimum, in posterior standard deviations.
    """

    position: Any
    loss: Any
    gradient: Any
    curvature: Curvature
    decrement: Any


class State(NamedTuple):
    """The optimiser's memory."""

    best: Point
    damping: Any
    uphill: Any


class Minimum(NamedTuple):
    """The end of a run, the best loss after each of its steps, and the damping to go on with."""

    params: Params
    point: Point
    losses: Any
    damping: float


def marquardt(
    curvature_at: Callable[[Params], Curvature], memory: State
) -> optax.GradientTransformationExtraArgs:
    """The optimiser, going on from ``memory``. Its parameters are trials; see ``State.best``."""

    def update(gradient: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, State]:
        flat, unravel = ravel_pytree(from_guide(params))
        slope, bend = ravel_pytree(from_guide(gradient))[0], curvature_at(from_guide(params))
        trial = Point(flat, extra["value"], slope, bend, slope @ _solve(bend.hessian, slope))
        finite = jnp.isfinite(trial.loss + trial.decrement)
        better = finite & (trial.loss <= state.best.loss)
        promising = trial.loss - trial.decrement / 2 < state.best.loss
        go_on = finite & ~better & promising & (state.uphill < _UPHILL_STEPS)
        best = _pick(better, trial, state.best)
        origin = _pick(go_on, trial, best)
        change = jnp.where(better, jnp.where(state.uphill > 0, 1, 1 / _DAMPING_DOWN), _DAMPING_UP)
        damping = jnp.maximum(state.damping * jnp.where(go_on, 1, change), 1e-2)
        damped = origin.curvature.hessian + damping * jnp.eye(len(flat))
        proposal = origin.position - _solve(damped, origin.gradient)
        return to_guide(unravel(proposal - flat)), State(best, damping, (state.uphill + 1) * go_on)

    return optax.GradientTransformationExtraArgs(lambda _: memory, update)  # type: ignore[arg-type]


def _solve(matrix: Array, vector: Array) -> Array:
    return cho_solve((jnp.linalg.cholesky(matrix), True), vector)


def _pick(condition: Array, first: Point, second: Point) -> Point:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


@compiled()
def _step(
    params: Params, memory: State, target: Target, scoring: Any, *, settings: Settings
) -> tuple[Params, State]:
    optimiser = marquardt(lambda trial: curvature(trial, target, scoring, settings), memory)
    svi, state = map_svi(optimiser, params, target, settings)
    state = svi.update(state, target)[0]
    return from_guide(svi.get_params(state)), state.optim_state[1][1]


def minimise(
    start: Params,
    target: Target,
    tolerance: float,
    max_steps: int,
    settings: Settings,
    damping: float = 0.0,
    scoring_above: float = np.inf,
) -> Minimum:
    """Run SVI with AutoDelta from ``start`` until the decrement is under ``tolerance``.

    While the decrement is over ``scoring_above``, steps use the expected curvature, which is the
    safer guide far from the optimum.
    """
    flat = np.concatenate([np.ravel(start[name]) for name in sorted(start)])
    identity, infinity = np.eye(len(flat)), np.array(np.inf)
    unknown = Curvature(identity, identity, *np.zeros((2, len(target.inputs.time))))
    nowhere = Point(flat, infinity, np.zeros_like(flat), unknown, infinity)
    memory = State(
        nowhere, np.array(min(max(damping, _FIRST_DAMPING), _LARGEST_FIRST_DAMPING)), np.array(0)
    )
    trial, losses, decrement, shared = start, [], np.inf, settings.for_compiling()
    with jax.enable_x64(True):
        target = jax.device_put(target)
        for _ in range(min(max_steps, settings.max_steps)):
            linear = target._replace(tangent=tangent_at(trial, target.inputs, settings))
            scoring = np.array(decrement > scoring_above)
            trial, memory = _step(trial, memory, linear, scoring, settings=shared)
            losses.append(float(memory.best.loss))
            decrement = float(memory.best.decrement)
            if decrement <= tolerance or float(memory.damping) > _LARGEST_DAMPING:
                break
    best = jax.tree.map(np.array, memory.best)
    return Minimum(unflatten(best.position, start), best, np.array(losses), float(memory.damping))
