"""Whether a fit's draws will do for leave-one-out cross-validation, and better ones if not."""

import numpy as np

from binn_ppl.analysis.curves import predictive
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.inference.posterior.resampling import redrawn

# With fewer points than this to spare, sigma is too uncertain for a Gaussian's tails.
_FEWEST_SPARE_POINTS = 40
_LARGEST_R_HAT, _MOST_DIVERGENT = 1.1, 0.1

UNSOUND = (
    "These draws do not follow the posterior's tails, so LOO and comparisons by LOO would be "
    "wrong. Refit with preset='auto' and guide='nuts' for those."
)


def log_likelihood(fit: Fitted) -> np.ndarray:
    """Each point's log density, along (draw, point)."""
    readings = fit.readings("left_out")
    return fit.curves.sampled(predictive.log_likelihood(fit.curves, *readings)).draws


def for_loo(fit: Fitted) -> tuple[Fitted, bool]:
    """The fit, drawn again if its Gaussian draws would mislead LOO; and whether it is sound."""
    if fit.settings.guide == "nuts":
        return fit, True
    if "leverage" not in fit.estimate.stats:
        return fit, False
    sound = _is_sound(fit, fit.estimate.stats["leverage"].sum())
    if sound or fit.curves.inputs.anchors is None:
        return fit, sound
    estimate = redrawn(fit.estimate, fit.settings)
    better = type(fit)(fit.data, fit.settings, fit.scaling, estimate, fit.flags)
    mixed = estimate.stats["r_hat"] < _LARGEST_R_HAT
    return better, bool(mixed and estimate.stats["diverging"].mean() < _MOST_DIVERGENT)


def _is_sound(fit: Fitted, parameters: float) -> bool:
    """Whether the points are enough, and no draw is far less likely than a true posterior's."""
    # With process noise, only the few faintest readings tell the instrument's.
    if len(fit.data) - parameters < _FEWEST_SPARE_POINTS or fit.curves.inputs.process is not None:
        return False
    total = log_likelihood(fit).sum(axis=1)
    # Twice the drop is chi-squared. This bound is beyond its 99.99th percentile.
    return bool(np.median(total) - total.min() < 12 + 3 * np.sqrt(parameters))
