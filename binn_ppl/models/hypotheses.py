"""The accounts of the data that a fit weighs against each other: which parts are switched on."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData, Plate
from binn_ppl.models import events
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Background, Inputs, Instrument, Population
from binn_ppl.models.law.roughness import SKIP_SCALE
from binn_ppl.models.noise.distributions import LogNormal
from binn_ppl.models.noise.scales import PowerLaw
from binn_ppl.models.part import required
from binn_ppl.models.population import variation
from binn_ppl.models.population.medium import is_odd
from binn_ppl.models.preprocessing.onset import FEWEST_TIMES, LEVELS_OFF, Onset, onset_of
from binn_ppl.models.preprocessing.phases import Fall, Phases, phases_of
from binn_ppl.models.preprocessing.readings import Readings
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.preprocessing.smoothing import Smoothed
from binn_ppl.models.preprocessing.validation import check_fittable
from binn_ppl.models.readout.baseline import (
    COUNTS,
    background_near,
    background_within,
    baseline_at,
    unknown_background,
)
from binn_ppl.models.readout.decline import loss_prior
from binn_ppl.models.readout.inoculum import Inoculum, inoculum_alone, inoculum_over
from binn_ppl.models.readout.lag import lag_prior
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.preparation import prepare_system
from binn_ppl.models.trajectory.legs import stretches

# A fall like this is so plain that a fit without it would be wasted.
_PLAIN = Fall(100.0, 0.1)
# Over an unknown background, a lag is fitted from this belief on. Until then, a baseline can stand
# in for it, and the rate's interval allows for that.
_EVIDENT_LAG = 0.9


class Hypothesis(NamedTuple):
    """Whether the baseline is unknown, and whether there is a decline and a lag.

    An unknown baseline brings a shift of the noise law. ``shifted_noise`` adds that to a known one.
    A lag over a background brings a law that is level at low size. ``levels_off`` adds that alone.
    """

    baseline: bool
    decline: bool
    shifted_noise: bool = False
    lag: bool = False
    levels_off: bool = False


@dataclass(frozen=True)
class Hypotheses:
    """The model's inputs for ``data``, under each hypothesis that ``settings`` leave open."""

    data: GrowthData
    settings: Settings

    def __post_init__(self) -> None:
        check_fittable(self.data, self.settings)

    @cached_property
    def accounts(self) -> tuple[Hypothesis, ...]:
        """One or two accounts of how the curve sets out, the simpler first."""
        settings, asked = self.settings, self.settings.lag == "learned" and self.phases.rises
        may_lag = asked or (settings.lag == "auto" and self.inoculum is not None)
        bare = Hypothesis(False, False, lag=asked)
        if not settings.solved:
            return (Hypothesis(settings.baseline == "learned", False),)
        if self._medium is not None:
            return (bare._replace(lag=may_lag),)
        evident = may_lag and required(self.inoculum).lagging > _EVIDENT_LAG
        unknown = Hypothesis(True, False, lag=asked or evident)
        if settings.baseline == "learned":
            return (unknown,)
        if not self._has_background:
            return (bare,) if asked or not may_lag else (bare, bare._replace(lag=True))
        # A fall to a baseline is a fall to a plateau, which the law can tell by itself.
        return (bare, unknown) if self._grows and not self._starts_earlier else (bare,)

    @cached_property
    def inoculum(self) -> Inoculum | None:
        """What the start of the curve says of it, if that is seen well or a lag is asked for."""
        seen = self._grows and len(self.phases.time) >= FEWEST_TIMES and not self._starts_earlier
        if self.settings.plain or not (
            seen or (self.settings.lag == "learned" and self.phases.rises)
        ):
            return None
        if self._medium is None and self._has_background:
            return inoculum_alone(self._onset)
        return inoculum_over(self._onset, self._medium or Plate((0.0,)))

    @cached_property
    def _medium(self) -> Plate | None:
        """The background, if it is given or the plate or a blank tells it."""
        source, given, unit = self.data.source, self.settings.baseline, self.scaling.value_unit
        if not isinstance(given, str):
            return Plate((given / unit,)) if given else None
        if given != "auto" or not self.settings.solved or self._starts_earlier:
            return None
        if (plate := source.plate) is not None:
            levels, inocula = (tuple(np.divide(x, unit)) for x in (plate.backgrounds, plate.inocula))
            return Plate(levels, plate.between / unit, inocula) if levels else None
        seen = self._grows and len(self.phases.time) >= FEWEST_TIMES
        if not (source.blank and seen):
            return None
        error = source.blank_error / unit
        return None if is_odd(self._onset, (0.0,), error, source.blank / unit) else Plate((0.0,), error)

    @property
    def _has_background(self) -> bool:
        """Whether there may be one. Readings that span many decades are counts of cells."""
        if not isinstance(self.settings.baseline, str):
            return self.settings.baseline != 0
        first = self.phases.level[: self.phases.trough + 3]
        counts = isinstance(self.settings.distribution, LogNormal)
        counts |= (
            first.min() > 0
            and first.min() < COUNTS * self.phases.level.max()
            and self.phases.noise[0] < first.min()
        )
        return (
            self.settings.baseline == "learned"
            or self._medium is not None
            or not counts
            or len(self.phases.time) < FEWEST_TIMES
        )

    @property
    def _starts_earlier(self) -> bool:
        """A known start before the first reading says where zero is, and nothing can gainsay it."""
        return self._known is not None and self._known[0] < 0

    @cached_property
    def _onset(self) -> Onset:
        return onset_of(self.phases)

    @property
    def declines(self) -> tuple[bool, ...]:
        """The choices for `Hypothesis.decline`, simplest first."""
        if self.settings.decline != "auto" or not self.settings.solved:
            return (self.settings.decline == "learned",)
        # The law itself can make a curve that only falls, but not one that turns.
        falls = self.phases.early, self.phases.late
        if not self._changes or self.points.legs is not None:
            return (False,)
        if self.phases.rises and any(fall.passes(_PLAIN) for fall in falls):
            return (True,)
        return (False, True) if any(self.phases.suspected) else (False,)

    @cached_property
    def may_vary(self) -> bool:
        """Whether the series are many and long enough to tell their differences from noise."""
        lengths = np.bincount(self.data.series_index)
        enough = np.sum(lengths > 1) > 1 and lengths.mean() >= 2
        enough &= not events.need_own_starts(self.readings.events)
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
    def readings(self) -> Readings:
        return Readings(self.data, self.settings)

    @cached_property
    def scaling(self) -> Scaling:
        value, counts = self.readings.value, self.readings.counts
        scaling = Scaling.of(self.data.time[counts], value[counts], self.settings.scaling)
        # The curve is still wanted at the times of readings that do not count.
        times = Scaling.of(self.data.time, value, self.settings.scaling)
        return scaling._replace(time_offset=times.time_offset, time_unit=times.time_unit)

    @cached_property
    def points(self) -> Inputs:
        """All of the data, in its own order, in the model's units."""
        readings, scaling, series = self.readings, self.scaling, self.readings.series
        apart = self.settings.start == "per_series" and not self.may_vary
        series = series * (apart or events.need_own_starts(readings.events))
        limit = scaling.value_in(getattr(self.settings.distribution, "limit", 0.0))
        return Inputs(
            scaling.time_in(self.data.time),
            scaling.value_in(readings.value),
            series,
            readings.counts,
            Instrument(limit, alpha=np.array(self._noise[:2]) if self._noise else None),
            bound=readings.bound if readings.bound.any() else None,
            legs=events.legs_of(readings.events, series.max() + 1, scaling),
            steps=events.steps_of(readings.events, scaling),
        )

    @property
    def _noise(self) -> tuple[float, ...]:
        """The plate's prior of the default noise law."""
        plate = self.data.source.plate
        return plate.noise if plate and self.settings.noise == PowerLaw() else ()

    @cached_property
    def phases(self) -> Phases:
        time, value = self.readings.undisturbed
        return phases_of(self.scaling.time_in(time), self.scaling.value_in(value))

    def inputs(self, hypothesis: Hypothesis) -> Inputs:
        """The points, with the record of each part that is on."""
        background = self._background(hypothesis)
        baseline = float(baseline_at(background))
        inputs = self.points._replace(background=background)
        rising = self.readings.counts
        if hypothesis.decline:
            early, late = self.phases.suspected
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
        starts = starts if inputs.legs is None else len(inputs.legs.start)
        time, living = np.asarray(seen.time), np.asarray(seen.value) - baseline
        smoothed = Smoothed(time, living, stretches(seen), starts, self._known)
        inputs = assemble(self.settings).prepare(inputs, smoothed)
        if hypothesis.lag:
            onset, member = self._onset, required(self.inoculum).member
            shape = onset.rate[member], onset.end[member], onset.width[member]
            inputs = inputs._replace(lag=lag_prior(onset.time, *shape))
        if hypothesis.levels_off or (hypothesis.lag and self._has_background):
            frame = required(inputs.frame)
            offset = LEVELS_OFF * np.exp(np.asarray(frame.log_high))
            inputs = inputs._replace(frame=frame._replace(offset=offset))
        return inputs

    @property
    def _changes(self) -> bool:
        return self.phases.changes(self.data.source.blank / self.scaling.value_unit)

    @property
    def _grows(self) -> bool:
        return self.phases.rises and self._changes

    def _background(self, hypothesis: Hypothesis) -> Background | None:
        given, unit = self.settings.baseline, self.scaling.value_unit
        if hypothesis.baseline:
            counts = isinstance(self.settings.distribution, LogNormal)
            vague = unknown_background(self.phases, counts, self.inoculum and self._onset)
            if not hypothesis.lag:
                return vague
            told = background_within(required(self.inoculum).backgrounds, self.phases)
            return told._replace(log_range=vague.log_range)
        if not self.settings.solved:
            return None
        if given == "auto" and self._medium is not None:
            backgrounds, inoculum = self._medium.backgrounds, self.inoculum
            sd = float(np.hypot(np.std(backgrounds), self._medium.between))
            prior = background_near(float(np.median(backgrounds)), sd, self.phases)
            if inoculum is not None:
                prior = background_within(inoculum.backgrounds, self.phases)
            return prior._replace(shift=np.asarray(self._noise[2] / unit)) if self._noise else prior
        level, sd = (0.0, self.data.source.blank_error) if given == "auto" else (float(given), 0.0)
        needed = level or sd or hypothesis.shifted_noise or self.points.steps
        return background_near(level / unit, sd / unit, self.phases) if needed else None


def prepare(data: GrowthData, settings: Settings) -> Inputs:
    """The inputs with only the parts that ``settings`` demand. It takes a fit to weigh others."""
    if settings.system is not None:
        return prepare_system(data, settings)
    hypotheses = Hypotheses(data, settings)
    inputs = hypotheses.inputs(
        hypotheses.accounts[0]._replace(decline=settings.decline == "learned")
    )
    if hypotheses.may_vary and settings.variation != "auto":
        first = np.exp(required(inputs.frame)[0 if hypotheses.phases.rises else 1])
        inputs = hypotheses.varying(inputs, hypotheses.phases.rises, float(first))
    return inputs
