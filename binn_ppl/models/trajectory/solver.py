"""A fixed-step solver for d(log u)/dt = g, cheap enough to differentiate at every step of a fit.

It runs outwards in both directions from an anchor in the middle of the growth. From the first
time instead, a small error in the early rate would move the whole later curve, and the
posterior would be a thin curved sheet that no Gaussian fits.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Anchors, LawFrame
from binn_ppl.models.law.basis import features, law_and_slope, moves, partial_change

# The first step is this share of the mean step: the curve changes fastest near the anchor.
_FIRST_STEP = 0.3
# Runge-Kutta 4 is stable while |step * dg/dlog u| is under 2.78.
_STABLE_STEP = 2.0
# Each stage's part in a step.
_SHARES = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
# XLA would work each term out again for every unit or direction that reads it.
_once = jax.lax.optimization_barrier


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
    anchors = jax.tree.map(jnp.asarray, anchors)
    left, right, shares, _ = between_nodes(anchors, time, series, steps)
    levels, rates = nodes_of(weights, frame, anchors, steps)
    ends = levels[left], levels[right], rates[left], rates[right]
    return sum(share * end for share, end in zip(shares, ends, strict=True))  # type: ignore[return-value]


def nodes_of(weights: Array, frame: LawFrame, anchors: Anchors, steps: int) -> tuple[Array, Array]:
    """log u and g at the ends of the steps, along (node, start, side of the anchor)."""
    start, step_sizes = _outset(anchors, steps)
    return _march(weights, start, frame, step_sizes)


def nodes_with_slopes(weights: Array, frame: LawFrame, anchors: Anchors, steps: int) -> Array:
    """The same two stacked. A last axis adds their slopes in each anchor's site and each weight."""
    (start, step_sizes), count = _outset(anchors, steps), len(anchors.time)
    near = _March.of(weights, start, frame, step_sizes)
    spread = jnp.reshape(1 if anchors.spread is None else anchors.spread, (-1, 1, 1))
    first = jnp.stack([jnp.eye(count, count + len(weights))] * 2, axis=1) * spread
    push, direct = (
        jnp.pad(x * frame.weight_scale[None, None, None], [(0, 0)] * 3 + [(count, 0)])
        for x in (near.by_weight, near.units[::4])
    )
    changes = near.carried(first, push)
    slopes = jnp.stack([changes, direct + near.slopes[::4, ..., None] * changes])
    return jnp.concatenate([jnp.stack([near.read[::4], near.rates[::4]])[..., None], slopes], -1)


def _outset(anchors: Anchors, steps: int) -> tuple[Array, Array]:
    """log u at each anchor, for either side; and the sizes of the steps from there."""
    reach = anchors.span[None, :] - anchors.time[:, None]
    start = jnp.broadcast_to(anchors.guess[:, None], reach.shape)
    sizes = np.diff(_graded(np.arange(steps + 1) / steps)).astype(reach.dtype)
    return start, sizes[:, None, None] * reach[None]


class Between(NamedTuple):
    """Where times lie among the nodes. A cubic joins those, with an error of Runge-Kutta 4's order.

    Attributes
    ----------
    left, right
        The index of the node on either side.
    shares, paces
        The weights of log u at those two and then of g there: in log u, and in its rate of change.
    """

    left: tuple
    right: tuple
    shares: tuple
    paces: tuple


def between_nodes(
    anchors: Anchors, time: Any, series: Any, steps: int, numbers: Any = jnp
) -> Between:
    """For each ``time``, on the curve of its ``series``."""
    (first, last), anchor = anchors.span, anchors.time[series]
    beyond = numbers.where(time > last, time - last, numbers.where(time < first, time - first, 0))
    side = (time - beyond > anchor).astype(int)
    reach = anchors.span[side] - anchor
    share = (time - beyond - anchor) / reach
    root = numbers.sqrt(_FIRST_STEP**2 + 4 * (1 - _FIRST_STEP) * share)
    node = numbers.clip((steps * 2 * share / (_FIRST_STEP + root)).astype(int), 0, steps - 1)
    begin, end = (_graded((node + k).astype(share.dtype) / steps) for k in (0, 1))
    x, step = (share - begin) / (end - begin), (end - begin) * reach
    risen, bend = x * x * (3 - 2 * x), x * (1 - x)
    return Between(
        (node, series, side),
        (node + 1, series, side),
        (1 - risen, risen, step * bend * (1 - x), beyond - step * bend * x),
        (-6 * bend / step, 6 * bend / step, (1 - x) * (1 - 3 * x), x * (3 * x - 2)),
    )


def _graded(even: Any) -> Any:
    return even * (_FIRST_STEP + (1 - _FIRST_STEP) * even)


def _shortened(size: Array, stiffness: Array) -> Array:
    """On a sharp plateau a full step would oscillate. A shortened one settles on the same level."""
    return size / jnp.sqrt(jnp.sqrt(jnp.sqrt(1 + (size * stiffness / _STABLE_STEP) ** 8)))


