"""The trajectory, growth law and noise law of every draw, on any grid, in the user's units."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from binn_ppl.inference.compiling import compiled
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.padding import padded_size
from binn_ppl.inference.tangent import SOLVER_SITES, readout_slopes, tangent_at
from binn_ppl.inference.target import Target
from binn_ppl.models import evaluation
from binn_ppl.models.baseline import Offsets
from binn_ppl.models.evaluation import Readout
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.multiscale import REACH_ABOVE, REACH_BELOW
from binn_ppl.models.part import Params, required
from binn_ppl.models.scaling import Scaling
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory import LOG_SIZE_BOUND

# Grids are cut into pieces of one length, so that each function is compiled once.
GRID = 256
# Draws are solved this many at a time, which bounds memory.
_DRAWS_AT_ONCE = 100
_TABLE = 2 * GRID


class Sampled(NamedTuple):
    """A point estimate, and draws of the same thing along a leading axis."""

    estimate: np.ndarray
    draws: np.ndarray


@compiled()
def _readouts(rows: Params, inputs: Inputs, *, settings: Settings) -> Readout:
    return jax.lax.map(
        lambda params: evaluation.readout(params, inputs, settings), rows, batch_size=_DRAWS_AT_ONCE
    )


@compiled()
def _rates(rows: Params, level: Array, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.vmap(lambda params: evaluation.growth_law(params, level, inputs, settings))(rows)


@compiled()
def _sds(rows: Params, levels: Array, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.vmap(lambda params, level: evaluation.noise_sd(params, level, inputs, settings))(
        rows, levels
    )


@compiled()
def _offsets(rows: Params, inputs: Inputs, *, settings: Settings) -> Offsets:
    return evaluation.offsets(rows, inputs, settings)


class Curves:
    """Evaluates a fit's functions. Arrays of "rows" hold any MAP first, then the draws."""

    def __init__(self, estimate: Estimate, settings: Settings, scaling: Scaling) -> None:
        self.estimate, self.scaling = estimate, scaling
        self.settings = settings if settings.guide == "delta" else settings.for_posterior()
        self.has_mode = estimate.mode is not None
        self.count = len(next(iter(estimate.draws.values()))) + self.has_mode
        self.inputs = estimate.inputs.without_points()
        # The length for which the fit has already compiled the solver.
        self._piece = padded_size(min(len(estimate.inputs.time), GRID))

    @cached_property
    def rows(self) -> Params:
        """Each site's rows."""
        draws, mode = self.estimate.draws, self.estimate.mode
        if mode is None:
            return {name: np.asarray(values, float) for name, values in draws.items()}
        return {name: np.concatenate([mode[name][None], draws[name]]) for name in draws}

    def sampled(self, rows: np.ndarray) -> Sampled:
        """The MAP, the members' mean or the posterior median, with the draws."""
        if self.has_mode:
            return Sampled(rows[0], rows[1:])
        return Sampled((np.mean if self.settings.ensemble else np.median)(rows, axis=0), rows)

    @cached_property
    def baseline(self) -> np.ndarray:
        """Rows of the baseline."""
        return self.scaling.value_unit * self._offsets[0]

    @property
    def noise_shift(self) -> np.ndarray:
        """Rows of what is added to the living size before the noise law sees it."""
        return self.scaling.value_unit * self._offsets[1]

    @cached_property
    def _offsets(self) -> np.ndarray:
        if self.inputs.background is None:
            return np.zeros((2, self.count))
        with jax.enable_x64(True):
            return np.array(
                _offsets(self.rows, self.inputs, settings=self.settings.for_compiling())
            )

    def level(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of u at ``time``, on the curve of each ``start``."""
        return self._read("level", time, start)

    def living(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of u less the baseline."""
        return self._read("living", time, start)

    def grown(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of what the living size would be if nothing died."""
        return self._read("grown", time, start)

    def _read(self, what: str, time: np.ndarray, start: Any) -> np.ndarray:
        scaled, starts = self.scaling.time_in(time), np.broadcast_to(start, np.shape(time))
        # The solver's span widens in steps, so that no value depends on the rest of the grid.
        distance = np.maximum(np.abs(2 * scaled - 1) - 1e-9, 1)
        reach = 2.0 ** np.ceil(np.log2(distance)) if self.inputs.anchors else np.ones(len(scaled))
        evaluate = self._linearised if self.has_mode else self._exact
        levels = np.empty((self.count, len(scaled)))
        for width in np.unique(reach):
            at = reach == width
            span = 0.5 + np.array([-0.5, 0.5]) * width
            levels[:, at] = evaluate(what, scaled[at], starts[at], span)
        return self.scaling.value_out(levels)

    def _at(self, time: np.ndarray, series: np.ndarray, span: np.ndarray) -> Inputs:
        anchors = self.inputs.anchors and self.inputs.anchors._replace(span=span)
        return self.inputs._replace(time=time, series=series, anchors=anchors)

    def _exact(
        self, what: str, time: np.ndarray, start: np.ndarray, span: np.ndarray
    ) -> np.ndarray:
        rows, settings = self.rows, self.settings.for_compiling()

        def piece(t: np.ndarray, series: np.ndarray) -> Array:
            return getattr(_readouts(rows, self._at(t, series, span), settings=settings), what)

        return in_pieces(piece, time, start)

    def _linearised(
        self, what: str, time: np.ndarray, start: np.ndarray, span: np.ndarray
    ) -> np.ndarray:
        """The Laplace approximation's curves: the log of a size is linear in the sites."""
        rows, settings = self.rows, self.settings.for_compiling()
        mode = {name: x[0] for name, x in rows.items()}
        if self.inputs.background is None and self.inputs.loss is None:
            level, slopes = self.tangent(mode, time, start, span)
            return _bent(level, self._deviations(SOLVER_SITES) @ slopes)

        def piece(t: np.ndarray, series: np.ndarray) -> np.ndarray:
            inputs = self._at(t, series, span)
            linear = Target(inputs, tangent_at(mode, inputs, settings))
            found = readout_slopes(mode, linear, settings=settings)
            return np.vstack([getattr(found[0], what), np.asarray(getattr(found[1], what)).T])

        both = in_pieces(piece, time, start, size=self._piece)
        # Near the baseline a level is better known than either of its two parts, so its log is
        # taken from below any likely baseline.
        origin = self._offsets[0][0] - 3 * self._offsets[0].std() if what == "level" else 0.0
        above = np.maximum(both[0] - origin, 1e-100)
        return origin + _bent(above, self._deviations(sorted(rows)) @ (both[1:] / above))

    def _deviations(self, names: Sequence[str]) -> np.ndarray:
        """How far each row of these sites is from the MAP."""
        flat = np.concatenate([self.rows[name].reshape(self.count, -1) for name in names], axis=1)
        return flat - flat[:1]

    def tangent(
        self, params: Params, time: np.ndarray, start: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """In the model's units: one solved curve, and its log's slopes along (weight, time)."""

        def piece(t: np.ndarray, series: np.ndarray) -> np.ndarray:
            inputs = self._at(t, series, span)
            _, level, slopes = tangent_at(params, inputs, self.settings)
            return np.vstack([level, np.asarray(slopes).T])

        both = in_pieces(piece, time, start, size=self._piece)
        return both[0], both[1:]

    def law(self, size: np.ndarray) -> np.ndarray:
        """Rows of g at each ``size`` above the baseline."""
        rows, settings = self.rows, self.settings.for_compiling()
        scaled = in_pieces(
            lambda u: _rates(rows, u, self.inputs, settings=settings), self.scaling.value_in(size)
        )
        return self.scaling.rate_out(scaled, size)

    def rate(self, level: np.ndarray) -> np.ndarray:
        """Rows of g at each ``level`` of the readings."""
        if np.ptp(self.baseline) == 0:
            return self.law(level - self.baseline[0])
        # Each row has its own baseline. One table for all rows is far cheaper than one for each.
        frame = required(self.inputs.frame)
        ends = np.array([frame.log_low - REACH_BELOW, frame.log_high + REACH_ABOVE])
        ends += np.log(self.scaling.value_unit)
        size = np.maximum(level[None] - self.baseline[:, None], 1e-300)
        position = np.clip((np.log(size) - ends[0]) / np.ptp(ends), 0, 1) * (_TABLE - 1)
        left = np.minimum(position.astype(int), _TABLE - 2)
        table = self.law(np.exp(np.linspace(ends[0], ends[1], _TABLE)))
        below, above = (np.take_along_axis(table, left + k, axis=1) for k in (0, 1))
        return below + (position - left) * (above - below)

    def sd(self, level: np.ndarray) -> np.ndarray:
        """Rows of sigma, at one grid of levels or at a grid for each row."""
        rows, settings = self.rows, self.settings.for_compiling()
        scaled = np.broadcast_to(self.scaling.value_in(level), (self.count, level.shape[-1]))
        if self.inputs.background is not None:
            baseline, shift = self._offsets[:, :, None]
            scaled = np.maximum(scaled - baseline, 0) + shift
        sds = in_pieces(lambda u: _sds(rows, u, self.inputs, settings=settings), scaled)
        return self.scaling.value_unit * sds


def _bent(size: np.ndarray, log_change: np.ndarray) -> np.ndarray:
    return size * np.exp(np.minimum(log_change, LOG_SIZE_BOUND))


def in_pieces(function: Callable[..., Any], *grids: np.ndarray, size: int = GRID) -> np.ndarray:
    """Apply ``function`` in float64 to pieces of the grids' last axis, and join the results."""
    count, pieces = grids[0].shape[-1], []
    with jax.enable_x64(True):
        for first in range(0, count, size):
            piece = np.minimum(np.arange(first, first + size), count - 1)
            pieces.append(np.asarray(function(*(grid[..., piece] for grid in grids))))
    return np.concatenate(pieces, axis=-1)[..., :count]
