"""Diffrax's solvers and step-size control, taken from one reading to the next through the events.

`diffeqsolve` cannot change a state on the way, so its steps are taken here, one at a time.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# The error of a step, as a share of the state. One that has fallen below `_FAINT` of its own peak
# is held to the error at that size, so no unit matters.
_TOLERANCE, _FAINT, _NOTHING = 1e-7, 1e-3, 1e-8
# As shares of the data's times. The shortest step is always taken, so that a jump is passed.
_FIRST_STEP, _SHORTEST_STEP = 2e-3, 1e-13
EVERY_STATE = -1


class Interventions(NamedTuple):
    """Events in the order of time, along (series, event). Unused ones are at an infinite time.

    Attributes
    ----------
    factor, added
        At ``time``, the state becomes ``factor`` times itself, plus ``added``, which may have a
        last axis of states.
    held, growth, inflow
        From then until ``end``, its du/dt is zero if ``held``, and gains ``growth`` u + ``inflow``.
    """

    time: Any
    end: Any
    state: Any
    factor: Any
    added: Any
    held: Any
    growth: Any
    inflow: Any

    def jumped(self, size: Array) -> Array:
        """The states after one event."""
        return jnp.where(self._befalls(len(size)), self.factor * size + self.added, size)

    def flows(self, time: Array, count: int) -> tuple[Array, Array, Array]:
        """For each of so many states, what the events of one series do just after ``time``."""
        on = self._befalls(count) & ((self.time <= time) & (time < self.end))[:, None]
        weights = on.astype(self.inflow.dtype)
        return (
            jnp.any(on & self.held[:, None], axis=0),
            self.growth @ weights,
            self.inflow @ weights,
        )

    def _befalls(self, count: int) -> Array:
        state = self.state[..., None]
        return (state == EVERY_STATE) | (state == np.arange(count)[(None,) * self.state.ndim])


def flowing(rate: Array, size: Array, flows: tuple | None) -> Array:
    """du/dt, with what `Interventions.flows` adds."""
    return rate if flows is None else jnp.where(flows[0], 0, rate + flows[1] * size + flows[2])


class Problem(NamedTuple):
    """Each series' equations, start and stops. Arrays lie along the series.

    Attributes
    ----------
    rate
        From a series' position, its du/dt as a function of the time and the states.
    stops
        The times at which a step must end, beside those of the events.
    longest_step, most_steps
        The second is for each series.
    """

    rate: Callable[[Array], Callable[[Array, Array], Array]]
    first: Any
    start: Any
    stops: Any
    events: Interventions | None
    longest_step: Any
    most_steps: Any


class Progress(NamedTuple):
    """How far a solve came, in how many steps, and the state that held it back, with its peak."""

    time: Any
    steps: Any
    exhausted: Any
    state: Any
    size: Any


class _Place(NamedTuple):
    """The end of the last step, which began at ``since``."""

    since: Any
    time: Any
    size: Any
    peak: Any
    interpolant: Any
    memory: Any
    at_stop: Any
    step: Any
    event: Any
    steps: Any
    worst: Any
    lost: Any


@cache
def _solver(method: str, tolerance: float) -> Any:
    import diffrax  # Slow to import, and only systems need it.

    if method == "explicit":
        return diffrax.Tsit5(scan_kind="lax")
    if method == "stiff":
        newton = diffrax.VeryChord(rtol=10 * tolerance, atol=10 * tolerance)
        return diffrax.Kvaerno5(scan_kind="lax", root_finder=newton)

    class Classical(diffrax.AbstractERK):
        """With these steps, a fit of format 2 gives the curves that it gave."""

        weights = np.array([1, 2, 2, 1]) / 6
        tableau = diffrax.ButcherTableau(
            c=np.array([0.5, 0.5, 1, 1]),
            b_sol=np.append(weights, 0),
            b_error=np.zeros(5),
            a_lower=(np.array([0.5]), np.array([0, 0.5]), np.array([0, 0, 1.0]), weights),
        )
        interpolation_cls = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

        def order(self, terms: Any) -> int:
            return 4

    return Classical(scan_kind="lax")


def solve(
    problem: Problem, series: Array, time: Array, read: Callable[..., Any], method: str
) -> tuple[Any, Progress]:
    """``read(point, series, time, states)`` at each point. Those past a failure read NaN states.

    ``method`` is "explicit", "stiff", or "fixed" for steps from each stop to the next. A reading
    at an event's time is taken before the event.
    """
    start = jnp.asarray(problem.start)
    precision = float(jnp.finfo(start.dtype).eps)
    tolerance, shortest = max(_TOLERANCE, 100 * precision), max(_SHORTEST_STEP, 4 * precision)
    solver, first = _solver(method, tolerance), jnp.asarray(problem.first, start.dtype)
    stops, events = jax.tree.map(jnp.asarray, (problem.stops, problem.events))
    if events is not None:
        stops = jnp.concatenate([stops, events.time, events.end], axis=1)

    def setting_out(own: Array) -> _Place:
        size, no, none = start[own], jnp.array(False), jnp.array(0)
        stages = jnp.zeros((solver.tableau.num_stages, len(size)), size.dtype)
        past = none if events is None else jnp.sum(events.time[own] < first[own])
        step = jnp.array(np.inf if method == "fixed" else _FIRST_STEP, size.dtype)
        still = {"y0": size, "y1": size, "k": stages}
        peak = jax.lax.stop_gradient(jnp.abs(size))
        return _Place(
            first[own], first[own], size, peak, still, stages[0], ~no, step, past, none, none, no
        )

    def to_reading(carry: tuple[Array, _Place], point: tuple) -> tuple[tuple, tuple]:
        (before, place), (index, own, goal) = carry, point
        place = jax.tree.map(lambda *x: jnp.where(own == before, *x), place, setting_out(own))
        rate, own_stops = problem.rate(own), stops[own]
        own_events = jax.tree.map(lambda x: x[own], events)

        def advance(place: _Place) -> _Place:
            time, size, flows = place.time, place.size, None
            stop = jnp.min(jnp.where(own_stops > time, own_stops, np.inf), initial=np.inf)
            if own_events is not None:
                place, stop = _after_event(place, stop, own_events)
                size, flows = place.size, own_events.flows(time, len(size))
            # The implicit solver's interpolant is less exact than its steps.
            stop = jnp.minimum(stop, goal) if method == "stiff" else stop
            end = jnp.minimum(time + jnp.minimum(place.step, problem.longest_step), stop)
            after, error, interpolant, memory = (_implicit_step if method == "stiff" else _step)(
                solver, lambda t, y: flowing(rate(t, y), y, flows), place, end
            )
            sizes = jax.lax.stop_gradient((size, after, error, place.peak))
            kept, step, worst = _controlled(end - time, *sizes, tolerance)
            finite, least = jnp.isfinite(after).all(), end - time <= 2 * shortest
            kept = finite & (kept | least)
            # A step that a stop cut short says nothing of how long the next may be.
            step = jnp.where(kept & (end == stop), jnp.fmax(step, place.step), step)
            peak = jnp.maximum(place.peak, jnp.abs(sizes[1]))
            moved = _Place(time, end, after, peak, interpolant, memory, end == stop, *place[7:])
            moved = jax.tree.map(lambda *x: jnp.where(kept & (end > time), *x), moved, place)
            return moved._replace(
                step=place.step if method == "fixed" else jnp.fmax(step, shortest),
                steps=place.steps + ~(kept & (end == stop)),
                worst=worst.astype(place.worst.dtype),
                lost=(least & ~finite & (end > time)) | (place.steps >= problem.most_steps),
            )

        place = jax.lax.while_loop(lambda x: (x.time < goal) & ~x.lost, advance, place)
        between = solver.interpolation_cls(t0=place.since, t1=place.time, **place.interpolant)
        size = jnp.where(place.time < goal, np.nan, between.evaluate(goal))
        progress = Progress(
            place.time,
            place.steps,
            place.steps > problem.most_steps,
            place.worst,
            place.peak[place.worst],
        )
        return (own, place), (read(index, own, goal, size), progress)

    order = jnp.lexsort((time, series))
    points = order, jnp.asarray(series)[order], jnp.asarray(time, start.dtype)[order]
    found = jax.lax.scan(to_reading, (points[1][0], setting_out(points[1][0])), points)[1]
    back = order.argsort()
    return jax.tree.map(lambda x: x[back], found)


def _step(solver: Any, rate: Callable, place: _Place, end: Array) -> tuple:
    """The states at ``end``, their error, the step's interpolant, and du/dt there."""
    import diffrax

    term, memory = diffrax.ODETerm(lambda t, y, _: rate(t, y)), (False, place.memory)
    found = solver.step(term, place.time, end, place.size, None, memory, place.at_stop)
    return *found[:3], found[3][1]


