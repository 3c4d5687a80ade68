"""The trajectory, growth law and noise law of every draw, on any grid, in the user's units."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from binn_ppl.compiling import compiled
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.laplace import FactoredDraws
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
from binn_ppl.models.variation import (
    BASELINE,
    COLUMNS,
    EFFECTS,
    RATE,
    SINGLE,
    SITE,
    SIZE,
    TYPICAL,
    roots_of,
)

# Grids are cut into pieces of one length, so that each function is compiled once.
GRID = 256
# Draws are solved this many at a time, which bounds memory.
_DRAWS_AT_ONCE = 100
_TABLE = 2 * GRID
# The start of a series that has not been seen.
NEW = -2
_NOTHING: tuple[Any, Any] = (None, None)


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
    """Evaluates a fit's functions. Arrays of "rows" hold any MAP first, then the draws.

    A ``start`` picks a series' curve: its anchor, or with variation its row of effects. The law
    and the baseline are those of `series`, which is the typical series unless `of` made this.
    """

    def __init__(self, estimate: Estimate, settings: Settings, scaling: Scaling) -> None:
        self.estimate, self.scaling, self.series = estimate, scaling, TYPICAL
        self.settings = settings if settings.guide == "delta" else settings.for_posterior()
        self.has_mode = estimate.mode is not None
        self.inputs = estimate.inputs.without_points()
        self.varies = self.inputs.population is not None
        # The length for which the fit has already compiled the solver.
        self._piece = padded_size(min(len(estimate.inputs.time), GRID))
        self._last = _NOTHING

    def of(self, start: int) -> "Curves":
        """The same, with the law and the baseline of this series."""
        if not self.varies or start == self.series:
            return self
        _ = self.rows, self._offsets, self._law_table, self._mean_site  # Shared by the copy.
        own = copy(self)
        own.series = start
        return own

    def forget(self) -> None:
        """Let go of what was worked out along the way. It takes megabytes, and is cheap to redo."""
        for name in ("rows", "_law_table"):
            vars(self).pop(name, None)
        self._last = _NOTHING
        if isinstance(self.estimate.draws, FactoredDraws):
            self.estimate.draws.forget()

    @cached_property
    def count(self) -> int:
        """The number of rows."""
        return len(next(iter(self.estimate.draws.values()))) + self.has_mode

    @cached_property
    def rows(self) -> Params:
        """The rows of each shared site."""
        return {name: self._with_mode(name) for name in self.estimate.draws if name != SITE}

    def sampled(self, rows: np.ndarray) -> Sampled:
        """The MAP, the members' mean or the posterior median, with the draws."""
        if self.has_mode:
            # A view would keep every draw alive for as long as the estimate.
            return Sampled(rows[0].copy(), rows[1:])
        return Sampled((np.mean if self.settings.ensemble else np.median)(rows, axis=0), rows)

    def effects(self, start: int) -> np.ndarray:
        """Rows of one series' effects."""
        site = 0 if start == TYPICAL else self._with_mode(SITE, (start, slice(None)))
        return (site - self._mean_site) @ required(self.inputs.population).root.T

    @property
    def baseline(self) -> np.ndarray:
        """Rows of the baseline."""
        own: Any = 0
        if (population := self.inputs.population) is not None:
            own = population.baseline_unit * self.effects(self.series)[:, BASELINE]
        return self.scaling.value_unit * (self._offsets[0] + own)

    @property
    def learns_baseline(self) -> bool:
        """Whether the baseline was free to lie anywhere below the readings."""
        return self.inputs.background is not None and bool(self.inputs.background.log_range)

    @property
    def noise_shift(self) -> np.ndarray:
        """Rows of what is added to the living size before the noise law sees it."""
        return self.scaling.value_unit * self._offsets[1]

    @property
    def stretch(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the factors by which the rate and the size exceed those of the solved curve."""
        if not self.varies:
            return np.ones(self.count), np.ones(self.count)
        rate, size = np.exp(self.effects(self.series)[:, [RATE, SIZE]]).T
        return rate, size

    def level(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of u at ``time``, on the curve of each ``start``."""
        return self._read("level", time, start)

    def living(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of u less the baseline."""
        return self._read("living", time, start)

    def grown(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of what the living size would be if nothing died."""
        return self._read("grown", time, start)

    def readings(self, time: np.ndarray, start: Any = 0) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the level and of sigma. The start `NEW` is another series in every draw."""
        level = self.level(time, start)
        bare = self.inputs.background is None
        return level, self.noise(level if bare else self.living(time, start))

    def law(self, size: np.ndarray) -> np.ndarray:
        """Rows of g at each ``size`` above the baseline."""
        return self._looked_up(size[None]) if self.varies else self._solved_law(size)

    def rate(self, level: np.ndarray) -> np.ndarray:
        """Rows of g at each ``level`` of the readings."""
        baseline = self.baseline
        if np.ptp(baseline) == 0:
            return self.law(level - baseline[0])
        return self._looked_up(level[None] - baseline[:, None])

    def sd(self, level: np.ndarray) -> np.ndarray:
        """Rows of sigma, at one grid of levels or at a grid for each row."""
        if self.inputs.background is None:
            return self.noise(level)
        return self.noise(np.maximum(level - self.baseline[:, None], 0))

    def noise(self, living: np.ndarray) -> np.ndarray:
        """The same by the size above the baseline."""
        rows, settings, inputs = self.rows, self.settings.for_compiling(), self.shared_inputs
        scaled = self.scaling.value_in(living) + self._offsets[1][:, None]
        sds = in_pieces(lambda u: _sds(rows, u, inputs, settings=settings), scaled)
        return self.scaling.value_unit * sds

    @property
    def shared_inputs(self) -> Inputs:
        """The inputs for what does not differ between series."""
        return self.inputs._replace(population=None)

    def tangent(
        self, params: Params, time: np.ndarray, start: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """In the model's units: one solved curve, and its log's slopes along (weight, time)."""

        def piece(t: np.ndarray, series: np.ndarray) -> np.ndarray:
            inputs = self._at(t, series, span)._replace(population=None)
            found = tangent_at(params, inputs, self.settings)
            return np.vstack([found.size, np.asarray(found.slopes).T])

        both = in_pieces(piece, time, start, size=self._piece)
        return both[0], both[1:]

    def _with_mode(self, name: str, part: tuple[Any, ...] = ()) -> np.ndarray:
        draws = np.asarray(self.estimate.draws[name][(slice(None), *part)], float)
        mode = self.estimate.mode
        return (
            draws if mode is None else np.concatenate([np.asarray(mode[name][part])[None], draws])
        )

    @cached_property
    def _mean_site(self) -> np.ndarray:
        mean = np.pad(self.estimate.draws[SITE].mean(axis=1), [(int(self.has_mode), 0), (0, 0)])
        if self.estimate.mode is not None:
            mean[0] = self.estimate.mode[SITE].mean(axis=0)
        return mean * (np.arange(COLUMNS) < SINGLE)

    @cached_property
    def _newcomers(self) -> np.ndarray:
        """Rows of the effects of a new series. With a MAP, the first row is the typical series."""
        spreads, population = self.estimate.stats["spreads"], required(self.inputs.population)
        standard = np.random.default_rng([self.settings.seed, 2]).standard_normal(
            (len(spreads), COLUMNS)
        )
        own = np.einsum("dab,db->da", roots_of(spreads, np.asarray(population.free)), standard)
        return self.effects(TYPICAL) + np.pad(own, [(int(self.has_mode), 0), (0, 0)])

    @cached_property
    def _offsets(self) -> np.ndarray:
        if self.inputs.background is None:
            return np.zeros((2, self.count))
        with jax.enable_x64(True):
            settings = self.settings.for_compiling()
            return np.array(_offsets(self.rows, self.shared_inputs, settings=settings))

    def _solved_law(self, size: np.ndarray) -> np.ndarray:
        rows, settings, inputs = self.rows, self.settings.for_compiling(), self.shared_inputs
        scaled = in_pieces(
            lambda u: _rates(rows, u, inputs, settings=settings), self.scaling.value_in(size)
        )
        return self.scaling.rate_out(scaled, size)

    @cached_property
    def _law_table(self) -> tuple[np.ndarray, np.ndarray]:
        frame = required(self.inputs.frame)
        ends = np.array([frame.log_low - REACH_BELOW, frame.log_high + REACH_ABOVE])
        ends += np.log(self.scaling.value_unit)
        return ends, self._solved_law(np.exp(np.linspace(ends[0], ends[1], _TABLE)))

    def _looked_up(self, size: np.ndarray) -> np.ndarray:
        """g where each row has its own sizes. One table for all is far cheaper than one each."""
        (ends, table), (faster, larger) = self._law_table, self.stretch
        log_size = np.log(np.maximum(size, 1e-300)) - np.log(larger)[:, None]
        position = np.clip((log_size - ends[0]) / np.ptp(ends), 0, 1) * (_TABLE - 1)
        left = np.minimum(position.astype(int), _TABLE - 2)
        below, above = (np.take_along_axis(table, left + k, axis=1) for k in (0, 1))
        return faster[:, None] * (below + (position - left) * (above - below))

    def _read(self, what: str, time: np.ndarray, start: Any) -> np.ndarray:
        scaled, starts = self.scaling.time_in(time), np.broadcast_to(start, np.shape(time))
        # The solver's span widens in steps, so that no value depends on the rest of the grid.
        span = np.array([0.0, 1.0] if self.inputs.anchors is None else self.inputs.anchors.span)
        distance = np.maximum(2 * np.abs(scaled - span.mean()) / np.ptp(span) - 1e-9, 1)
        reach = 2.0 ** np.ceil(np.log2(distance)) if self.inputs.anchors else np.ones(len(scaled))
        evaluate = self._linearised if self.has_mode and not np.any(starts == NEW) else self._exact
        levels = np.empty((self.count, len(scaled)))
        for width in np.unique(reach):
            at = reach == width
            widened = span.mean() + (span - span.mean()) * width
            if at.all():
                return self.scaling.value_out(evaluate(what, scaled, starts, widened))
            levels[:, at] = evaluate(what, scaled[at], starts[at], widened)
        return self.scaling.value_out(levels)

    def _at(self, time: np.ndarray, series: np.ndarray, span: np.ndarray) -> Inputs:
        anchors = self.inputs.anchors and self.inputs.anchors._replace(span=span)
        # Effects are given outright, so one unused row of their site will do.
        population = self.inputs.population and self.inputs.population._replace(
            present=np.ones(1, bool)
        )
        return self.inputs._replace(
            time=time, series=series, anchors=anchors, population=population
        )

    def _exact(
        self, what: str, time: np.ndarray, start: np.ndarray, span: np.ndarray
    ) -> np.ndarray:
        settings = self.settings.for_compiling()

        def solved(rows: Params, time: np.ndarray, start: np.ndarray) -> np.ndarray:
            def piece(t: np.ndarray, series: np.ndarray) -> Array:
                return getattr(_readouts(rows, self._at(t, series, span), settings=settings), what)

            return in_pieces(piece, time, start)

        if not self.varies:
            return solved(self.rows, time, start)
        found, unused = np.empty((self.count, len(time))), np.zeros((self.count, 1, COLUMNS))
        for one in np.unique(start):
            effects = self._newcomers if one == NEW else self.effects(one)
            rows, at = self.rows | {SITE: unused, EFFECTS: effects[:, None]}, start == one
            found[:, at] = solved(rows, time[at], 0 * start[at])
        return found

    def _linearised(
        self, what: str, time: np.ndarray, start: np.ndarray, span: np.ndarray
    ) -> np.ndarray:
        """The Laplace approximation's curves: the log of a size is linear in the sites."""
        rows, settings = self.rows, self.settings.for_compiling()
        mode = {name: x[0] for name, x in rows.items()}
        if self.inputs.background is None and self.inputs.loss is None and not self.varies:
            level, slopes = self.tangent(mode, time, start, span)
            return _bent(level, self._deviations(SOLVER_SITES) @ slopes)
        effects = {one: self.effects(one) for one in np.unique(start)} if self.varies else {}

        def piece(t: np.ndarray, series: np.ndarray) -> np.ndarray:
            params = mode
            if self.varies:
                own = np.array([effects[one][0] for one in series])
                params, series = mode | {SITE: 0 * own[:1], EFFECTS: own}, np.arange(len(t))
            inputs = self._at(t, series, span)
            linear = Target(inputs, tangent_at(params, inputs, settings))
            found = readout_slopes(params, linear, settings=settings)
            return np.array(
                [np.vstack([x, np.asarray(dx).T]) for x, dx in zip(*found, strict=True)]
            )

        # The level and the living size are often wanted at the same times.
        asked, (last, all_three) = (time.tobytes(), start.tobytes(), span.tobytes()), self._last
        if asked != last:
            all_three = in_pieces(piece, time, start, size=self._piece)
        self._last = (asked, all_three) if what == "level" else _NOTHING
        both = all_three[Readout._fields.index(what)]
        shared = self._deviations(sorted(rows))
        change = shared @ both[1 : 1 + shared.shape[1]]
        for one, own in effects.items():
            change[:, start == one] += (own - own[:1]) @ both[-COLUMNS:, start == one]
        origin = 0.0
        if what == "level" and self.inputs.background is not None:
            # Near the baseline a level is better known than either of its two parts, so its log
            # is taken from below any likely baseline.
            baseline = self.baseline / self.scaling.value_unit
            origin = baseline[0] - 3 * baseline.std()
            if (population := self.inputs.population) is not None:
                origin -= 4 * population.baseline_unit * population.root[BASELINE, BASELINE]
                origin = np.minimum(origin, both[0] - change.std(axis=0))
        above = np.maximum(both[0] - origin, 1e-100)
        return origin + _bent(above, change / above)

    def _deviations(self, names: Sequence[str]) -> np.ndarray:
        """How far each row of these sites is from the MAP."""
        flat = np.concatenate([self.rows[name].reshape(self.count, -1) for name in names], axis=1)
        return flat - flat[:1]


def _bent(size: np.ndarray, log_change: np.ndarray) -> np.ndarray:
    np.exp(np.minimum(log_change, LOG_SIZE_BOUND, out=log_change), out=log_change)
    return np.multiply(log_change, size, out=log_change)


def in_pieces(function: Callable[..., Any], *grids: np.ndarray, size: int = GRID) -> np.ndarray:
    """Apply ``function`` in float64 to pieces of the grids' last axis, and join the results."""
    count, pieces = grids[0].shape[-1], []
    with jax.enable_x64(True):
        for first in range(0, count, size):
            piece = np.minimum(np.arange(first, first + size), count - 1)
            pieces.append(np.asarray(function(*(grid[..., piece] for grid in grids))))
    return np.concatenate(pieces, axis=-1)[..., :count]
