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

from binn_ppl.compiling import compiled
from binn_ppl.inference.mode.gauss_newton import NotFinite, Point, minimise
from binn_ppl.inference.mode.schur import Band, Curvature
from binn_ppl.inference.sites import flatten, unflatten
from binn_ppl.models import evaluation
from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.basis import basis_of
from binn_ppl.models.systems.field import coordinates_of, function_site
from binn_ppl.models.systems.frames import frames_for
from binn_ppl.models.systems.smoothing import node_times, rough_nodes, rough_sd

# By what share of itself a state may wander off the equations over its whole series.
_LOOSENESS = (5.0, 1.0, 0.3, 0.1, 0.03, 0.008)
_REFRAMED_AFTER = (0, 2, 4)
_STEPS_IN_A_ROUND, _LEAST_GAIN = 25, 0.3
_NEIGHBOURS, _LEAST_SIZE = 4, 0.3


class SoftFit(NamedTuple):
    """The law's sites, the states along (series, node, state), and what they show.

    Attributes
    ----------
    misfit
        The mean squared residual of the readings, in units of a rough guess of their noise.
    stiffness
        The fastest rate at which the states relax, times the length of their series.
    """

    inputs: Inputs
    params: Params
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
    arguments: Any
    values: Any


@compiled()
def _defects(
    params: Params, nodes: Array, times: Array, inputs: Inputs, *, settings: Settings
) -> _Defects:
    def one(left: Array, right: Array, start: Array, step: Array) -> _Defects:
        def defect(a: Array, b: Array, sites: Params) -> tuple[Array, Array]:
            field = evaluation.law(sites, inputs, settings)
            first, last = jax.vmap(field)(jnp.stack([start, start + step]), jnp.stack([a, b]))
            middle = field(start + step / 2, (a + b) / 2 + step * (first - last) / 8)
            return (b - a - step * (first + 4 * middle + last) / 6,) * 2

        slopes, value = jax.jacrev(defect, (0, 1, 2), has_aux=True)(left, right, params)
        by_site = [slopes[2][name].reshape(len(left), -1) for name in sorted(params)]
        field = evaluation.law(params, inputs, settings)
        given = jax.vmap(field.arguments)(
            jnp.stack([start, start + step]), jnp.stack([left, right])
        )
        given = {name: x.reshape(-1, x.shape[-1]) for name, x in given.items()}
        values = {name: jax.vmap(field.terms[name])(*x.T) for name, x in given.items()}
        sites = jnp.concatenate([jnp.zeros((len(left), 0)), *by_site], axis=1)
        return _Defects(
            value, slopes[0], slopes[1], sites, jax.jacfwd(field, 1)(start, left), given, values
        )

    steps = jnp.diff(times, axis=1)
    return jax.vmap(jax.vmap(one))(nodes[:, :-1], nodes[:, 1:], times[:, :-1], steps)


@dataclass
class _Readings:
    """The points that count, and any given starts, as weighted sums of neighbouring nodes."""

    index: np.ndarray
    weights: np.ndarray
    value: np.ndarray
    counted: np.ndarray
    held_sd: np.ndarray

    @classmethod
    def of(cls, inputs: Inputs, times: np.ndarray, settings: Settings) -> "_Readings":
        states, counted = required(inputs.states), np.asarray(inputs.mask)
        points = inputs.rows(counted)
        series, shape = np.asarray(points.series), (*times.shape, len(states.unit))
        # Each series' times lie in [0, 1], so this puts them all in one order.
        placed = np.searchsorted(
            (times + 2 * np.arange(len(times))[:, None]).ravel(), points.time + 2 * series
        )
        step = np.clip(placed - series * shape[1] - 1, 0, shape[1] - 2)
        near = np.clip(step - 1, 0, shape[1] - _NEIGHBOURS)[:, None] + np.arange(_NEIGHBOURS)
        nodes = times[series[:, None], near]
        # Lagrange's cubic through four nodes; or beside a pulse, where they are uneven, a line.
        gaps = np.diff(nodes, axis=1)
        used = (gaps.min(axis=1) > gaps.max(axis=1) / 2)[:, None] | np.isin(
            near - step[:, None], (0, 1)
        )
        apart = nodes[:, :, None] - nodes[:, None]
        away = np.broadcast_to(np.asarray(points.time)[:, None, None] - nodes[:, None], apart.shape)
        ratios = np.divide(away, apart, np.ones(apart.shape), where=(apart != 0) & used[:, None])
        weights = ratios.prod(axis=2) * used
        weights /= weights.sum(axis=1, keepdims=True)
        index = np.ravel_multi_index(
            (series[:, None], near, np.asarray(points.state)[:, None]), shape
        )
        own, state = np.indices(states.present.shape).reshape(2, -1)
        first = np.ravel_multi_index((own, 0 * own, state), shape)
        return cls(
            np.vstack([index, np.tile(first[:, None], _NEIGHBOURS)]),
            np.vstack([weights, np.tile(np.eye(1, _NEIGHBOURS), (len(first), 1))]),
            np.concatenate([points.value, np.ravel(states.start_guess)]),
            counted,
            _start_sds(inputs, settings).ravel(),
        )

    def level(self, nodes: np.ndarray) -> np.ndarray:
        return np.sum(self.weights * nodes.ravel()[self.index], axis=1)

    def sd(self, inputs: Inputs, nodes: np.ndarray) -> np.ndarray:
        level = np.ones(len(self.counted))
        level[self.counted] = self.level(nodes)[: self.counted.sum()]
        return np.concatenate([rough_sd(inputs, level)[self.counted], self.held_sd])


