"""Where an old fit's curve runs: at the data's points, and the levels that those support."""

from collections.abc import Iterable

import numpy as np

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.fitted_values import FittedValues, support_of
from binn_ppl.data.growth import GrowthData
from binn_ppl.export.legacy.curves import OldCurves
from binn_ppl.export.legacy.equations import SIZE
from binn_ppl.export.legacy.paths import Path
from binn_ppl.models.culture.points import TYPICAL
from binn_ppl.models.likelihood import stated_or
from binn_ppl.models.noise.distributions import implies_no_background

# Growth is clear of a lag at this share of the range, and may be told from this share of that.
CLEAR, FAINT = 0.05, 0.14


def values_of(data: GrowthData, curves: OldCurves, paths: Iterable[Path]) -> FittedValues:
    points, terms, time = curves.estimate.inputs, curves.terms, data.time
    start, baseline = np.asarray(points.series), float(curves.sampled(curves.baseline).estimate)
    fitted, living, error, sd, spared, *forecast = np.ones((7, len(time)))
    pieces = [(np.flatnonzero(start == own), None) for own in np.unique(start)]
    for at, path in ((x.members, x) for x in paths) if "process" in terms else pieces:
        living[at], draws = curves.sampled(curves.living(time[at], start[at]))
        fitted[at] = living[at] + baseline
        spared[at] = living[at] / curves.sampled(curves.grown(time[at], start[at])).estimate
        if path is not None:
            (fitted[at], _), (living[at], draws) = map(curves.sampled, path.at_readings)
            forecast[0][at], forecast[1][at] = (curves.sampled(x).estimate for x in path.forecasts)
        elif "background" in terms and (curves.varies or "steps" in terms or not curves.has_mode):
            fitted[at] = curves.sampled(curves.level(time[at], start[at])).estimate
        error[at] = np.ptp(bands.quantiles(draws, [0.16, 0.84]), axis=0) / 2
        sd[at] = curves.sampled(curves.noise(living[at])).estimate

    informs = (error < living / 2) & ((living > sd) | ("background" not in terms))
    if np.ptp(curves.baseline) > 0 and "lag" not in terms:
        informs &= living > FAINT * clear_size(curves, baseline, sd[fitted.argmin()], living.max())
    if "loss" in terms:
        # Once the loss has set in, growth cannot be told from it, even if the curve comes back.
        lost = np.abs(np.log(np.maximum(spared, 1e-100))) > 0.1
        late = lost & (curves.scaling.time_in(time) > terms["loss"]["onset"])
        since = np.full(start.max() + 1, np.inf)
        np.minimum.at(since, start[late], time[late])
        informs &= ~lost & (time < since[start])
    place = np.unique([start, time], axis=1, return_inverse=True)[1]
    place = np.arange(len(time)) if "process" in terms else place
    if points.bound is not None:
        informs &= np.bincount(place, points.bound == 0)[place] > 0
    informed = np.where(informs, living, np.nan) if len(set(place[informs])) > 1 else abs(living)

    typical, starts = TYPICAL if curves.varies else 0, np.arange(start.max() + 1)
    if curves.varies:
        sizes = [curves.sampled(curves.effects(one)[:, SIZE]).estimate for one in starts]
        informed /= np.exp(sizes)[start]
    elif len(starts) > 1:
        initial = curves.sampled(curves.level(np.full(len(starts), time.min()), starts)).estimate
        typical = int(np.argsort(initial)[len(starts) // 2])
    at_points = fitted, stated_or(curves.stated_sds, sd), start, 0 * start, np.asarray(points.mask)
    found = FittedValues(*at_points, typical, support_of(informed, baseline), baseline, informed)
    wanders = {"forecast": forecast[0], "forecast_sd": forecast[1]} if "process" in terms else {}
    return found._replace(**wanders)  # type: ignore[arg-type]


def of_series(whole: FittedValues, curves: OldCurves) -> FittedValues:
    """Those of the one series whose law ``curves`` give."""
    own = whole.at(whole.start == curves.series)
    informed = own.informed if np.isfinite(own.informed).sum() > 1 else whole.informed
    baseline, larger = (
        float(curves.sampled(x).estimate) for x in (curves.baseline, curves.stretch[1])
    )
    support = support_of(informed * larger, baseline)
    return own._replace(typical_start=curves.series, support=support, baseline=baseline)


def clear_size(curves: OldCurves, baseline: float, noise: float, highest: float) -> float:
    """The size above a learned baseline from which growth can be told from the end of a lag."""
    counts = are_counts(curves, baseline, noise, highest)
    return min(2 * max(baseline, noise) if counts else np.inf, CLEAR * highest)


def are_counts(curves: OldCurves, baseline: float, noise: float, highest: float) -> bool:
    """Whether the readings span so many decades that they can have no background to speak of."""
    said = implies_no_background(curves.settings.distribution)
    return said or bool(abs(baseline) + 10 * noise < 5e-4 * highest)