def _stages(weights: Array, start: Array, frame: LawFrame, step_sizes: Array) -> Array:
    """Where each stage reads the law, along (stage, ...). Every fourth is a node.

    A loop over stages has a quarter of the code of one over steps, and compiles so much sooner.
    """
    last, scaled = 4 * len(step_sizes), frame.weight_scale * weights

    def advance(stage: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        read, (node, size, total, at) = state
        kind = stage % 4
        rate, stiffness = (jnp.sum(x * scaled[None, None], -1) for x in features(at, frame))
        size = jnp.where(kind == 0, _shortened(step_sizes[stage // 4], stiffness), size)
        total = jnp.where(kind == 0, 0, total) + jnp.asarray(_SHARES, rate.dtype)[kind] * rate
        at = node + size * jnp.where(kind == 3, total, jnp.where(kind == 2, rate, rate / 2))
        carried = jnp.stack([jnp.where(kind == 3, at, node), size, total, at])
        return jax.lax.dynamic_update_index_in_dim(read, at, stage + 1, 0), carried

    first = (jnp.broadcast_to(start, (count, *start.shape)) for count in (last + 1, 4))
    return jax.lax.fori_loop(0, last, advance, tuple(first))[0]


@jax.custom_jvp
def _march(weights: Array, start: Array, frame: LawFrame, step_sizes: Array) -> tuple[Array, Array]:
    """log u at each node, and g there."""
    nodes = _stages(weights, start, frame, step_sizes)[::4]
    return nodes, law_and_slope(weights, nodes, frame)[0]


class _March(NamedTuple):
    """A march to first order.

    With the stages known, all steps are differentiated at once, and only a scalar recurrence is
    left to run in order.

    Attributes
    ----------
    read, units, unit_slopes, rates, slopes
        At each stage: log u, the law's units and their slopes, and g and its slope.
    by_rate, by_size, by_stiffness, gain
        How the next node moves with each stage's rate, the step, the stiffness and this node.
    """

    read: Array
    units: Array
    unit_slopes: Array
    rates: Array
    slopes: Array
    by_rate: list[Array]
    by_size: Array
    by_stiffness: Array
    gain: Array

    @classmethod
    def of(cls, weights: Array, start: Array, frame: LawFrame, step_sizes: Array) -> "_March":
        read, scaled = _stages(weights, start, frame, step_sizes), frame.weight_scale * weights
        nodes, (units, unit_slopes) = read[::4], _once(features(read, frame))
        rates, slopes = _once((units @ scaled, unit_slopes @ scaled))
        bends = jax.jvp(lambda x: law_and_slope(weights, x, frame)[1], (nodes,), (1 + 0 * nodes,))
        k, s = ([x[stage:-1:4] for stage in range(4)] for x in (rates, slopes))

        size, damped = _shortened(step_sizes, s[0]), (step_sizes / _STABLE_STEP) ** 8 * s[0] ** 7
        by_rate, by_size = [size * _SHARES[3]], _SHARES[3] * k[3]
        for stage, reach in ((2, 1.0), (1, 0.5), (0, 0.5)):
            onward = _SHARES[stage] + by_rate[0] * s[stage + 1] * reach
            by_rate, by_size = [size * onward, *by_rate], by_size + onward * k[stage]
        by_stiffness = -by_size * size * damped / (1 + damped * s[0])
        gain = sum(x * y for x, y in zip(by_rate, s, strict=True)) + by_stiffness * bends[1][:-1]
        moved = _once((by_rate, by_size, by_stiffness, 1 + gain))
        return cls(read, units, unit_slopes, rates, slopes, *moved)

    @property
    def by_weight(self) -> Array:
        """How the next node moves with each scaled weight, along a last axis."""
        each = sum(x[..., None] * self.units[stage:-1:4] for stage, x in enumerate(self.by_rate))
        return each + self.by_stiffness[..., None] * self.unit_slopes[:-1:4]

    def carried(self, first: Array, push: Array) -> Array:
        """The change of each node, from that of the ``first`` and a ``push`` at each step."""

        def carry_on(change: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            return (step[0] * change + step[1],) * 2

        gain = jnp.expand_dims(self.gain, range(self.gain.ndim, push.ndim))
        return jnp.concatenate([first[None], jax.lax.scan(carry_on, first, (gain, push))[1]])


def _march_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[tuple, tuple]:
    (weights, _, frame, step_sizes), near = primals, _March.of(*primals)
    nodes, slopes = near.read[::4], near.slopes[::4]
    push, direct = jnp.zeros_like(near.gain), jnp.zeros_like(nodes)
    if moves(tangents[0]):
        change = frame.weight_scale * tangents[0]
        push, direct = near.by_weight @ change, near.units[::4] @ change
    if moves(tangents[2]):
        law = partial(law_and_slope, weights, near.read)
        own, steeper = partial_change(law, frame, tangents[2])
        push += sum(x * own[stage:-1:4] for stage, x in enumerate(near.by_rate))
        push, direct = push + near.by_stiffness * steeper[:-1:4], direct + own[::4]
    if moves(tangents[3]):
        shortened = partial(_shortened, stiffness=slopes[:-1])
        push += near.by_size * jax.jvp(shortened, (step_sizes,), (tangents[3],))[1]
    changes = near.carried(tangents[1] if moves(tangents[1]) else jnp.zeros_like(nodes[0]), push)
    return (nodes, near.rates[::4]), (changes, direct + slopes * changes)


_march.defjvp(_march_jvp, symbolic_zeros=True)