def _implicit_step(solver: Any, rate: Callable, place: _Place, end: Array) -> tuple:
    """The same, with its slopes from one more Newton step at each stage.

    Diffrax's own slopes raise an error wherever a trial step is not finite.
    """
    bare, constants = jax.closure_convert(rate, place.time, place.size)
    constants, still = jax.lax.stop_gradient((constants, place))

    def frozen(time: Array, size: Array) -> Array:
        return bare(time, size, *constants)

    after, error, interpolant, memory = _step(solver, frozen, still, end)
    tableau, length, found = solver.tableau, end - place.time, interpolant["k"]
    rows = [np.zeros(0), *tableau.a_lower]
    lower = np.array([np.pad(row, (0, len(rows) - len(row))) for row in rows])

    def refined(stages: Array, stage: tuple) -> tuple[Array, None]:
        k, share, weights, own = stage
        time, size = place.time + share * length, place.size + weights @ stages + own * found[k]
        slope = jax.jacfwd(frozen, 1)(time, jax.lax.stop_gradient(size))
        newton = jnp.eye(len(size), dtype=size.dtype) - length * own * slope
        change = jnp.linalg.solve(newton, length * rate(time, size) - found[k])
        return stages.at[k].add(change - jax.lax.stop_gradient(change)), None

    each = np.arange(len(rows)), np.append(0, tableau.c), lower, tableau.a_diagonal
    total = place.size + tableau.b_sol @ jax.lax.scan(refined, found, each)[0]
    after += total - jax.lax.stop_gradient(total)
    return after, error, interpolant | {"y1": after}, memory


