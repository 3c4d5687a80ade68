"""A system's states, functions and noise laws for every draw, in the user's units."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.analysis.curves import Sampled, in_pieces
from binn_ppl.compiling import compiled
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.objective import flatten, unflatten
from binn_ppl.models import evaluation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.coupled.field import Equations, Field
from binn_ppl.models.coupled.framing import field_at
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings

_DRAWS_AT_ONCE, _PIECE = 50, 512
_TOLERANCE, _MOST_STEPS = 1e-7, 20_000


def _field(params: Params, inputs: Inputs, settings: Settings) -> Field:
    part = assemble(settings).law
    assert isinstance(part, Equations)
    return field_at(params, inputs, part)


def _each(function: Any, rows: Any) -> Any:
    return jax.lax.map(function, rows, batch_size=_DRAWS_AT_ONCE)


@compiled()
def _levels(rows: Params, inputs: Inputs, *, settings: Settings) -> Array:
    return _each(lambda params: evaluation.size(params, inputs, settings), rows)


@compiled()
def _tangent(params: Params, inputs: Inputs, *, settings: Settings) -> Array:
    def level(move: Array) -> tuple[Array, Array]:
        moved = jax.tree.map(jnp.add, params, unflatten(move, params))
        return (evaluation.size(moved, inputs, settings),) * 2

    slopes, value = jax.jacfwd(level, has_aux=True)(jnp.zeros(sum(map(np.size, params.values()))))
    return jnp.vstack([value, slopes.T])


@compiled()
def _values(rows: Params, given: Array, inputs: Inputs, *, name: str, settings: Settings) -> Array:
    return _each(
        lambda params: jax.vmap(_field(params, inputs, settings).terms[name])(*given), rows
    )


@compiled()
def _arguments(
    params: Params, time: Array, size: Array, inputs: Inputs, *, settings: Settings
) -> Any:
    return jax.vmap(_field(params, inputs, settings).arguments)(time, size)


@compiled()
def _sds(rows: Params, levels: Array, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.vmap(lambda p, u: evaluation.noise_sd(p, u, inputs, settings))(rows, levels)


@compiled()
def _readings(
    rows: Params, levels: Array, seed: Any, inputs: Inputs, *, settings: Settings
) -> Array:
    """New readings; or if the inputs have values, their log densities."""
    noise = assemble(settings).noise

    def one(params: Params, level: Array, key: Array) -> Any:
        readings = noise.about(level, noise.sd(params, level, inputs), params, inputs)
        return readings.sample(key) if inputs.value is None else readings.log_prob(inputs.value)

    return jax.vmap(one)(rows, levels, jax.random.split(jax.random.key(seed), len(levels)))


@compiled()
def _solved(
    rows: Params, starts: Array, first: Any, time: Array, inputs: Inputs, *, settings: Settings
) -> Array:
    import diffrax  # Slow to import, and most fits never simulate.

    def one(row: tuple[Params, Array]) -> Array:
        field = _field(row[0], inputs, settings)
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, size, _: field(jnp.asarray(t), size)),
            diffrax.Tsit5(),
            t0=first,
            t1=time[-1],
            dt0=None,
            y0=row[1],
            saveat=diffrax.SaveAt(ts=time),
            stepsize_controller=diffrax.PIDController(rtol=_TOLERANCE, atol=_TOLERANCE / 100),
            max_steps=_MOST_STEPS,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        ).ys.T

    return _each(one, (rows, starts))


class SystemCurves:
    """Evaluates a fit's functions. Arrays of "rows" hold any MAP first, then the draws."""

    def __init__(self, estimate: Estimate, settings: Settings) -> None:
        self.estimate, self.has_mode = estimate, estimate.mode is not None
        self.settings = settings if settings.guide == "delta" else settings.for_posterior()
        self.system, self.states = required(settings.system), required(estimate.inputs.states)
        self.inputs, self.unit = estimate.inputs.without_points(), np.asarray(self.states.unit)
        self._shared = self.settings.for_compiling()

    @cached_property
    def rows(self) -> Params:
        """The rows of each site."""
        mode = self.estimate.mode
        return {
            name: np.concatenate([mode[name][None], x]) if mode else np.asarray(x, float)
            for name, x in self.estimate.draws.items()
        }

    def sampled(self, rows: np.ndarray) -> Sampled:
        """The MAP, the members' mean or the posterior median, with the draws."""
        if self.has_mode:
            return Sampled(rows[0], rows[1:])
        return Sampled((np.mean if self.settings.ensemble else np.median)(rows, axis=0), rows)

    def time_in(self, time: Any) -> np.ndarray:
        return (np.asarray(time, float) - self.states.time_offset) / self.states.time_unit

    def span(self, series: int) -> tuple[float, float]:
        """The first and the last time of a series."""
        ends = np.array([self.states.first[series], self.states.last[series]])
        return tuple((self.states.time_offset + self.states.time_unit * ends).tolist())

    def level(self, time: np.ndarray, series: Any, state: Any) -> np.ndarray:
        """Rows of each point's state, at times within its series."""
        points = np.broadcast_arrays(self.time_in(time), series, state)
        first = {name: x[0] for name, x in self.rows.items()}

        def piece(t: np.ndarray, own: np.ndarray, k: np.ndarray) -> Array:
            inputs = self.inputs._replace(time=t, series=own, state=k)
            if self.has_mode:
                return _tangent(first, inputs, settings=self._shared)
            return _levels(self.rows, inputs, settings=self._shared)

        found = in_pieces(piece, *points, size=_PIECE)
        if self.has_mode:
            found = _bent(found[0], self._deviations @ found[1:], self.states.positive[points[2]])
        return self.unit[points[2]] * found

    @cached_property
    def _deviations(self) -> np.ndarray:
        flat = np.hstack([self.rows[k].reshape(len(self.rows[k]), -1) for k in sorted(self.rows)])
        return flat - flatten(required(self.estimate.mode))

    def all_states(self, time: np.ndarray, series: int) -> np.ndarray:
        """Along (row, state, time)."""
        state, times = np.meshgrid(np.arange(len(self.unit)), time, indexing="ij")
        return self.level(times.ravel(), series, state.ravel()).reshape(-1, *state.shape)

    def simulate(self, time: np.ndarray, first: float, start: np.ndarray) -> np.ndarray:
        """Along (row, state, time), from rows of the states at the time ``first``."""
        found = np.repeat(start[:, :, None], len(time), axis=2)
        for way in (1, -1):
            if (side := way * (time - first) > 0).any():
                ahead, back = np.unique(way * self.time_in(time[side]), return_inverse=True)
                given = self.rows, start / self.unit, self.time_in(first)
                solved = in_pieces(
                    lambda t, given=given: _solved(*given, t, self.inputs, settings=self._shared),
                    way * ahead,
                )
                found[:, :, side] = self.unit[:, None] * solved[:, :, back]
        return found

    def function(self, name: str, given: np.ndarray) -> np.ndarray:
        """Rows of an unknown function, at inputs along (input, point)."""
        return in_pieces(
            lambda x: _values(self.rows, x, self.inputs, name=name, settings=self._shared), given
        )

    def arguments(self, time: np.ndarray, size: np.ndarray) -> dict[str, np.ndarray]:
        """What each function is given at these times and states, along (time, call, input)."""
        centre = {name: self.sampled(x).estimate for name, x in self.rows.items()}
        given = centre, self.time_in(time), size / self.unit, self.inputs
        with jax.enable_x64(True):
            return jax.device_get(_arguments(*given, settings=self._shared))

    def sd(self, level: np.ndarray, state: Any) -> np.ndarray:
        """Rows of sigma, at one grid of levels or at a grid for each row."""
        state = np.broadcast_to(state, level.shape[-1:])
        count = len(next(iter(self.rows.values())))
        scaled = np.broadcast_to(level / self.unit[state], (count, len(state)))
        return self.unit[state] * in_pieces(
            lambda u, k: _sds(
                self._noise_rows, u, self.inputs._replace(state=k), settings=self._shared
            ),
            scaled,
            state,
        )

    def new_readings(self, levels: np.ndarray, state: Any, at_least: int = 1) -> np.ndarray:
        """Add noise to the draws among the rows of ``levels``, reusing them up to ``at_least``."""
        state = np.broadcast_to(state, levels.shape[1:])
        draws, seeds = (
            np.arange(self.has_mode, len(levels)),
            np.random.default_rng(self.settings.seed),
        )
        picked = np.tile(draws, -(-at_least // len(draws)))
        rows = {name: x[picked] for name, x in self._noise_rows.items()}

        def piece(level: np.ndarray, k: np.ndarray) -> Array:
            inputs = self.inputs._replace(state=k)
            return _readings(rows, level, seeds.integers(2**31), inputs, settings=self._shared)

        return self.unit[state] * in_pieces(piece, levels[picked] / self.unit[state], state)

    def log_likelihood(self, levels: np.ndarray) -> np.ndarray:
        """Rows of each point's log density, per unit of its state; 0 if it does not count."""
        points = self.estimate.inputs
        unit = self.unit[np.asarray(points.state)]
        with jax.enable_x64(True):
            found = _readings(self._noise_rows, levels / unit, 0, points, settings=self._shared)
        exact = np.ones(len(unit), bool) if points.bound is None else points.bound == 0
        if hasattr(self.settings.distribution, "limit"):
            exact &= points.value * unit > points.instrument.limit
        return np.where(np.asarray(points.mask), np.asarray(found) - np.log(unit) * exact, 0)

    @cached_property
    def _noise_rows(self) -> Params:
        return {k: self.rows[k] for part in self.settings.noise_parts for k in part.priors()}


def _bent(level: np.ndarray, change: np.ndarray, positive: Any) -> np.ndarray:
    """To first order, ``level + change``. A size falls towards zero, and never past it."""
    share = np.minimum(change / np.maximum(level, 1e-300), 0)
    return np.where(positive & (level > 0) & (change < 0), level * np.exp(share), level + change)
