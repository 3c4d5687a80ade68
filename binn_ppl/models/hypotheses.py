"""The accounts of the data that a fit weighs against each other: which parts are switched on."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Background, Inputs, Instrument, Population
from binn_ppl.models.law.roughness import SKIP_SCALE
from binn_ppl.models.noise.distributions import CensoredNormal, LogNormal, Normal
from binn_ppl.models.part import required
from binn_ppl.models.population import variation
from binn_ppl.models.preprocessing.phases import DRIFT, Fall, Phases, phases_of
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.preprocessing.screening import limits_of, spikes_of
from binn_ppl.models.preprocessing.smoothing import Smoothed
from binn_ppl.models.preprocessing.validation import check_fittable
from binn_ppl.models.readout.baseline import background_near, baseline_at, unknown_background
from binn_ppl.models.readout.decline import loss_prior
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.preparation import prepare_system

# A fall with this chi-squared and this depth in the log is worth a fit. Past the second, it is
# so plain that a fit without it would be wasted.
_SUSPECTED, _PLAIN = Fall(16.0, 0.01), Fall(100.0, 0.1)
# An early dip is judged on few points, and more often by chance.
_SUSPECTED_EARLY = Fall(30.0, 0.03)
_SUSPECTED_KILL = Fall(30.0, 2.0)


class Hypothesis(NamedTuple):
    """Whether the baseline is unknown, and whether there is a decline.

    An unknown baseline brings a shift of the noise law. ``shifted_noise`` adds that to a known one.
    """

    baseline: bool
    decline: bool
    shifted_noise: bool = False


@dataclass(frozen=True)
class Hypotheses:
    """The model's inputs for ``data``, under each hypothesis that ``settings`` leave open."""

    data: GrowthData
    settings: Settings

    def __post_init__(self) -> None:
        check_fittable(self.data, self.settings)

    @property
    def baselines(self) -> tuple[bool, ...]:
        """The choices for `Hypothesis.baseline`, simplest first."""
        if self.settings.baseline != "auto" or not self.settings.solved:
            return (self.settings.baseline == "learned",)
        # Before the first reading, a known start says where zero is, and nothing could gainsay it.
        if self._known is not None and self._known[0] < 0:
            return (False,)
        # A fall to a baseline is a fall to a plateau, which the law can tell by itself.
        return (False, True) if self.phases.rises and self._changes else (False,)

    @property
    def declines(self) -> tuple[bool, ...]:
        """The choices for `Hypothesis.decline`, simplest first."""
        if self.settings.decline != "auto" or not self.settings.solved:
            return (self.settings.decline == "learned",)
        # The law itself can make a curve that only falls, but not one that turns.
        falls = self.phases.early, self.phases.late
        if not self._changes:
            return (False,)
        if self.phases.rises and any(_passes(fall, _PLAIN) for fall in falls):
            return (True,)
        return (False, True) if any(self._suspected) else (False,)

    @cached_property
    def may_vary(self) -> bool:
        """Whether the series are many and long enough to tell their differences from noise."""
        lengths = np.bincount(self.data.series_index)
        enough = np.sum(lengths > 1) > 1 and lengths.mean() >= 2
        return bool(self.settings.effects and enough and len(lengths) <= limits.SERIES_THAT_VARY)

    def varying(self, inputs: Inputs, rising: bool, start: float) -> Inputs:
        """Pooled ``inputs``, perhaps padded, with series that differ about a first size."""
        series = np.unique(self.data.series, return_inverse=True)[1]
        rows = np.minimum(np.arange(len(inputs.time)), len(series) - 1)
        effects, known = self.settings.effects, self._known
        free = variation.free_spreads(effects, inputs)
        pace = required(inputs.frame).weight_scale[0] / SKIP_SCALE * (1 if rising else -1)
        pivot, size = known or (0.0, start)
        population = Population(
            np.ones(series.max() + 1, bool),
            variation.roots_of(variation.SPREAD_MEAN[None], free)[0],
            variation.SPREAD_MEAN,
            free,
            np.asarray(pace),
            np.asarray(pivot),
            variation.baseline_unit(inputs),
            None if "start" in effects else np.asarray(size),
        )
        return inputs._replace(series=series[rows], population=population)

    @property
    def _known(self) -> tuple[float, float] | None:
        if (known := self.settings.known_start) is None or not self.settings.solved:
            return None
        return float(self.scaling.time_in(known[0])), known[1] / self.scaling.value_unit

    @cached_property
    def scaling(self) -> Scaling:
        value, _, counts = self._screened
        scaling = Scaling.of(self.data.time[counts], value[counts], self.settings.scaling)
        # The curve is still wanted at the times of readings that do not count.
        times = Scaling.of(self.data.time, value, self.settings.scaling)
        return scaling._replace(time_offset=times.time_offset, time_unit=times.time_unit)

    @cached_property
    def points(self) -> Inputs:
        """All of the data, in its own order, in the model's units."""
        data, (value, bound, counts) = self.data, self._screened
        series = np.zeros(len(data), int)
        if self.settings.start == "per_series" and not self.may_vary:
            series = np.unique(data.series, return_inverse=True)[1]
        limit = self.scaling.value_in(getattr(self.settings.distribution, "limit", 0.0))
        time, value = self.scaling.time_in(data.time), self.scaling.value_in(value)
        return Inputs(
            time, value, series, counts, Instrument(limit), bound=bound if bound.any() else None
        )

    @cached_property
    def phases(self) -> Phases:
        counted = self.points.rows(self._screened[2])
        return phases_of(np.asarray(counted.time), np.asarray(counted.value))

    def inputs(self, hypothesis: Hypothesis) -> Inputs:
        """The points, with the record of each part that is on."""
        background = self._background(hypothesis)
        baseline = float(baseline_at(background))
        inputs = self.points._replace(background=background)
        rising = self._screened[2]
        if hypothesis.decline:
            early, late = self._suspected
            if self.settings.decline == "learned":
                early, late = early or not self.phases.rises, self.phases.rises
            inputs = inputs._replace(loss=loss_prior(self.phases, baseline, early, late))
            first, last = self.phases.time[[self.phases.trough, self.phases.peak]]
            # After a kill with no regrowth, the law is that of the survivors.
            first = first if self.phases.rises else np.quantile(self.phases.time, 0.5)
            rising = (
                rising
                & ((inputs.time >= first) | (not early))
                & ((inputs.time <= last) | (not late))
            )
        seen = self.points.rows(rising)
        starts = int(np.max(self.points.series)) + 1  # type: ignore[arg-type]
        smoothed = Smoothed(seen.time, seen.value - baseline, seen.series, starts, self._known)  # type: ignore[arg-type, operator]
        return assemble(self.settings).prepare(inputs, smoothed)

    @cached_property
    def _screened(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each reading's value, whether that is a bound, and whether the reading counts."""
        data, shape = self.data, self.settings.distribution
        counts = np.ones(len(data), bool)
        if self.settings.plain:
            return data.value, data.censored, counts
        censors = isinstance(shape, CensoredNormal)
        value, bound = limits_of(data)
        if censors:
            # The user has said where the floor is.
            found = (bound < 0) & (data.censored == 0)
            value, bound = np.where(found, data.value, value), np.where(found, 0, bound)
        if censors or isinstance(shape, Normal):
            counts = ~spikes_of(data.time, value, data.series_index, bound == 0)
        elif isinstance(shape, LogNormal):
            counts = ~spikes_of(data.time, np.log(value), data.series_index, bound == 0)
        return value, bound, counts

    @property
    def _changes(self) -> bool:
        """Whether the readings change by more than the drift of a sterile well."""
        level, blank = self.phases.level, abs(self.data.source.blank) / self.scaling.value_unit
        return bool(np.ptp(level) > DRIFT * (np.abs(level).max() + blank))

    @property
    def _suspected(self) -> tuple[bool, bool]:
        early, late = self.phases.early, self.phases.late
        least = _SUSPECTED_EARLY if self.phases.rises else _SUSPECTED_KILL
        return _passes(early, least), _passes(late, _SUSPECTED)

    def _background(self, hypothesis: Hypothesis) -> Background | None:
        given, unit = self.settings.baseline, self.scaling.value_unit
        if hypothesis.baseline:
            return unknown_background(
                self.phases, isinstance(self.settings.distribution, LogNormal)
            )
        if not self.settings.solved:
            return None
        level, sd = (0.0, self.data.source.blank_error) if given == "auto" else (float(given), 0.0)
        needed = level or sd or hypothesis.shifted_noise
        return background_near(level / unit, sd / unit, self.phases) if needed else None


def _passes(fall: Fall, least: Fall) -> bool:
    return fall.score > least.score and fall.depth > least.depth


def prepare(data: GrowthData, settings: Settings) -> Inputs:
    """The inputs with only the parts that ``settings`` demand. It takes a fit to weigh others."""
    if settings.system is not None:
        return prepare_system(data, settings)
    hypotheses = Hypotheses(data, settings)
    declines = settings.decline == "learned"
    inputs = hypotheses.inputs(Hypothesis(hypotheses.baselines[0], declines))
    if hypotheses.may_vary and settings.variation != "auto":
        first = np.exp(required(inputs.frame)[0 if hypotheses.phases.rises else 1])
        inputs = hypotheses.varying(inputs, hypotheses.phases.rises, float(first))
    return inputs
