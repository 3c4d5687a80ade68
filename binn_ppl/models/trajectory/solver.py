"""A fixed-step solver for d(log u)/dt = g, cheap enough to differentiate at every step of a fit.

It runs outwards in both directions from an anchor in the middle of the growth. From the first
time instead, a small error in the early rate would move the whole later curve, and the
posterior would be a thin curved sheet that no Gaussian fits.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.models.inputs import Anchors, LawFrame
from binn_ppl.models.law.basis import law_and_slope, moves, multiscale_law, partial_change

# The first step is this share of the mean step: the curve changes fastest near the anchor.
_FIRST_STEP = 0.3
# Runge-Kutta 4 is stable while |step * dg/dlog u| is under 2.78.
_STABLE_STEP = 2.0


def solve(
    weights: Array,
    frame: LawFrame,
    anchors: Anchors,
    time: Array,
    series: Array,
    steps: int,
) -> Array:
    """log u at each ``time``, on the curve through the anchor of its ``series``.

    Beyond the anchors' span, it goes on in a straight line.
    """
    anchor_time, anchor_log_level, span = map(jnp.asarray, anchors[:3])
    reach = span[None, :] - anchor_time[:, None]
    even = jnp.linspace(0, 1, steps + 1)
    graded = even * (_FIRST_STEP + (1 - _FIRST_STEP) * even)
    step_sizes = jnp.diff(graded)[:, None, None] * reach[None]
    start = jnp.broadcast_to(anchor_log_level[:, None], reach.shape)
    nodes = _march(weights, start, frame, step_sizes)
    slopes = multiscale_law(weights, nodes, frame)

    beyond = jnp.where(time > span[1], time - span[1], jnp.where(time < span[0], time - span[0], 0))
    time = time - beyond
    side = (time > anchor_time[series]).astype(int)
    share = (time - anchor_time[series]) / reach[series, side]
    root = jnp.sqrt(_FIRST_STEP**2 + 4 * (1 - _FIRST_STEP) * share)
    node = jnp.clip((steps * 2 * share / (_FIRST_STEP + root)).astype(int), 0, steps - 1)
    x = (share - graded[node]) / (graded[node + 1] - graded[node])

    left, right = (node, series, side), (node + 1, series, side)
    inside = hermite(x, step_sizes[left], nodes[left], nodes[right], slopes[left], slopes[right])
    return inside + beyond * slopes[right]


def hermite(x: Array, step: Array, left: Array, right: Array, *slopes: Array) -> Array:
    """The cubic at a share ``x`` of a step. Its error is of the same order as Runge-Kutta 4's."""
    rise = right - left
    bend = (1 - x) * (step * slopes[0] - rise) - x * (step * slopes[1] - rise)
    return left + x * rise + x * (1 - x) * bend


def _step(weights: Array, log_level: Array, frame: LawFrame, size: Array) -> Array:
    def rate(at: Array) -> Array:
        return multiscale_law(weights, at, frame)

    k1, stiffness = law_and_slope(weights, log_level, frame)
    # On a sharp plateau a full step would oscillate. A shortened one settles on the same level.
    size = size / jnp.sqrt(jnp.sqrt(jnp.sqrt(1 + (size * stiffness / _STABLE_STEP) ** 8)))
    k2 = rate(log_level + size / 2 * k1)
    k3 = rate(log_level + size / 2 * k2)
    k4 = rate(log_level + size * k3)
    return log_level + size / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


@jax.custom_jvp
def _march(weights: Array, start: Array, frame: LawFrame, step_sizes: Array) -> Array:
    def advance(log_level: Array, size: Array) -> tuple[Array, Array]:
        return (_step(weights, log_level, frame, size),) * 2

    return jnp.concatenate([start[None], jax.lax.scan(advance, start, step_sizes)[1]])


def _march_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # With the nodes known, all steps are differentiated at once, and only a scalar recurrence
    # is left to run in order.
    weights, _, frame, step_sizes = primals
    nodes = _march(*primals)
    before = nodes[:-1]
    gain = jax.jvp(
        lambda at: _step(weights, at, frame, step_sizes), (before,), (jnp.ones_like(before),)
    )[1]
    first = tangents[1] if moves(tangents[1]) else jnp.zeros_like(nodes[0])
    others, push = (tangents[0], *tangents[2:]), jnp.zeros_like(before)
    if moves(others):
        push = partial_change(
            lambda moved: _step(moved[0], before, *moved[1:]), (weights, frame, step_sizes), others
        )

    def carry_on(change: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        return (step[0] * change + step[1],) * 2

    changes = jax.lax.scan(carry_on, first, (gain, push))[1]
    return nodes, jnp.concatenate([first[None], changes])


_march.defjvp(_march_jvp, symbolic_zeros=True)
