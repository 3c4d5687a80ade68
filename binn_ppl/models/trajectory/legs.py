"""A culture that is diluted or topped up: one law, solved afresh after each event."""

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.models.inputs import Anchors, LawFrame, Legs
from binn_ppl.models.trajectory.solver import solve

# An anchor needs some of the span on either side.
_MARGIN = 1e-4


def solve_legs(
    weights: Array,
    frame: LawFrame,
    anchors: Anchors,
    legs: Legs,
    time: Array,
    start: Array,
    steps: int,
) -> Array:
    """log u at each ``time``. After a given amount, a leg sets out from the end of the last."""
    own = legs.of(time, start, jnp)

    def advance(solved: tuple[Array, Array], leg: Array) -> tuple[tuple[Array, Array], None]:
        last_sizes, log_size = solved
        this = Legs(*(column[leg] for column in legs))
        after = this.factor * jnp.exp(last_sizes[this.before]) + this.added
        guess = jnp.where(this.given, jnp.log(jnp.maximum(after, 1e-30)), anchors.guess[leg])
        at = jnp.where(this.given, this.begin, anchors.time[leg])
        begin, end = (
            jnp.maximum(this.begin, anchors.span[0]),
            jnp.minimum(this.end, anchors.span[1]),
        )
        span = jnp.stack([jnp.minimum(begin, at) - _MARGIN, jnp.maximum(end, at) + _MARGIN])
        times = jnp.append(time, end)
        anchor = Anchors(at[None], guess[None], span)
        found = solve(weights, frame, anchor, times, jnp.zeros(len(times), int), steps)
        return (
            last_sizes.at[leg].set(found[-1]),
            jnp.where(own == leg, found[:-1], log_size),
        ), None

    count, kind = len(legs.start), jnp.result_type(weights, time, anchors.guess)
    unsolved = jnp.zeros(count, kind), jnp.zeros(len(time), kind)
    return jax.lax.scan(advance, unsolved, jnp.arange(count))[0][1]
