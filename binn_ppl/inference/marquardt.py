"""Levenberg-Marquardt as an optax optimiser, so that SVI supplies the loss and its gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve

from binn_ppl.inference.compiling import compiled
from binn_ppl.inference.curvature import Curvature, curvature
from binn_ppl.inference.objective import Params, from_guide, map_svi, to_guide
from binn_ppl.model.inputs import Inputs
from binn_ppl.model.settings import Settings

# Damping is in units of the prior's precision. At the largest, steps have stopped moving.
_FIRST_DAMPING, _LARGEST_DAMPING = 1.0, 1e16
_DAMPING_UP, _DAMPING_DOWN = 8.0, 5.0
# In a curved valley a good step lands uphill, and the next ones come down beyond the start.
_UPHILL_STEPS = 2
LOSSES_KEPT = 400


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
    damping: Array
    uphill: Array


class Minimum(NamedTuple):
    """The end of a run, and the best loss after each of its first steps."""

    params: Params
    point: Point
    steps: Any
    losses: Any


def marquardt(
    curvature_at: Callable[[Params], Curvature], points: int
) -> optax.GradientTransformationExtraArgs:
    """The optimiser. Its parameters are trial positions; the result is ``state.best``."""

    def init(params: Any) -> State:
        flat = ravel_pytree(from_guide(params))[0]
        identity, infinity = jnp.eye(len(flat)), jnp.full((), jnp.inf, flat.dtype)
        unknown = Curvature(identity, identity, jnp.zeros(points))
        best = Point(flat, infinity, jnp.zeros_like(flat), unknown, infinity)
        return State(best, jnp.full((), _FIRST_DAMPING, flat.dtype), jnp.zeros((), int))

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
        target = origin.position - _solve(damped, origin.gradient)
        return to_guide(unravel(target - flat)), State(best, damping, (state.uphill + 1) * go_on)

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _solve(matrix: Array, vector: Array) -> Array:
    return cho_solve((jnp.linalg.cholesky(matrix), True), vector)


def _pick(condition: Array, first: Point, second: Point) -> Point:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


@compiled()
def minimise(
    start: Params, inputs: Inputs, tolerance: Any, max_steps: Any, *, settings: Settings
) -> Minimum:
    """Run SVI with AutoDelta from ``start`` until the decrement is under ``tolerance``."""
    optimiser = marquardt(lambda p: curvature(p, inputs, settings), len(inputs.time))
    svi, first = map_svi(optimiser, start, inputs, settings)

    def memory(svi_state: Any) -> State:
        return svi_state.optim_state[1][1]

    def unfinished(carry: tuple[Any, Array, Array]) -> Array:
        state, step = memory(carry[0]), carry[1]
        moving = state.damping < _LARGEST_DAMPING
        return (state.best.decrement > tolerance) & (step < max_steps) & moving

    def advance(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        svi_state, step, losses = carry
        svi_state = svi.update(svi_state, inputs)[0]
        return svi_state, step + 1, losses.at[step].set(memory(svi_state).best.loss, mode="drop")

    carry = first, jnp.zeros((), int), jnp.zeros(LOSSES_KEPT)
    last, steps, losses = jax.lax.while_loop(unfinished, advance, carry)
    best = memory(last).best
    return Minimum(ravel_pytree(start)[1](best.position), best, steps, losses)
