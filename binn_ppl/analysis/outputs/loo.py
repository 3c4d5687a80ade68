"""Whether a fit's draws will do for leave-one-out cross-validation."""

import numpy as np

from binn_ppl.analysis.fits.fitted import Fitted

# With fewer points than this to spare, sigma is too uncertain for a Gaussian's tails.
_FEWEST_SPARE_POINTS = 40

UNSOUND = (
    "These draws do not follow the posterior's tails, so LOO and comparisons by LOO would be "
    "wrong. Refit with preset='auto' and guide='nuts' for those."
)


def is_sound(fit: Fitted, densities: np.ndarray) -> bool:
    """Whether the points are enough, and no draw is far less likely than a true posterior's."""
    if fit.settings.guide == "nuts":
        return True
    if (leverage := fit.estimate.stats.get("leverage")) is None:
        return False
    total, parameters = densities.sum(axis=1), leverage.sum()
    # Twice the drop is chi-squared. This bound is beyond its 99.99th percentile.
    drop = np.median(total) - total.min() < 12 + 3 * np.sqrt(parameters)
    return bool(drop and len(fit.data) - parameters >= _FEWEST_SPARE_POINTS)