def _after_event(place: _Place, stop: Array, events: Interventions) -> tuple[_Place, Array]:
    """With the next event, if it is due. If another is too, the step to come has no length."""
    times = jnp.append(events.time, np.inf)
    due = times[place.event] <= place.time
    size = jax.tree.map(lambda x: x[place.event], events).jumped(place.size)
    place = place._replace(size=jnp.where(due, size, place.size), event=place.event + due)
    return place, jnp.minimum(stop, times[place.event])


def _controlled(
    length: Array, size: Array, after: Array, error: Array, peak: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Whether a step is exact enough, how long the next should be, and the least exact state."""
    import diffrax

    floor = _FAINT * peak + _NOTHING
    error = jnp.where(jnp.isfinite(error + after), error, np.inf)
    control: Any = diffrax.PIDController(tolerance, tolerance * floor)
    fresh = jnp.ones_like(length), jnp.ones_like(length), False
    kept, begin, end, *_ = control.adapt_step_size(-length, 0.0, size, after, None, error, 5, fresh)
    # Of states that are all lost, the largest is the likeliest cause.
    share = jnp.abs(error) / (jnp.abs(size) + floor)
    worst = jnp.argmax(jnp.where(share == share.max(), jnp.abs(size), -1))
    return kept, end - begin, worst
