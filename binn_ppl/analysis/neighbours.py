"""What only the other groups of an experiment can show: that a slight rise is no growth."""

import numpy as np

from binn_ppl.analysis.fitted import Fitted

# Drift is under this share of the rise of the groups that grow well, and of the raw reading.
_OF_THE_OTHERS, _OF_THE_READING = 0.05, 0.4
# Without a raw reading to go by, it is within this many SDs of the noise.
_WITHIN_NOISE = 15
_DRIFTS = (
    "No growth: the values drift by under a twentieth of what other groups grow, as those of a "
    "sterile well do. Fit this group alone if the rise is real."
)


def among_neighbours(outcomes: list[Fitted | str]) -> list[Fitted | str]:
    """The outcomes, with those that only drift beside growing ones marked as without growth."""
    growing = [fit for fit in outcomes if isinstance(fit, Fitted) and "no_growth" not in fit.flags]
    if not growing or growing[0].settings.plain:
        return outcomes
    rise = np.quantile([np.ptp(fit.outline.fitted) for fit in growing], 0.9)
    drifting = {id(fit) for fit in growing if _drifts(fit, float(rise))}
    return [
        _without_growth(fit) if isinstance(fit, Fitted) and id(fit) in drifting else fit
        for fit in outcomes
    ]


def _drifts(fit: Fitted, rise_of_others: float) -> bool:
    fitted, sd = fit.outline.fitted, fit.outline.sd
    assert sd is not None
    raw = np.abs(fitted).min() + abs(fit.data.source.blank)
    faint = max(
        _OF_THE_READING * raw, _WITHIN_NOISE * np.median(sd) * (fitted.min() < 2 * sd.min())
    )
    return bool(np.ptp(fitted) < min(_OF_THE_OTHERS * rise_of_others, faint))


def _without_growth(fit: Fitted) -> Fitted:
    return Fitted(fit.data, fit.settings, fit.scaling, fit.estimate, {"no_growth": _DRIFTS})
