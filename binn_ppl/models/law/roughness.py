"""How rough the multiscale law may be: the candidate priors that a fit averages over."""

from itertools import product

import numpy as np

from binn_ppl.models.inputs import LawFrame
from binn_ppl.models.law.basis import SKIP_WEIGHTS, UNIT_BANK, UNIT_READS_LOG, unit_sizes

# All scales are multiples of the data's typical per-capita rate, so they hold in any units.
SKIP_SCALE = 3.0
_SWITCHED_OFF = 1e-4
_AMPLITUDES = np.geomspace(0.001, 3.0, 11)
# Each bank's amplitude as a share of the next broader one's: this sets the length scale.
_DECAYS = (0.03, 0.15, 0.4, 0.8)
# Whether the law mainly reads u, log u, or both.
_READS = ((True, False), (True, True), (False, True))
_SIDE_INPUT = 0.1


def _scales(amplitude: float, decay: float, reads: tuple[bool, bool]) -> np.ndarray:
    share = np.where(reads, 1 / np.sqrt(sum(reads)), _SIDE_INPUT)[UNIT_READS_LOG.astype(int)]
    skip = np.where([True, *reads], SKIP_SCALE, _SWITCHED_OFF)
    return np.concatenate([skip, amplitude * decay**UNIT_BANK * share])


_GRID = list(product(_AMPLITUDES, _DECAYS, _READS))
CANDIDATE_SCALES = np.array([_scales(*candidate) for candidate in _GRID])
# Even in the log of the amplitude, tailing off where wiggles would dwarf the law itself.
CANDIDATE_LOG_PRIOR = np.array([-2 * amplitude for amplitude, _, _ in _GRID])


def opening_weight_scale(rate: float) -> np.ndarray:
    """A moderately flexible prior, for use until the evidence has been weighed."""
    return rate * _scales(0.2, 0.4, (True, True))


def taper(frame: LawFrame) -> np.ndarray:
    """A factor on each prior SD. Where a law levels off, its sharp units must not bend it."""
    if frame.offset is None:
        return np.ones(SKIP_WEIGHTS + len(UNIT_BANK))
    size = np.maximum(unit_sizes(frame), 0)
    faded = np.maximum((size / (size + float(frame.offset))) ** 2, _SWITCHED_OFF)
    return np.concatenate([np.ones(SKIP_WEIGHTS), np.where(UNIT_BANK > 0, faded, 1)])


def levelled(frame: LawFrame, share: float) -> LawFrame:
    """``frame``, for a law that levels off below this share of the largest size."""
    frame = frame._replace(offset=share * np.exp(np.asarray(frame.log_high)))
    return frame._replace(weight_scale=frame.weight_scale * taper(frame))