def _start_sds(inputs: Inputs, settings: Settings) -> np.ndarray:
    states, system = required(inputs.states), required(settings.system)
    sd = np.where(
        np.asarray(states.start_spread) > 0, 1.0, 1e-5 + 1e-3 * np.abs(states.start_guess)
    )
    for k, name in enumerate(system.states):
        if isinstance(prior := system.starts.get(name), Standardised):
            sd[:, k] = np.ptp(prior.value([-1.0, 1.0])) / 2 / states.unit[k]
    return sd


@dataclass(frozen=True)
class _SoftPoint(Point):
    params: Params
    nodes: np.ndarray
    defects: _Defects


@dataclass
class _Round:
    """Least squares in the sites and the nodes, at one looseness."""

    inputs: Inputs
    settings: Settings
    times: np.ndarray
    readings: _Readings
    reading_sd: np.ndarray
    defect_sd: np.ndarray

    def defects(self, params: Params, nodes: np.ndarray) -> _Defects:
        bare = Inputs(None, None, states=self.inputs.states, frames=self.inputs.frames)  # type: ignore[arg-type]
        with jax.enable_x64(True):
            return jax.device_get(_defects(params, nodes, self.times, bare, settings=self.settings))

    def at(self, params: Params, nodes: np.ndarray) -> _SoftPoint:
        """Each defect and each reading touches only neighbouring nodes, so those form a band."""
        found, count, theta = self.defects(params, nodes), nodes.shape[2], flatten(params)
        first = np.arange(nodes.size).reshape(nodes.shape)[:, :-1, 0].ravel()
        both, rest = (
            (np.concatenate(slopes, 3) / self.defect_sd[..., None]).reshape(len(first), count, -1)
            for slopes in ([found.left, found.right], [found.sites, found.value[..., None]])
        )
        own, mixed = both.transpose(0, 2, 1) @ both, both.transpose(0, 2, 1) @ rest
        band, edge = (
            np.zeros((_NEIGHBOURS * count, nodes.size)),
            np.zeros((nodes.size, len(theta) + 1)),
        )
        for a in range(2 * count):
            edge[first + a] += mixed[:, a]
            band[: 2 * count - a, first + a] += own[:, a:, a].T
        index, weights = self.readings.index, self.readings.weights / self.reading_sd[:, None]
        off = (self.readings.level(nodes) - self.readings.value) / self.reading_sd
        for a in range(_NEIGHBOURS):
            np.add.at(edge[:, -1], index[:, a], weights[:, a] * off)
            for b in range(a, _NEIGHBOURS):
                np.add.at(band[(b - a) * count], index[:, a], weights[:, a] * weights[:, b])
        band[0] += 1e-6
        # The last column of the edge and of the corner is the gradient.
        rest = rest.reshape(-1, len(theta) + 1)
        corner, own = rest.T @ rest, Band(band, (np.abs(nodes.ravel()) + 0.1) ** -2)
        return _SoftPoint(
            float(off @ off + corner[-1, -1] + theta @ theta) / 2,
            np.concatenate([corner[:-1, -1] + theta, edge[:, -1]]),
            Curvature(corner[:-1, :-1], np.ones(len(theta)), own, edge[:, :-1]),
            partial(self._moved, params, nodes),
            params,
            nodes,
            found,
        )

    def _moved(self, params: Params, nodes: np.ndarray, step: np.ndarray) -> _SoftPoint:
        after = nodes + step[-nodes.size :].reshape(nodes.shape)
        # A size shrinks towards zero, and never jumps past it.
        after = np.where(
            required(self.inputs.states).positive, np.maximum(after, nodes / 10), after
        )
        return self.at(unflatten(flatten(params) + step[: -nodes.size], params), after)

    def minimised(self, params: Params, nodes: np.ndarray) -> tuple[Params, np.ndarray, _Defects]:
        with suppress(NotFinite):
            best = minimise(
                self.at(params, nodes), 0, _STEPS_IN_A_ROUND, least_gain=_LEAST_GAIN
            ).point
            return best.params, best.nodes, best.defects
        return params, nodes, self.defects(params, nodes)


