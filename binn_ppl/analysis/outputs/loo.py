"""Each reading's log density, for leave-one-out cross-validation."""

import numpy as np

from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.errors import warn

# With fewer points than this to spare, sigma is too uncertain for a Gaussian's tails.
_FEWEST_SPARE_POINTS = 40

_UNSOUND = (
    "These draws do not follow the posterior's tails, so LOO and comparisons by LOO would be "
    "wrong. Refit with preset='auto' and guide='nuts' for those."
)


def scored(fit: Fitted) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Rows of each reading's level and SD, and draws of its log density.

    With few points, a Gaussian's rare wild draws would take all the weight when ArviZ reweights
    them. So a culture's curve is then integrated out.
    """
    is_culture, sampled = fit.estimate.culture is not None, fit.settings.guide == "nuts"
    followed = np.sum(fit.estimate.stats.get("leverage", len(fit.data)))
    few = len(fit.data) - followed < _FEWEST_SPARE_POINTS and not sampled
    readings = fit.readings("integrated" if few and is_culture else "left_out")
    total = (densities := fit.log_likelihood(*readings)).sum(axis=1)
    # Twice the drop is chi-squared. This bound is beyond its 99.99th percentile.
    tame = sampled or np.median(total) - total.min() < 12 + 3 * np.sqrt(followed)
    if (few or not tame) and not is_culture:
        warn(_UNSOUND)
    return readings, densities
