"""A reporter per cell, less the light of the medium and of untagged cells at the same density."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from binn_ppl.analysis.comparing import measures
from binn_ppl.analysis.comparing.design import is_blank, picked_labels, title_of
from binn_ppl.analysis.curves.culture import between
from binn_ppl.analysis.curves.draws import median
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.fits.refitting import replicates
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.compiling import small_matrices
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError
from binn_ppl.inference.culture.sharing import plate_of
from binn_ppl.inference.study.production import Production, Signal, learned_noise
from binn_ppl.progress import on_all_cores

KINDS = ("per_cell", "production")
_GRID, _FEWEST_READINGS = 128, 5
# Through time, a size counts once it is this many times its own doubt.
_CLEAR = 4
_TOGETHER = "its series were fitted together: refit with each=True"


def channels_of(groups: Sequence[Group]) -> list[str]:
    return next((list(group.data.reporters) for group in groups if group.data), [])


def expressed(groups: Sequence[Group]) -> dict[str, tuple[str, str]]:
    """The channel and the kind of each quantity. Its name has the channel if there are several."""
    names = channels_of(groups)
    return {kind + f"_{x}" * (len(names) > 1): (x, kind) for x in names for kind in KINDS}


def reporter_of(experiment: FittedGroups, channel: str, control: Any) -> "Reporter":
    key = "reporter", channel, repr(control)
    with small_matrices():
        return experiment.remembered(key, lambda: Reporter(experiment, channel, control))


class Reporter:
    """One channel in all the series that were fitted alone, and grew."""

    def __init__(self, experiment: FittedGroups, channel: str, control: Any) -> None:
        groups, self.channel, self.warnings = experiment.groups, channel, []
        self.control = {} if control is None else picked_labels(groups, control)
        fitted = [group for group in groups if group.key in experiment.fits]
        self.groups = {fit: x for x in fitted for fit in replicates(experiment.fits[x.key])}
        found = on_all_cores(lambda fit, _: _signal(fit, channel), list(self.groups))
        self.reasons = dict(zip(self.groups, found, strict=True))
        self.signals = {fit: x for fit, x in self.reasons.items() if not isinstance(x, str)}
        self.untagged = [x for x in self.signals if self._has(x, self.control) and self.control]
        if self.control and not self.untagged:
            why = next((x for k, x in self.reasons.items() if self._has(k, self.control)), "no fit")
            raise InputError(f"The control {title_of(self.control)} cannot serve: {why}.")
        still = [fit for fit in self.groups if "no_growth" in fit.flags]
        self.sterile = [fit for fit in still if is_blank(self.groups[fit].labels)] or still
        if not self.control:
            own = "" if self.sterile or experiment.source.blank else " and the medium's"
            self.warnings = [
                f"{channel} includes the cells' own light{own}. To remove that, name a strain "
                "with no reporter as control=."
            ]
        if self.signals:
            self.noise, sds = learned_noise(list(self.signals.values()))
            self.sds = dict(zip(self.signals, sds, strict=True))
        self.plates = {fit: plate_of(group) for fit, group in self.groups.items()}
        self.glows = {fit: self._glow(fit) for fit in self.untagged}

    def _has(self, fit: FittedGrowth, labels: dict[str, Any]) -> bool:
        return labels.items() <= self.groups[fit].labels.items()

    def _nearest(self, others: list[FittedGrowth], fit: FittedGrowth) -> list[FittedGrowth]:
        """Those on its plate, and then those with its labels, while two or more are left."""
        group = self.groups[fit]
        others = [x for x in others if self.plates[x] == self.plates[fit]] or others
        for name in sorted(group.labels.keys() - {"series", *self.control}):
            alike = [x for x in others if self._has(x, {name: group.labels[name]})]
            others = alike if len(alike) > 1 else others
        return others

    def _media(self, fit: FittedGrowth) -> np.ndarray:
        """The light of each sterile series near this one, at its times."""
        time, curves = self.signals[fit].time, []
        for data in (x.data for x in self._nearest(self.sterile, fit)):
            for name in data.series_names:
                at, light = _readings(data.time, data.reporters[self.channel], data.series == name)
                curves += [np.interp(time, at, light)] if len(at) else []
        return np.array(curves or [0 * time])

    def _light(self, fit: FittedGrowth) -> np.ndarray:
        return self.signals[fit].reading - self._media(fit).mean(axis=0)

    def _glow(self, fit: FittedGrowth) -> tuple[np.ndarray, np.ndarray]:
        """A control's sizes and its smoothed light, for as long as its size tells the time."""
        signal = self.signals[fit]
        rising = np.maximum.accumulate(signal.size)
        kept = slice(max(int(np.argmax(rising > rising[0] + 0.9 * np.ptp(rising))), 2))
        return rising[kept], Production(signal, self._light(fit), self.sds[fit]).amount[kept]

    def _backgrounds(self, fit: FittedGrowth) -> np.ndarray:
        """On the fit's grid, what each control would show at its size; or else each blank."""
        size, rows = self.signals[fit].size, []
        for other in self._nearest(self.untagged, fit):
            theirs, light = self.glows[other]
            slope, known = (light[-1] - light[0]) / np.ptp(theirs), size.clip(*theirs[[0, -1]])
            rows.append(np.interp(known, theirs, light) + slope * (size - known))
        levels = self._media(fit).mean(axis=1)
        return np.array(rows) if rows else np.outer(levels - levels.mean(), size**0)

    def measure(
        self, fit: FittedGrowth, kind: str, time: np.ndarray | None = None
    ) -> Quantity | str:
        """The mean over mid-growth; or at these times, where the size is clear enough to divide by.

        All wells share the error of the controls' mean.
        """
        if isinstance(signal := self.reasons.get(fit, _TOGETHER), str):
            return signal
        backgrounds, random = self._backgrounds(fit), np.random.default_rng(fit.settings.seed)
        background, count = backgrounds.mean(axis=0), len(backgrounds)
        light = self._light(fit) - np.interp(signal.time, signal.grid, background)
        size = _sizes(fit, signal.grid)
        amount, rate = Production(signal, light, self.sds[fit]).draws(len(size), random)
        scores = random.standard_normal((len(size), count))
        scores /= np.sqrt(count * random.chisquare(max(count - 1, 1), (len(size), 1)))
        error = scores @ (backgrounds - background)
        if kind == "production":
            amount, error = rate * signal.size, np.gradient(error, signal.grid, axis=1)
        rows = (amount + error) / size, amount / size
        if time is not None:
            clear = np.where(signal.size > _CLEAR * size.std(axis=0), 1, np.nan)
            whole, own = (between(signal.grid, x * clear, time) for x in rows)
        elif isinstance(ends := measures.mid_growth(fit), str):
            return ends
        else:
            middle = np.linspace(ends[0], ends[1], 9)
            whole, own = (between(signal.grid, x, middle).mean(axis=1) for x in rows)
        return Quantity(whole, own_rows=own)


def _readings(time: np.ndarray, light: np.ndarray, kept: Any = True) -> tuple[np.ndarray, ...]:
    rows = np.flatnonzero(np.isfinite(light) & kept)
    rows = rows[np.argsort(time[rows], kind="stable")]
    return time[rows], light[rows]


def _sizes(fit: FittedGrowth, grid: np.ndarray) -> np.ndarray:
    size = fit.levels(grid, None) - fit.curves.baseline[:, None]
    return np.maximum(size, 1e-6 * np.ptp(fit.values.fitted))


def _signal(fit: FittedGrowth, channel: str) -> Signal | str:
    time, reading = _readings(fit.data.time, fit.data.reporters[channel])
    if reason := measures.lacks_a_law(fit) or _TOGETHER * (len(fit.data.series_names) > 1):
        return reason
    if len(np.unique(time)) < _FEWEST_READINGS:
        return f"it has too few readings of {channel}"
    size = median(_sizes(fit, grid := np.linspace(time[0], time[-1], _GRID)))
    fit.forget()
    return Signal(time, reading, grid, size)
