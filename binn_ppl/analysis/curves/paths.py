"""With process noise: the path that a culture took in every draw, and those that it may take."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from binn_ppl.analysis.curves.draws import NEW
from binn_ppl.analysis.curves.evaluator import Curves, interpolated
from binn_ppl.compiling import compiled
from binn_ppl.inference.posterior.laplace import lasting_normals
from binn_ppl.models.inputs import Instrument
from binn_ppl.models.part import Params, required
from binn_ppl.models.process import kalman
from binn_ppl.models.process.kalman import Filtered, Interval
from binn_ppl.models.process.part import SITE, intervals, process_sd
from binn_ppl.models.readout.lag import time_active
from binn_ppl.models.readout.likelihood import Noise, stated_or
from binn_ppl.models.settings import Settings

# Readings are filtered this many at a time, and a forecast takes at least this many steps.
_PIECE, _STEPS = 32, 100


@compiled(packed=True)
def _filtered(
    rows: tuple[Params, Array, Interval, Array],
    ends: Array,
    instrument: Instrument,
    *,
    in_turn: bool,
    settings: Settings,
) -> Filtered:
    def one(params: Params, table: Array, points: Interval, before: Array) -> Filtered:
        shared = kalman.Shared(
            Partial(partial(interpolated, numbers=jnp), ends, table), params, instrument
        )
        if in_turn:
            return kalman.run(Noise(settings), shared, points, before)
        return kalman.step(Noise(settings), shared, before, points)

    return jax.vmap(one)(*rows)


def process_sds(curves: Curves) -> np.ndarray:
    """Rows of s, per root of the model's unit of time."""
    return process_sd(required(curves.inputs.process), curves.rows[SITE])


def wandered(
    curves: Curves,
    time: np.ndarray,
    grown: Callable[[np.ndarray], np.ndarray],
    since: float,
    wander: Any = 0.0,
    *,
    lagging: bool = True,
    sds: np.ndarray | None = None,
) -> np.ndarray:
    """Rows of the wander at ``time``, as it goes on unseen from ``wander`` at the time ``since``.

    ``grown`` gives rows of the law's solution at any times. ``sds`` stand in for the fit's s.
    """
    steps = np.union1d(np.maximum(time, since), np.linspace(since, max(time.max(), since), _STEPS))
    scaled, law = curves.scaling.time_in(steps), curves.log_law
    log_size = np.log(np.maximum(grown((steps + np.append(steps[1:], steps[-1])) / 2), 1e-300))
    elapsed = np.diff(_active(curves, scaled, lagging)) * curves.scaling.time_unit
    sds = process_sds(curves) if sds is None else sds
    shocks = (
        _shocks(curves, 0, len(steps)) * sds[:, None] * np.sqrt(np.diff(scaled, append=scaled[-1]))
    )
    path = np.zeros((curves.count, len(steps)))
    path[:, 0] = wander
    for k in range(len(steps) - 1):
        at = slice(k, k + 1)
        lasts, kept = kalman.transition(law, log_size[:, at], elapsed[:, at], path[:, at], np)
        moved = lasts * path[:, at] + np.sqrt(kept) * shocks[:, at]
        path[:, k + 1] = moved[:, 0].clip(-kalman.LARGEST_WANDER, kalman.LARGEST_WANDER)
    return path[:, np.searchsorted(steps, np.maximum(time, since))]


def _active(curves: Curves, time: np.ndarray, lagging: bool = True) -> np.ndarray:
    site = curves.rows.get("lag", np.zeros(curves.count))
    return time_active(curves.inputs.lag if lagging else None, site, time)


def _shocks(curves: Curves, stream: int, size: int) -> np.ndarray:
    """Standard Normal rows, but none for the estimate."""
    drawn = lasting_normals([curves.settings.seed, 6, stream], (size, curves.count)).T
    drawn[: curves.has_mode] = 0
    return drawn


