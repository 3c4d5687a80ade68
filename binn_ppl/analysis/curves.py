"""The trajectory, growth law and noise law of every draw, on any grid, in the user's units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from binn_ppl.inference.compiling import compiled
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.padding import SMALLEST_PADDING
from binn_ppl.inference.tangent import SOLVER_SITES, tangent_at
from binn_ppl.models import evaluation
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.scaling import Scaling
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory import LOG_SIZE_BOUND

# Grids are cut into pieces of one length, so that each function is compiled once.
GRID = 256
# Draws are solved this many at a time, which bounds memory.
_DRAWS_AT_ONCE = 100


class Sampled(NamedTuple):
    """A point estimate, and draws of the same thing along a leading axis."""

    estimate: np.ndarray
    draws: np.ndarray


@compiled()
def _levels(rows: Params, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.lax.map(
        lambda params: evaluation.size(params, inputs, settings), rows, batch_size=_DRAWS_AT_ONCE
    )


@compiled()
def _rates(rows: Params, level: Array, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.vmap(lambda params: evaluation.growth_law(params, level, inputs, settings))(rows)


@compiled()
def _sds(rows: Params, levels: Array, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.vmap(lambda params, level: evaluation.noise_sd(params, level, inputs, settings))(
        rows, levels
    )


class Curves:
    """Evaluates a fit's functions. Arrays of "rows" hold any MAP first, then the draws."""

    def __init__(self, estimate: Estimate, settings: Settings, scaling: Scaling) -> None:
        self.estimate, self.scaling = estimate, scaling
        self.settings = settings if settings.guide == "delta" else settings.for_posterior()
        self.has_mode = estimate.mode is not None
        self.count = len(next(iter(estimate.draws.values()))) + self.has_mode
        self.inputs = estimate.inputs.without_points()

    @property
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

    def level(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of u at ``time``, on the curve of each ``start``."""
        scaled, starts = self.scaling.time_in(time), np.broadcast_to(start, np.shape(time))
        # The solver's span widens in steps, so that no value depends on the rest of the grid.
        distance = np.maximum(np.abs(2 * scaled - 1) - 1e-9, 1)
        reach = 2.0 ** np.ceil(np.log2(distance)) if self.inputs.anchors else np.ones(len(scaled))
        evaluate = self._linearised if self.has_mode else self._exact
        levels = np.empty((self.count, len(scaled)))
        for width in np.unique(reach):
            at = reach == width
            levels[:, at] = evaluate(scaled[at], starts[at], 0.5 + np.array([-0.5, 0.5]) * width)
        return self.scaling.value_out(levels)

    def _at(self, time: np.ndarray, series: np.ndarray, span: np.ndarray) -> Inputs:
        anchors = self.inputs.anchors and self.inputs.anchors._replace(span=span)
        return self.inputs._replace(time=time, series=series, anchors=anchors)

    def _exact(self, time: np.ndarray, start: np.ndarray, span: np.ndarray) -> np.ndarray:
        rows, settings = self.rows, self.settings.for_compiling()

        def piece(t: np.ndarray, series: np.ndarray) -> Array:
            return _levels(rows, self._at(t, series, span), settings=settings)

        return in_pieces(piece, time, start)

    def _linearised(self, time: np.ndarray, start: np.ndarray, span: np.ndarray) -> np.ndarray:
        """The Laplace approximation's curves: log u is linear in the weights."""
        rows = self.rows
        weights = np.concatenate([rows[name] for name in SOLVER_SITES], axis=1)
        level, slopes = self.tangent({name: x[0] for name, x in rows.items()}, time, start, span)
        change = (weights - weights[:1]) @ slopes
        return level * np.exp(np.minimum(change, LOG_SIZE_BOUND))

    def tangent(
        self, params: Params, time: np.ndarray, start: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """In the model's units: one solved curve, and its log's slopes along (weight, time)."""

        def piece(t: np.ndarray, series: np.ndarray) -> np.ndarray:
            inputs = self._at(t, series, span)
            _, level, slopes = tangent_at(params, inputs, self.settings)
            return np.vstack([level, np.asarray(slopes).T])

        both = in_pieces(piece, time, start, size=SMALLEST_PADDING)
        return both[0], both[1:]

    def rate(self, level: np.ndarray) -> np.ndarray:
        """Rows of g at each ``level``."""
        rows, settings = self.rows, self.settings.for_compiling()
        scaled = in_pieces(
            lambda u: _rates(rows, u, self.inputs, settings=settings), self.scaling.value_in(level)
        )
        return self.scaling.rate_out(scaled, level)

    def sd(self, level: np.ndarray) -> np.ndarray:
        """Rows of sigma, at one grid of levels or at a grid for each row."""
        rows, settings = self.rows, self.settings.for_compiling()
        shape = self.count, level.shape[-1]
        scaled = np.broadcast_to(self.scaling.value_in(level), shape)
        sds = in_pieces(lambda u: _sds(rows, u, self.inputs, settings=settings), scaled)
        return self.scaling.value_unit * sds


def in_pieces(function: Callable[..., Any], *grids: np.ndarray, size: int = GRID) -> np.ndarray:
    """Apply ``function`` in float64 to pieces of the grids' last axis, and join the results."""
    count, pieces = grids[0].shape[-1], []
    with jax.enable_x64(True):
        for first in range(0, count, size):
            piece = np.minimum(np.arange(first, first + size), count - 1)
            pieces.append(np.asarray(function(*(grid[..., piece] for grid in grids))))
    return np.concatenate(pieces, axis=-1)[..., :count]
