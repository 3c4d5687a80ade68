"""A fit of profiles in format 3, which read its largest rate in several ways."""

import numpy as np

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.space import SpatialCurves
from binn_ppl.analysis.fits.space import FittedProfiles
from binn_ppl.export.legacy.draws import largest


class _OldCurves(SpatialCurves):
    def fastest(self, size: np.ndarray, known: np.ndarray) -> np.ndarray:
        estimate, draws = self.sampled(rates := self.law(size))
        error = np.ptp(bands.quantiles(draws, [0.16, 0.84]), axis=0) / 2
        return largest(rates, estimate, error, known, known[None])[0]


class OldProfiles(FittedProfiles):
    _evaluator = _OldCurves
