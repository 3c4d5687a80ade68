"""Reasons not to trust a growth fit under the default preset. They word, and change no number."""

import numpy as np

from binn_ppl.analysis.checks.growth import SENTENCES, finer_faults, lacks_growth, turn_of
from binn_ppl.analysis.checks.readings import MOST_NAMED, reading_flags
from binn_ppl.analysis.checks.residuals import excess_scatter, has_outliers
from binn_ppl.analysis.curves.culture import CultureCurves
from binn_ppl.analysis.curves.culture_events import fog_until, jumps_of
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.predictive import exact_points
from binn_ppl.analysis.curves.unobserved import unseen_growth
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.culture.terms import BASELINE, LOG_SIZE

# A blank that is too large by this share of the range is a mistake, not a well's own background.
_FAR_BELOW_ZERO = 0.04
# An outlier is named if it is this many sigmas off, and this share of the range.
_SPIKE, _LEAST_SPIKE = 8.0, 0.01
_NEGATIVE_BASELINE = (
    "The baseline is negative, far below zero. The fit allows for that, but check the blank: it "
    "may be too large, or subtracted twice. If the values are logarithms, give log=."
)


def culture_flags(data: GrowthData, curves: CultureCurves, values: FittedValues) -> dict[str, str]:
    """The sentence for each check that fails, after those of the inference itself."""
    assert values.sd is not None
    off = np.abs(data.value - values.fitted) > np.maximum(
        _SPIKE * values.sd, _LEAST_SPIKE * np.ptp(values.fitted)
    )
    flags = curves.estimate.problems | reading_flags(data, curves, off & ~values.counts)
    settings = curves.settings
    events = _events(data, curves)
    disturbed = np.any(curves.points.event >= 0) or bool(events)
    may_turn = settings.decline != "none" or settings.process_noise == "learned" or disturbed
    shape = None if may_turn else turn_of(data, values)
    exact, idle = exact_points(curves), not curves.posterior.nodes.alive.all()
    if idle or (
        shape is None and not disturbed and lacks_growth(data.select(exact), values.at(exact))
    ):
        return dict(data.source.warnings) | {"no_growth": SENTENCES["no_growth"]}

    far = -max(_FAR_BELOW_ZERO * np.ptp(values.fitted), 3 * data.source.blank_error)
    if curves.priors.coefficients.scale[BASELINE] and values.fitted.min() < far:
        flags["below_zero"] = _NEGATIVE_BASELINE
    codes = [shape] if shape else []
    if settings.baseline == 0 and np.quantile(data.value, 0.2) < far:
        codes.append("below_zero")
    if shape != "rise_and_fall":
        # A census that leaps between two counts has not done all its growing there.
        rises_once = not settings.plain and settings.process_noise != "learned"
        sparse = rises_once and unseen_growth(data, curves) is not None
        codes += ["too_sparse"] * sparse
        codes += ["outliers"] * (settings.plain and has_outliers(data, curves, values, exact))
        codes += finer_faults(data.select(exact), curves, values.at(exact))
        flags |= excess_scatter(data, curves, values) | events
    return flags | {code: SENTENCES[code] for code in codes}


def _events(data: GrowthData, curves: CultureCurves) -> dict[str, str]:
    jumps, said = jumps_of(curves), []
    given = data.events is not None and len(data.events) > 0
    of_size = "jump in the size that the events do not explain" if given else "dilution"
    for name, own in [(of_size, True), ("step in the reading", False)]:
        if len(times := np.unique([x.time for x in jumps if (x.column == LOG_SIZE) == own])):
            more = f" and {len(times) - MOST_NAMED} more" * (len(times) > MOST_NAMED)
            said.append(
                f"a {name} near time {', '.join(f'{x:.4g}' for x in times[:MOST_NAMED])}{more}"
            )
    if (until := fog_until(curves)) is not None:
        said.append(f"a hump like that of a fogged lid, up to time {until:.4g}")
    sentence = (
        f"Events were found, and the fit allows for them: {'; '.join(said)}. See events(). If you "
        "know what happened, give events= when reading."
    )
    return {"events": sentence} if said else {}