def soft_fit(
    inputs: Inputs, settings: Settings, params: Params, steps: int, roughness: float
) -> SoftFit:
    """From the law's sites at ``params``, and nodes that join the readings.

    The unknown functions may be ``roughness`` times as rough as their opening prior has them.
    """
    settings, states = settings.for_compiling(), required(inputs.states)
    # A function that starts near zero must stay free to matter, or constants would seem certain.
    least = 0.0 if inputs.frames is None else _LEAST_SIZE * np.asarray(inputs.frames.size)
    times = node_times(inputs, steps)
    nodes, readings = rough_nodes(inputs, times), _Readings.of(inputs, times, settings)
    with np.errstate(all="ignore"):
        for number, looseness in enumerate(_LOOSENESS):
            size = np.abs(nodes[:, 1:] + nodes[:, :-1]) / 2
            size += np.where(states.positive, np.clip(looseness / 5, 0.003, 0.2), 0.5)
            sds = readings.sd(inputs, nodes), looseness * size / np.sqrt(steps)
            params, nodes, found = _Round(inputs, settings, times, readings, *sds).minimised(
                params, nodes
            )
            if number in _REFRAMED_AFTER and inputs.frames is not None:
                inputs, params = _reframed(inputs, settings, params, found, least, roughness)
        off = ((readings.level(nodes) - readings.value) / sds[0])[: readings.counted.sum()]
    speeds = np.abs(np.linalg.eigvals(np.nan_to_num(found.slope))).max(axis=2)
    stiffness = float(np.max(speeds * np.diff(times, axis=1) * steps))
    misfit = np.mean(off**2) + np.sum((found.value / sds[1]) ** 2) / len(off)
    return SoftFit(inputs, params, nodes, float(np.nan_to_num(misfit, nan=np.inf)), stiffness)


@compiled()
def _designs(arguments: dict[str, Array], inputs: Inputs, *, settings: Settings) -> Any:
    designs = {}
    for row, (name, function) in enumerate(required(settings.system).functions.items()):
        at, factor = jax.vmap(partial(coordinates_of, function, row, inputs))(arguments[name])
        designs[name] = jax.vmap(basis_of(function).units)(at), factor
    return designs


def _reframed(
    inputs: Inputs,
    settings: Settings,
    params: Params,
    found: _Defects,
    least: Any,
    roughness: float,
) -> tuple[Inputs, Params]:
    """The same functions, in frames that span where the states now go and how large those are."""
    system, params = required(settings.system), dict(params)
    arguments = {name: x.reshape(-1, x.shape[-1]) for name, x in found.arguments.items()}
    if not all(np.isfinite(x).all() for x in [*arguments.values(), *found.values.values()]):
        return inputs, params
    sizes = np.array([np.sqrt(np.mean(found.values[name] ** 2)) for name in system.functions])
    frames = frames_for(system, arguments, np.maximum(sizes, least), roughness)
    with jax.enable_x64(True):
        bare = Inputs(None, None, frames=frames)  # type: ignore[arg-type]
        designs = jax.device_get(_designs(arguments, bare, settings=settings))
    for row, (name, function) in enumerate(system.functions.items()):
        (units, factor), values = designs[name], found.values[name].ravel()
        weight = np.abs(values if function.sign else factor) / frames.size[row]
        wanted = np.where(weight > 0, values / np.where(weight > 0, factor, 1), 1)
        wanted, weight = (np.log(wanted), np.sqrt(weight)) if function.sign else (wanted, weight)
        design = 100 * weight[:, None] * units * frames.weight_scale[row, : units.shape[1]]
        normal = design.T @ design + np.eye(design.shape[1])
        params[function_site(name)] = np.linalg.solve(normal, design.T @ (100 * weight * wanted))
    return inputs._replace(frames=frames), params
