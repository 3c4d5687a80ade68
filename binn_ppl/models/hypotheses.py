"""The accounts of the data that a fit weighs against each other: which parts are switched on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData
from binn_ppl.models import events
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Background, Inputs, Instrument, Population
from binn_ppl.models.law.roughness import SKIP_SCALE, levelled
from binn_ppl.models.outset import Outset
from binn_ppl.models.part import required
from binn_ppl.models.population import variation
from binn_ppl.models.preprocessing.onset import LEVELS_OFF
from binn_ppl.models.preprocessing.phases import Fall, Phases, phases_of
from binn_ppl.models.preprocessing.readings import Readings
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.preprocessing.smoothing import Smoothed
from binn_ppl.models.preprocessing.validation import check_fittable
from binn_ppl.models.process.prior import is_a_census, with_process
from binn_ppl.models.readout.baseline import baseline_at
from binn_ppl.models.readout.decline import loss_prior
from binn_ppl.models.settings import Settings
from binn_ppl.models.space.preparation import prepare_profiles
from binn_ppl.models.systems.preparation import prepare_system

# A fall like this is so plain that a fit without it would be wasted.
_PLAIN = Fall(100.0, 0.1)
# A culture may wander by this much in its log, or by this many of its steps, and not be dying.
_DEEPEST_WANDER, _JITTERS = 0.5, 50.0
# Over an unknown background, a lag is fitted from this belief on. Until then, a baseline can stand
# in for it, and the rate's interval allows for that.
_EVIDENT_LAG = 0.9
# With fewer steps from one reading to the next, nothing tells process noise from the law.
_FEWEST_STEPS = 10


class Hypothesis(NamedTuple):
    """Whether the baseline is unknown, and whether there is a decline, a lag and process noise.

    An unknown baseline brings a shift of the noise law. ``shifted_noise`` adds that to a known one.
    A lag over a background brings a law that is level at low size. ``levels_off`` adds that alone.
    """

    baseline: bool
    decline: bool
    shifted_noise: bool = False
    lag: bool = False
    levels_off: bool = False
    wanders: bool = False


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
        settings, outset = self.settings, self.outset
        if not settings.solved:
            return (Hypothesis(settings.baseline == "learned", False),)
        inoculum = outset.inoculum
        bare = Hypothesis(False, False, lag=inoculum is not None and settings.lag == "learned")
        lagging = bare._replace(lag=inoculum is not None)
        if outset.medium is not None:
            # An idle well gets a lag that is long over, and so the others' compiled code.
            idle = (
                self.data.source.plate is not None and settings.lag == "auto" and not outset.changes
            )
            return (lagging._replace(lag=lagging.lag or idle),)
        if not outset.may_have_background:
            return (bare, lagging) if outset.may_lag and not bare.lag else (bare,)
        # Among series that differ, a lag would let the baseline sink, which shrinks their spreads.
        evident = inoculum is not None and inoculum.lagging > _EVIDENT_LAG and not self.may_vary
        unknown = (lagging if evident else bare)._replace(baseline=True)
        if settings.baseline == "learned":
            return (unknown,)
        # A fall to a baseline is a fall to a plateau, which the law can tell by itself.
        grows = self.phases.rises and outset.changes
        return (bare, unknown) if grows and not outset.starts_earlier else (bare,)

    @cached_property
    def outset(self) -> Outset:
        return Outset(self.data.source, self.settings, self.phases, self.scaling)

    @property
    def declines(self) -> tuple[bool, ...]:
        """The choices for `Hypothesis.decline`, simplest first."""
        if self.settings.decline != "auto" or not self.settings.solved:
            return (self.settings.decline == "learned",)
        # The law itself can make a curve that only falls, but not one that turns.
        falls = self.phases.early, self.phases.late
        if not self.outset.changes or self.points.legs is not None:
            return (False,)
        # The ups and downs of a census are what process noise was asked for.
        if self.settings.process_noise == "learned" and is_a_census(
            *self._still(Hypothesis(False, False))
        ):
            return (False,)
        plain, peak = _PLAIN, self.phases.peak
        if self.wanders[-1]:
            jitter = self.phases.noise[peak] / np.ptp(self.phases.level)
            plain = plain._replace(depth=max(_DEEPEST_WANDER, _JITTERS * jitter))
        if self.phases.rises and any(fall.passes(plain) for fall in falls):
            return (True,)
        return (False, True) if any(self.phases.suspected) else (False,)

    @cached_property
    def wanders(self) -> tuple[bool, ...]:
        """The choices for `Hypothesis.wanders`, simplest first."""
        settings, lengths = self.settings, np.bincount(self.data.series_index)
        if settings.process_noise == "learned" or "drift" in settings.variation:
            return (True,)
        if settings.process_noise == "none" or settings.plain or not self.outset.changes:
            return (False,)
        # Between replicates it is their drift.
        allowed = len(lengths) == 1 or "drift" in settings.effects
        # Several readings at each time may be of as many cultures, with no one path.
        times = len(np.unique([self.data.series_index, self.data.time], axis=1).T)
        allowed &= 2 * times > len(self.data) and times - len(lengths) >= _FEWEST_STEPS
        return (False, True) if allowed else (False,)

    @property
    def expects_wander(self) -> bool:
        """Whether that choice is open, for a single well on a plate whose wells mostly wander."""
        medium = self.outset.medium
        return len(self.wanders) > 1 and medium is not None and medium.wanders and not self.may_vary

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
        noise = self.outset.noise
        unit = np.asarray(scaling.value_unit) if self.settings.of_counts else None
        return Inputs(
            scaling.time_in(self.data.time),
            scaling.value_in(readings.value),
            series,
            readings.counts,
            Instrument(limit, None, np.array(noise[:2]) if noise else None, unit),
            sd=None if self.data.sd is None else np.nan_to_num(self.data.sd) / scaling.value_unit,
            bound=readings.bound if readings.bound.any() else None,
            legs=events.legs_of(readings.events, series.max() + 1, scaling),
            steps=events.steps_of(readings.events, scaling),
        )

    @cached_property
    def phases(self) -> Phases:
        time, value = self.readings.undisturbed
        return phases_of(self.scaling.time_in(time), self.scaling.value_in(value))

    def inputs(self, hypothesis: Hypothesis) -> Inputs:
        """The points, with the record of each part that is on."""
        inputs, smoothed = self._still(hypothesis)
        if not hypothesis.wanders:
            return inputs
        if not hypothesis.decline and is_a_census(inputs, smoothed):
            # A census does not set out from anywhere, so it gets no lag or baseline unasked.
            lag = hypothesis.lag and self.settings.lag == "learned"
            asked = Hypothesis(self.settings.baseline == "learned", False, lag=lag)
            inputs, smoothed = self._still(asked)
        shared = self.outset.medium.process if self.outset.medium else ()
        return with_process(inputs, smoothed, self.readings.series, shared)

    def _still(self, hypothesis: Hypothesis) -> tuple[Inputs, Smoothed]:
        """The inputs without process noise, and the shape of the living size."""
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
        smoothed = Smoothed(time, living, seen.stretches, starts, self._known)
        inputs = assemble(self.settings).prepare(inputs, smoothed)
        if hypothesis.lag:
            inputs = inputs._replace(lag=self.outset.lag)
        if hypothesis.levels_off or (hypothesis.lag and self.outset.may_have_background):
            inputs = inputs._replace(frame=levelled(required(inputs.frame), LEVELS_OFF))
        return inputs, smoothed

    def _background(self, hypothesis: Hypothesis) -> Background | None:
        if hypothesis.baseline:
            return self.outset.unknown_background(hypothesis.lag)
        if not self.settings.solved:
            return None
        return self.outset.known_background(
            hypothesis.shifted_noise or self.points.steps is not None
        )


def prepare(data: GrowthData, settings: Settings) -> Inputs:
    """The inputs with only the parts that ``settings`` demand. It takes a fit to weigh others."""
    if settings.geometry or getattr(data, "position", None) is not None:
        return prepare_profiles(data, settings)
    if settings.system is not None:
        return prepare_system(data, settings)
    unasked = settings.solved and settings.lag == "auto"
    hypotheses = Hypotheses(data, replace(settings, lag="none") if unasked else settings)
    asked = hypotheses.accounts[0]._replace(decline=settings.decline == "learned")
    inputs = hypotheses.inputs(asked._replace(wanders=hypotheses.wanders[0]))
    if hypotheses.may_vary and settings.variation != "auto":
        first = np.exp(required(inputs.frame)[:2][0 if hypotheses.phases.rises else 1])
        inputs = hypotheses.varying(inputs, hypotheses.phases.rises, float(first))
    return inputs
