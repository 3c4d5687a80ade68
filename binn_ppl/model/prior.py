"""How rough the multiscale law may be: the candidate priors that a fit averages over."""

from itertools import product

import numpy as np

from binn_ppl.model.networks import SKIP_WEIGHTS, UNIT_BANK, UNIT_READS_LOG

# All scales are multiples of the data's typical per-capita rate, so they hold in any units.
SKIP_SCALE = 3.0
_AMPLITUDES = np.geomspace(0.003, 3.0, 10)
# Each bank's amplitude as a share of the next broader one's: this sets the length scale.
_DECAYS = (0.03, 0.15, 0.4, 0.8)
# The relative amplitudes of the units that read u and those that read log u.
_BALANCES = ((1.0, 0.1), (0.7, 0.7), (0.1, 1.0))


def _scales(amplitude: float, decay: float, balance: tuple[float, float]) -> np.ndarray:
    hidden = amplitude * decay**UNIT_BANK * np.where(UNIT_READS_LOG, balance[1], balance[0])
    return np.concatenate([np.full(SKIP_WEIGHTS, SKIP_SCALE), hidden])


_GRID = list(product(_AMPLITUDES, _DECAYS, _BALANCES))
CANDIDATE_SCALES = np.array([_scales(*candidate) for candidate in _GRID])
CANDIDATE_LOG_PRIOR = np.array([-0.5 * (amplitude / 1.0) for amplitude, _, _ in _GRID])


def opening_weight_scale(rate: float) -> np.ndarray:
    """A moderately flexible prior, for use until the evidence has been weighed."""
    return rate * _scales(0.2, 0.4, (0.7, 0.7))
