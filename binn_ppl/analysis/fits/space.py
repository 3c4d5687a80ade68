"""A finished estimate of profiles with its data, and what is worked out from the two once."""

from functools import cached_property
from typing import Any

import numpy as np

from binn_ppl.analysis.checks.space import run_checks
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.space import SpatialCurves
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.quantities.growth import noise_quantities
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.analysis.quantities.space import spatial_quantities
from binn_ppl.models.likelihood import stated_or
from binn_ppl.models.part import required

# Below this share of the largest size, too few cells are left to tell a law.
_FAINTEST = 0.03


class FittedProfiles(Fitted):
    """One state in space, with laws g and D that read it alone."""

    _evaluator = SpatialCurves
    curves: SpatialCurves

    def _checked(self) -> dict[str, str]:
        return run_checks(self.data, self.curves, self.values, self.quantities["diffusivity"])

    @cached_property
    def values(self) -> FittedValues:
        """Each series' own profiles at the data's points."""
        curves, series = self.curves, self.data.series_index
        fitted, sd = np.ones((2, len(series)))
        # Series by series, so that memory does not grow as points times draws.
        for rows in (np.flatnonzero(series == own) for own in np.unique(series)):
            fitted[rows] = curves.sampled(self._levels(rows)).estimate
            if self.settings.noise_parts:
                sd[rows] = curves.sampled(curves.sd(fitted[rows])).estimate
        noise = stated_or(curves.stated_sds, sd) if self.settings.noise_parts else None
        high = float(np.quantile(fitted, 0.99))
        support = max(float(fitted.min()), _FAINTEST * high), high
        counts = np.ones(len(series), bool)
        return FittedValues(fitted, noise, series, 0 * series, counts, 0, support, informed=fitted)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        found = spatial_quantities(self.curves, self.values.support)
        return found | noise_quantities(self.data, self.curves)

    def _levels(self, rows: np.ndarray) -> np.ndarray:
        data = self.data
        at = data.time[rows], required(data.position)[rows], data.series_index[rows]
        return self.curves.profile(*at, wandering=True)

    def readings(self, kind: Any, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        rows = np.arange(len(self.data)) if rows is None else rows
        levels, stated = self._levels(rows), self.curves.stated_sds
        return levels, stated_or(None if stated is None else stated[rows], self.curves.sd(levels))

    def span(self, start: int) -> tuple[float, float]:
        return self.data.time[self.data.series_index == start].min(), self.data.time.max()