@dataclass(frozen=True)
class Path:
    """That of one series, whose points are ``members`` in the order of time. Arrays are rows."""

    curves: Curves
    culture: int
    members: np.ndarray

    @property
    def start(self) -> int:
        return int(required(self.curves.estimate.inputs.series)[self.members[0]])

    @cached_property
    def time(self) -> np.ndarray:
        """That of each reading."""
        return self.curves.scaling.time_out(self.curves.estimate.inputs.time[self.members])

    @property
    def at_readings(self) -> tuple[np.ndarray, np.ndarray]:
        """The level and the living size."""
        points, unit = self._points, self.curves.scaling.value_unit
        gained = points.living * np.expm1(self._drawn)
        return unit * (points.level + gained), unit * (points.living + gained)

    @property
    def forecasts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each reading's level and SD, as the readings before it predict them."""
        unit = self.curves.scaling.value_unit
        return unit * self._filter.level, unit * self._filter.sd

    @property
    def left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The same as all the other readings predict them, the later ones too."""
        found, (gain, rest) = self._filter, self._backwards
        mean, variance = found.wander.copy(), found.variance.copy()
        for k in range(len(self.members) - 2, -1, -1):
            mean[:, k] += gain[:, k] * (mean[:, k + 1] - found.expected[:, k + 1])
            variance[:, k] = rest[:, k] + gain[:, k] ** 2 * variance[:, k + 1]
        own = 1 / found.variance - 1 / found.expected_variance
        precision = np.maximum(1 / variance - own, 1 / found.expected_variance)
        pull = mean / variance - found.wander / found.variance
        pull += found.expected / found.expected_variance
        still = np.zeros_like(mean)
        there = self._points._replace(elapsed=still, diffusion=still, continues=still == 0)
        alone = self._in_pieces(there, np.stack([pull / precision, 1 / precision], axis=1))
        return (
            self.curves.scaling.value_unit * alone.level,
            self.curves.scaling.value_unit * alone.sd,
        )

    def wander(self, time: np.ndarray) -> np.ndarray:
        """Between the readings it is bridged, and beyond them it goes on as the process does."""
        wanted, back = np.unique(np.maximum(time, self.time[0]), return_inverse=True)
        found = np.empty((self.curves.count, len(wanted)))
        if (later := wanted > self.time[-1]).any():
            grown = partial(self.curves.grown, start=self.start)
            found[:, later] = wandered(
                self.curves, wanted[later], grown, self.time[-1], self._drawn[:, -1]
            )
        found[:, ~later] = self._bridged(wanted[~later])
        return found[:, back]

    def joined(self, time: np.ndarray) -> np.ndarray:
        """The wander at the readings, joined by straight lines. That is enough for an area."""
        position = np.interp(time, self.time, np.arange(len(self.time)))
        left, right = (self._drawn[:, way(position).astype(int)] for way in (np.floor, np.ceil))
        return left + position % 1 * (right - left)

    def _bridged(self, time: np.ndarray) -> np.ndarray:
        """Each time is drawn given the one before it, and the next reading."""
        right = np.searchsorted(self.time, time)
        left, rank = np.maximum(right - 1, 0), np.arange(len(time)) - np.searchsorted(right, right)
        since = np.where(rank > 0, np.roll(time, 1), self.time[left])
        whole = np.maximum(self.time[right] - self.time[left], 1e-300)
        exponent = np.log(np.maximum(self._filter.persistence, 1e-30))
        found, shocks = self._drawn[:, left], _shocks(self.curves, 1, len(time))
        for at in (np.flatnonzero(rank == k) for k in range(rank.max(initial=-1) + 1)):
            shares = np.array([time[at] - since[at], self.time[right[at]] - time[at]]) / whole[at]
            lasts, kept = kalman.decay(exponent[:, right[at]] * shares[:, None], np)
            before, after = kept * shares[:, None]
            ahead = lasts[0] * found[:, at - (rank[at] > 0)]
            gain = before / np.maximum(lasts[1] ** 2 * before + after, 1e-300)
            spread = np.sqrt(gain * after * self._points.diffusion[:, right[at]])
            missed = self._drawn[:, right[at]] - lasts[1] * ahead
            found[:, at] = ahead + gain * lasts[1] * missed + spread * shocks[:, at]
        return found

    @cached_property
    def _drawn(self) -> np.ndarray:
        """The wander at the readings, drawn backwards from the last."""
        found, (gain, rest) = self._filter, self._backwards
        shocks = _shocks(self.curves, 2 + self.culture, len(self.members))
        drawn = found.wander + np.sqrt(rest) * shocks
        for k in range(len(self.members) - 2, -1, -1):
            drawn[:, k] += gain[:, k] * (drawn[:, k + 1] - found.expected[:, k + 1])
            drawn[:, k] = drawn[:, k].clip(-kalman.LARGEST_WANDER, kalman.LARGEST_WANDER)
        return drawn

    @cached_property
    def _backwards(self) -> tuple[np.ndarray, np.ndarray]:
        """The gain of Rauch, Tung and Striebel's smoother, and the variance that it leaves."""
        found = self._filter
        lasts, later = (
            np.roll(x, -1, axis=1) for x in (found.persistence, found.expected_variance)
        )
        gain = found.variance * lasts / later
        return gain, found.variance * np.maximum(1 - gain * lasts, 0)

    @cached_property
    def _points(self) -> Interval:
        curves, unit = self.curves, self.curves.scaling.value_unit
        inputs, (faster, larger) = curves.estimate.inputs.rows(self.members), curves.stretch
        level, living = (x(self.time, self.start) / unit for x in (curves.level, curves.living))
        grown = curves.grown(self.time, self.start) / unit if inputs.loss else living
        curve = (
            faster[:, None] * _active(curves, np.asarray(inputs.time)),
            np.maximum(grown * unit / larger[:, None], 1e-300),
            level,
            living,
            living + curves.noise_shift[:, None] / unit,
        )
        order, sds = np.arange(len(self.members)), process_sds(curves)[:, None]
        points = intervals(Noise(curves.settings), inputs, order, sds, curve)
        return jax.tree.map(lambda x: np.broadcast_to(x, level.shape), points)

    @cached_property
    def _filter(self) -> Filtered:
        return self._in_pieces(self._points)

    def _in_pieces(self, points: Interval, each: np.ndarray | None = None) -> Filtered:
        """The filter's steps in turn; or side by side, from what is known before ``each``."""
        curves, count, pieces = self.curves, len(self.members), []
        (ends, table), before = curves.law_table, np.zeros((curves.count, 2))
        static = {"in_turn": each is None, "settings": curves.settings.for_compiling()}
        with jax.enable_x64(True):
            shared = jax.device_put((curves.noise_rows, table * curves.scaling.time_unit))
            for first in range(0, count, _PIECE):
                # Not `np.take`, which would first copy the whole of a broadcast array.
                take = itemgetter((..., np.minimum(first + np.arange(_PIECE), count - 1)))
                rows = *shared, jax.tree.map(take, points), before if each is None else take(each)
                pieces.append(np.array(_filtered(rows, ends, curves.inputs.instrument, **static)))
                before = pieces[-1][:2, :, -1].T
        return Filtered(*np.concatenate(pieces, axis=2)[..., :count])


