"""A start for a system's fit, from states that are only softly tied to the equations.

Solved outright from poor constants, an oscillation is out of step with its data, and the loss has
many minima. So the states at even times are free at first, and follow the data. Their departures
from the equations, by Hermite and Simpson's rule, are penalised more in each round. That rule is
implicit, so nothing can blow up on the way.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import tril

from binn_ppl.compiling import compiled
from binn_ppl.inference.mode.gauss_newton import NotFinite, Point, minimise
from binn_ppl.inference.mode.schur import Band, Curvature
from binn_ppl.inference.sites import flatten, unflatten
from binn_ppl.inference.systems.framing import least_sizes, reframed
from binn_ppl.inference.systems.interpolation import NEIGHBOURS, Readings
from binn_ppl.inference.systems.orbits import Calls, calls_at, orbit_times
from binn_ppl.models import evaluation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems import schedule
from binn_ppl.models.systems.preparation import as_states
from binn_ppl.models.systems.smoothing import Nodes, nodes_of, rough_nodes
from binn_ppl.models.systems.solver import flowing
from binn_ppl.models.systems.starts import starts_of
from binn_ppl.models.systems.stiffness import fastest_rates

# By what share of itself a state may wander off the equations over its whole series.
_LOOSENESS = (5.0, 1.0, 0.3, 0.1, 0.03, 0.008)
_REFRAMED_AFTER = (0, 2, 4)
_STEPS_IN_A_ROUND, _LEAST_GAIN = 25, 0.3
# So many series are enough for a start: at most, and times the square of their states.
_MOST_SERIES, _MOST_WORK = 16, 3000


class SoftFit(NamedTuple):
    """The shared sites, and the states of these ``series`` along (series, node, state).

    Attributes
    ----------
    misfit
        The mean squared residual of the readings, in units of a rough guess of their noise.
    stiffness
        The fastest rate at which the states relax, times the length of their series.
    """

    inputs: Inputs
    params: Params
    series: np.ndarray
    nodes: np.ndarray
    misfit: float
    stiffness: float


class _Defects(NamedTuple):
    """Along (series, step, state), with the slopes in both nodes of a step and in the sites."""

    value: Any
    left: Any
    right: Any
    sites: Any
    slope: Any
    calls: Calls


class _Levels(NamedTuple):
    """Those of the `Readings`, with their slopes in the states and in the sites."""

    value: Any
    states: Any
    sites: Any


@compiled()
def _defects(
    params: Params, rest: Params, steps: tuple, points: tuple, inputs: Inputs, *, settings: Settings
) -> tuple[_Defects, _Levels]:
    """``rest`` holds the sites that stay as they are."""
    flat, states = flatten(params, jnp), required(inputs.states)

    def field_at(sites: Array, series: Array) -> Any:
        return evaluation.law(rest | unflatten(sites, params), inputs, settings).of(series)

    def events_at(sites: Array, series: Array) -> Any:
        own = inputs.schedule and inputs.schedule.of(series)
        return schedule.interventions(own, unflatten(sites, params).get(schedule.SITE), states)

    def step(series: Array, event: Array, ends: Array, left: Array, right: Array) -> _Defects:
        start, length = ends[0], ends[1] - ends[0]

        def defect(a: Array, b: Array, sites: Array) -> tuple[Array, Array]:
            field, flows = field_at(sites, series), None
            if (events := events_at(sites, series)) is not None:
                flows = events.flows(start, len(a))
                a = jnp.where(event < 0, a, jax.tree.map(lambda x: x[event], events).jumped(a))

            def rate(time: Array, size: Array) -> Array:
                return flowing(field(time, size), size, flows)

            first, last = jax.vmap(rate)(ends, jnp.stack([a, b]))
            middle = rate(start + length / 2, (a + b) / 2 + length * (first - last) / 8)
            miss = b - a - length * (first + 4 * middle + last) / 6
            if inputs.schedule is not None and inputs.schedule.steady is not None:
                # Only the solver finds a steady state, so here the readings say where it lies.
                miss *= ~jnp.any(inputs.schedule.steady[series] == event)
            return miss, miss

        slopes, value = jax.jacrev(defect, (0, 1, 2), has_aux=True)(left, right, flat)
        field = field_at(flat, series)
        calls = jax.vmap(partial(calls_at, field))(ends, jnp.stack([left, right]))
        return _Defects(
            value, slopes[0], slopes[1], slopes[2], jax.jacfwd(field, 1)(start, left), calls
        )

    def point(series: Array, state: Array, is_start: Array, time: Array, size: Array) -> _Levels:
        def level(size: Array, sites: Array) -> Array:
            field = field_at(sites, series)
            start = starts_of(field, series, np.zeros(len(field.system.free_starts)))
            return (field.outputs(time, size) - is_start * jnp.resize(start, states.unit.shape))[
                state
            ]

        return _Levels(level(size, flat), *jax.jacfwd(level, (0, 1))(size, flat))

    return jax.vmap(jax.vmap(step, (None, 0, 0, 0, 0)))(*steps), jax.vmap(point)(*points)


@dataclass(frozen=True)
class _SoftPoint(Point):
    params: Params
    nodes: np.ndarray
    defects: _Defects
    level: np.ndarray


@dataclass
class _Round:
    """Least squares in the sites and the nodes, at one looseness."""

    inputs: Inputs
    settings: Settings
    rest: Params
    series: np.ndarray
    grid: Nodes
    readings: Readings
    reading_sd: Any = 1.0
    defect_sd: Any = 1.0

    def defects(self, params: Params, nodes: np.ndarray) -> tuple[_Defects, _Levels]:
        (time, event), readings, points = self.grid, self.readings, self.readings.points
        ends = np.stack([time[:, :-1], time[:, 1:]], axis=2)
        steps = self.series, event, ends, nodes[:, :-1], nodes[:, 1:]
        at = points.series, points.state, readings.is_start, points.time, readings.sizes(nodes)
        bare = self.inputs.without_points()
        with jax.enable_x64(True):
            return jax.device_get(
                _defects(params, self.rest, steps, at, bare, settings=self.settings)
            )

    def at(self, params: Params, nodes: np.ndarray) -> _SoftPoint:
        """Each defect and each reading touches only neighbouring nodes, so those form a band."""
        (found, levels), count, theta = self.defects(params, nodes), nodes.shape[2], flatten(params)
        first = np.arange(nodes.size).reshape(nodes.shape)[:, :-1, 0].ravel()
        both, rest = (
            (np.concatenate(slopes, 3) / self.defect_sd[..., None]).reshape(len(first), count, -1)
            for slopes in ([found.left, found.right], [found.sites, found.value[..., None]])
        )
        own, mixed = both.transpose(0, 2, 1) @ both, both.transpose(0, 2, 1) @ rest
        band, edge = (
            np.zeros((NEIGHBOURS * count, nodes.size)),
            np.zeros((nodes.size, len(theta) + 1)),
        )
        for a in range(2 * count):
            edge[first + a] += mixed[:, a]
            band[: 2 * count - a, first + a] += own[:, a:, a].T
        off = np.column_stack([levels.sites, levels.value - self.readings.points.value])
        off /= self.reading_sd[:, None]
        slopes = self.readings.slopes(levels.states / self.reading_sd[:, None], nodes.size)
        edge += slopes.T @ off
        lower = tril(slopes.T @ slopes)
        band[lower.row - lower.col, lower.col] += lower.data
        band[0] += 1e-6
        # The last column of the edge and of the corner is the gradient.
        rest = np.vstack([rest.reshape(-1, len(theta) + 1), off])
        corner, own = rest.T @ rest, Band(band, (np.abs(nodes.ravel()) + 0.1) ** -2)
        return _SoftPoint(
            float(corner[-1, -1] + theta @ theta) / 2,
            np.concatenate([corner[:-1, -1] + theta, edge[:, -1]]),
            Curvature(corner[:-1, :-1], np.ones(len(theta)), own, edge[:, :-1]),
            partial(self._moved, params, nodes),
            params,
            nodes,
            found,
            levels.value,
        )

    def _moved(self, params: Params, nodes: np.ndarray, step: np.ndarray) -> _SoftPoint:
        after = nodes + step[-nodes.size :].reshape(nodes.shape)
        # A size shrinks towards zero, and never jumps past it.
        positive = required(self.inputs.states).positive[: nodes.shape[2]]
        after = np.where(positive, np.maximum(after, nodes / 10), after)
        return self.at(unflatten(flatten(params) + step[: -nodes.size], params), after)

    def minimised(
        self, params: Params, nodes: np.ndarray
    ) -> tuple[Params, np.ndarray, _Defects, np.ndarray]:
        with suppress(NotFinite):
            start = self.at(params, nodes)
            best = minimise(start, 0, _STEPS_IN_A_ROUND, least_gain=_LEAST_GAIN).point
            return best.params, best.nodes, best.defects, best.level
        found, levels = self.defects(params, nodes)
        return params, nodes, found, levels.value


def soft_fit(
    inputs: Inputs,
    settings: Settings,
    start: Params,
    course: np.ndarray | None,
    steps: int,
    roughness: float,
) -> SoftFit:
    """From the sites at ``start``, and nodes on the readings or on a surveyed ``course``.

    The unknown functions may be ``roughness`` times as rough as their opening prior has them.
    """
    settings, states, least = settings.for_compiling(), required(inputs.states), least_sizes(inputs)
    params = {name: start[name] for name in assemble(settings).curve_sites(inputs)}
    count = min(len(states.first), _MOST_SERIES, _MOST_WORK // states.dimension**2)
    series, grid = np.linspace(0, len(states.first) - 1, count).astype(int), nodes_of(inputs, steps)
    nodes = _first_nodes(as_states(inputs, required(settings.system)), grid.time, course)[series]
    grid = Nodes(*(x[series] for x in grid))
    readings = Readings.of(inputs, series, grid.time, settings)
    fit = _Round(inputs, settings, start, series, grid, readings)
    level, positive = np.asarray(readings.points.value), states.positive[: states.dimension]
    with np.errstate(all="ignore"):
        for number, looseness in enumerate(_LOOSENESS):
            size = np.abs(nodes[:, 1:] + nodes[:, :-1]) / 2
            size += np.where(positive, np.clip(looseness / 5, 0.003, 0.2), 0.5)
            fit.reading_sd = readings.sd(inputs, level)
            fit.defect_sd = looseness * size / np.sqrt(steps)
            params, nodes, found, level = fit.minimised(params, nodes)
            if number in _REFRAMED_AFTER and inputs.frames is not None:
                fit.inputs, params = reframed(
                    fit.inputs, settings, params, found.calls, least, roughness
                )
        off = ((level - readings.points.value) / fit.reading_sd)[~readings.is_start]
        misfit = np.mean(off**2) + np.sum((found.value / fit.defect_sd) ** 2) / len(off)
    stiffness = float(np.max(fastest_rates(found.slope).max(axis=1) * np.ptp(grid.time, axis=1)))
    misfit = float(np.nan_to_num(misfit, nan=np.inf))
    return SoftFit(fit.inputs, start | params, series, nodes, misfit, stiffness)


def _first_nodes(inputs: Inputs, times: np.ndarray, course: np.ndarray | None) -> np.ndarray:
    nodes = rough_nodes(inputs, times)
    if course is not None:
        surveyed = orbit_times(inputs)
        for series, k in np.argwhere(np.isfinite(course[:, 0])):
            nodes[series, :, k] = np.interp(times[series], surveyed[series], course[series, :, k])
    return nodes
