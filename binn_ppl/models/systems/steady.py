"""The steady state that a dose leads to, if it has long been given at one interval."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.models.inputs import Schedule
from binn_ppl.models.part import required
from binn_ppl.models.systems.schedule import ADD
from binn_ppl.models.systems.solver import Interventions, Problem, solve

# Enough for a half-life of a hundred intervals. A state that only accumulates never settles.
_MOST_DOSES, _SETTLED = 1000, 1e-7


def with_steady_states(
    problem: Problem, schedule: Schedule, time_unit: Any, method: str
) -> Problem:
    """Each steady event now sets every state to its trough, just before the dose."""
    events, rows = required(problem.events), jnp.asarray(schedule.steady)
    kind, interval = jnp.asarray(schedule.kind), jnp.asarray(schedule.amount) / time_unit

    def trough(series: Array, row: Array) -> Array:
        own = jax.tree.map(lambda x: x[series], events)
        # A series with fewer such events than another has spare rows, which take no time.
        spare = row >= len(own.time)
        begin = jnp.where(spare, 0, own.time[row])
        doses = _only(own, (own.time == begin) & (kind[series] == ADD))
        cycle = problem._replace(
            rate=lambda _: problem.rate(series),
            first=begin[None],
            stops=jnp.asarray(problem.stops)[series][None],
            events=jax.tree.map(lambda x: x[None], doses),
        )
        end = begin + jnp.where(spare, 0, interval[series, row])
        return _settled(cycle, jnp.asarray(problem.start)[series], end, method)

    series = jnp.arange(len(rows))
    troughs = jax.vmap(jax.vmap(trough, (None, 0)))(series, rows)
    added = jnp.repeat(events.added[..., None], troughs.shape[-1], axis=-1)
    at = series[:, None], rows
    return problem._replace(
        events=events._replace(
            factor=events.factor.at[at].set(0, mode="drop"),
            added=added.at[at].set(troughs, mode="drop"),
        )
    )


def _only(events: Interventions, kept: Array) -> Interventions:
    """The others keep their places, and do nothing."""
    return events._replace(
        end=jnp.where(kept, events.end, events.time),
        factor=jnp.where(kept, events.factor, 1),
        added=jnp.where(kept, events.added, 0),
    )


def _settled(cycle: Problem, start: Array, end: Array, method: str) -> Array:
    """Repeating the cycle finds a stable state, where Newton's method might find any."""
    tolerance = max(_SETTLED, 100 * float(jnp.finfo(start.dtype).eps))

    def changes(carry: tuple) -> Array:
        count, before, size = carry
        moved = jnp.any(jnp.abs(size - before) > tolerance * jnp.abs(size))
        return (count == 0) | (moved & (count < _MOST_DOSES))

    def dosed_again(carry: tuple) -> tuple:
        count, _, size = carry
        problem = cycle._replace(start=size[None])
        after = solve(problem, jnp.zeros(1, int), end[None], lambda *point: point[-1], method)[0]
        return count + 1, size, after[0]

    return jax.lax.while_loop(changes, dosed_again, (0, start, start))[2]
