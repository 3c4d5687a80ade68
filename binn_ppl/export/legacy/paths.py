"""With process noise: the path that an old fit's culture took in every draw, and may take."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from binn_ppl.compiling import padded_size
from binn_ppl.export.legacy import kalman
from binn_ppl.export.legacy.curves import OldCurves
from binn_ppl.export.legacy.equations import lag_of
from binn_ppl.export.legacy.kalman import LARGEST, Filtered, Interval
from binn_ppl.inference.posterior.laplace import lasting_normals
from binn_ppl.models.likelihood import Noise
from binn_ppl.models.part import required
from binn_ppl.models.space.lag import time_active

_STEPS = 100


def process_sds(curves: OldCurves) -> np.ndarray:
    """Rows of s, per root of the model's unit of time."""
    prior = curves.terms["process"]
    return prior["median"] * np.exp(prior["spread"] * curves.rows["process_noise"])


def wandered(
    curves: OldCurves,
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
    scaled, sds = curves.scaling.time_in(steps), process_sds(curves) if sds is None else sds
    log_size = np.log(np.maximum(grown((steps + np.append(steps[1:], steps[-1])) / 2), 1e-300))
    elapsed = np.diff(_active(curves, scaled, lagging)) * curves.scaling.time_unit
    shocks = _shocks(curves, 0, len(steps))[:, :-1] * np.outer(sds, np.diff(scaled) ** 0.5)
    path = np.zeros((curves.count, len(steps)))
    path[:, 0] = wander
    for k in range(len(steps) - 1):
        slope = kalman.chord(curves.log_law, log_size[:, [k]], path[:, [k]])[:, 0]
        lasts, kept = kalman.decay(slope * elapsed[:, k])
        path[:, k + 1] = np.clip(lasts * path[:, k] + kept**0.5 * shocks[:, k], -LARGEST, LARGEST)
    return path[:, np.searchsorted(steps, np.maximum(time, since))]


def _active(curves: OldCurves, time: np.ndarray, lagging: bool = True) -> np.ndarray:
    site = curves.rows.get("lag", np.zeros(curves.count))
    return time_active(lag_of(curves.terms) if lagging else None, site, time)


def _shocks(curves: OldCurves, stream: int, size: int) -> np.ndarray:
    """Standard Normal rows, but none for the estimate."""
    drawn = lasting_normals([curves.settings.seed, 6, stream], (size, curves.count)).T
    drawn[: curves.has_mode] = 0
    return drawn


@dataclass(frozen=True)
class Path:
    """That of one series, whose points are ``members`` in the order of time. Arrays are rows."""

    curves: OldCurves
    culture: int
    members: np.ndarray

    @classmethod
    def of(cls, curves: OldCurves, culture: int) -> "Path":
        """That of the series at this position in the sorted names."""
        points = curves.estimate.inputs
        members = np.flatnonzero(curves.terms["process"]["culture"] == culture)
        members = members[np.argsort(points.time[members], kind="stable")]
        return cls(curves.of(int(required(points.series)[members[0]])), culture, members)

    @property
    def start(self) -> int:
        return int(required(self.curves.estimate.inputs.series)[self.members[0]])

    @cached_property
    def time(self) -> np.ndarray:
        return self.curves.scaling.time_out(self.curves.estimate.inputs.time[self.members])

    @property
    def at_readings(self) -> np.ndarray:
        """The level and the living size."""
        points = self._points
        gained = points.living * np.expm1(self._drawn)
        return self.curves.scaling.value_unit * (np.array([points.level, points.living]) + gained)

    @property
    def forecasts(self) -> np.ndarray:
        """Each reading's level and SD, as the readings before it predict them."""
        return self.curves.scaling.value_unit * np.array(self._filter[-2:])

    @property
    def left_out(self) -> np.ndarray:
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
        alone = self._run(there, np.stack([pull / precision, 1 / precision], axis=1), False)
        return self.curves.scaling.value_unit * np.array(alone[-2:])

    def wander(self, time: np.ndarray) -> np.ndarray:
        """Between the readings it is bridged, and beyond them it goes on as the process does."""
        wanted, back = np.unique(np.maximum(time, self.time[0]), return_inverse=True)
        found = np.empty((self.curves.count, len(wanted)))
        if (later := wanted > self.time[-1]).any():
            last = partial(self.curves.grown, start=self.start), self.time[-1], self._drawn[:, -1]
            found[:, later] = wandered(self.curves, wanted[later], *last)
        found[:, ~later] = self._bridged(wanted[~later])
        return found[:, back]

    def joined(self, time: np.ndarray) -> np.ndarray:
        """The wander at the readings, joined by straight lines."""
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
            lasts, kept = kalman.decay(exponent[:, right[at]] * shares[:, None])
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
        drawn = found.wander + rest**0.5 * _shocks(self.curves, 2 + self.culture, len(self.members))
        for k in range(len(self.members) - 2, -1, -1):
            drawn[:, k] += gain[:, k] * (drawn[:, k + 1] - found.expected[:, k + 1])
            drawn[:, k] = drawn[:, k].clip(-LARGEST, LARGEST)
        return drawn

    @cached_property
    def _backwards(self) -> tuple[np.ndarray, np.ndarray]:
        """The gain of Rauch, Tung and Striebel's smoother, and the variance that it leaves."""
        found = self._filter
        lasts, later = np.roll([found.persistence, found.expected_variance], -1, axis=2)
        gain = found.variance * lasts / later
        return gain, found.variance * np.maximum(1 - gain * lasts, 0)

    @cached_property
    def _points(self) -> Interval:
        curves, (faster, larger) = self.curves, self.curves.stretch[:, :, None]
        inputs, unit = curves.estimate.inputs.rows(self.members), curves.scaling.value_unit
        level, living = (x(self.time, self.start) / unit for x in (curves.level, curves.living))
        log_size = np.log(np.maximum(curves.grown(self.time, self.start) / larger, 1e-300))
        duration = np.diff(inputs.time, prepend=curves.terms["process"]["origin"])
        elapsed = np.diff(faster * _active(curves, np.asarray(inputs.time)))
        value, bound = Noise(curves.settings).censoring(inputs, np)
        points = Interval(
            np.column_stack([log_size[:, 0], (log_size[:, 1:] + log_size[:, :-1]) / 2]),
            np.insert(elapsed, 0, duration[0], axis=1),
            np.outer(process_sds(curves) ** 2, duration),
            np.arange(len(duration)) > 0,
            level,
            living,
            living + curves.noise_shift[:, None] / unit,
            value,
            0 if bound is None else bound,
            inputs.mask,
            inputs.sd,
        )
        return jax.tree.map(lambda x: np.broadcast_to(x, level.shape), points)

    @cached_property
    def _filter(self) -> Filtered:
        return self._run(self._points, np.zeros((self.curves.count, 2, len(self.members))), True)

    def _run(self, points: Interval, before: np.ndarray, in_turn: bool) -> Filtered:
        curves, (ends, table), count = self.curves, self.curves.law_table, len(self.members)
        at = np.arange(padded_size(count)).clip(max=count - 1)
        rows = jax.tree.map(lambda x: x[..., at], (points, before))
        with jax.enable_x64(True):
            found = kalman.filtered(
                (curves.noise_rows, table * curves.scaling.time_unit, *rows),
                ends,
                curves.noise_inputs(np.zeros(1)),
                in_turn=in_turn,
                settings=curves.settings.for_compiling(),
            )
        return Filtered(*np.array(found)[..., :count])