def path_of(curves: Curves, culture: int) -> Path:
    """That of the series at this position in the sorted names."""
    if curves.path is None or curves.path.culture != culture:
        points = curves.estimate.inputs
        members = np.flatnonzero(points.culture == culture)
        members = members[np.argsort(points.time[members], kind="stable")]
        # On a copy that holds no path, or each would keep all before it alive.
        own = copy(curves.of(int(required(points.series)[members[0]])))
        own.path, curves.path = None, Path(own, culture, members)
    return curves.path


def all_paths(curves: Curves) -> Iterator[Path]:
    """Those of each series in turn."""
    count = int(np.max(required(curves.estimate.inputs.culture))) + 1
    return (path_of(curves, culture) for culture in range(count))


def readings(curves: Curves, time: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Rows of the level and the SD of the fit's own points, which are at ``time``.

    With process noise, ``kind`` names what is known of each: `Path.forecasts` or `Path.left_out`.
    """
    points = curves.estimate.inputs
    if points.process is None:
        levels, sds = curves.readings(time, np.asarray(points.series), curves.point_states)
        return levels, stated_or(curves.stated_sds, sds)
    levels, sds = np.empty((2, curves.count, len(time)))
    for path in all_paths(curves):
        levels[:, path.members], sds[:, path.members] = getattr(path, kind)
    return levels, sds


def gained(curves: Curves, time: np.ndarray, start: int, culture: int | None) -> np.ndarray | float:
    """Rows of what the wander of ``culture`` adds to the curve of ``start``.

    A `NEW` one wanders afresh in every draw. None stands for the typical one, which does not.
    """
    if (process := curves.inputs.process) is None or culture is None:
        return 0.0
    if culture == NEW:
        since, grown = curves.scaling.time_out([process.origin]), partial(curves.grown, start=start)
        wander = wandered(curves.of(start), time, grown, since[0])
    else:
        wander = path_of(curves, culture).wander(time)
    return curves.living(time, start) * np.expm1(wander)


def only_path(curves: Curves, start: int) -> Path | None:
    """That of the series with this ``start``, if there is process noise and just one."""
    points = curves.estimate.inputs
    own: Any = [] if points.culture is None else np.unique(points.culture[points.series == start])
    return path_of(curves, int(own[0])) if len(own) == 1 else None
