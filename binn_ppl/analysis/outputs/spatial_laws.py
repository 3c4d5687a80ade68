"""The learned laws of profiles beside the classical ones."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import softmax

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.fits.classical import LawComparison
from binn_ppl.analysis.fits.space import FittedProfiles
from binn_ppl.analysis.outputs import profiles
from binn_ppl.errors import InputError
from binn_ppl.inference.mode.objective import Objective
from binn_ppl.inference.posterior.laplace import laplace
from binn_ppl.inference.space.classical import LAWS, fit_classical
from binn_ppl.inference.space.independence import following_the_readings
from binn_ppl.inference.space.search import settled
from binn_ppl.models.part import required
from binn_ppl.models.space.lag import time_lost

LEARNED = "learned"
# A law whose log evidence is within this of the best has real support too (Kass and Raftery).
_CLOSE = 3.0


@dataclass(frozen=True, repr=False)
class SpatialLawComparison(LawComparison):
    """Its ``table`` has each law's constants, and its log evidence less that of the best."""

    _fits: dict[str, FittedProfiles] = field(default_factory=dict)

    def growth_law(self, u: ArrayLike) -> xr.Dataset:
        """Each law's g(u)."""
        size = bands.grid("u", u)
        each = {name: ("u", fit.curves.rate(size)[0]) for name, fit in self._fits.items()}
        return xr.Dataset(each, {"u": size})

    def diffusivity(self, u: ArrayLike) -> xr.Dataset:
        """Each law's D(u)."""
        size = bands.grid("u", u)
        each = {name: ("u", fit.curves.diffusivity(size)[0]) for name, fit in self._fits.items()}
        return xr.Dataset(each, {"u": size})

    def trajectory(
        self,
        t: ArrayLike | None = None,
        *,
        position: ArrayLike | None = None,
        series: object = None,
    ) -> xr.Dataset:
        """Each law's u(x, t)."""
        fits = self._fits.items()
        return xr.Dataset(
            {k: profiles.trajectory(fit, t, position, series, 0.95)["estimate"] for k, fit in fits}
        )


def compare_laws(fit: FittedProfiles) -> SpatialLawComparison:
    """Each has the fit's noise model, and its own starts and wander."""
    if not fit.settings.solved:
        raise InputError("Profiles are compared with the classical laws under preset='auto'.")
    inputs, centre = fit.estimate.inputs, fit.estimate.centre
    objective = Objective(inputs, settings := replace(fit.settings, guide="delta"))
    objective = replace(objective, leverage=objective.at(centre).leverage)
    modes = {LEARNED: settled(objective, centre, None)}
    modes |= {name: fit_classical(name, inputs, settings) for name in LAWS}
    found = {name: following_the_readings(laplace(x, {}), x) for name, x in modes.items()}
    fits = {k: FittedProfiles(fit.data, settings, fit.scaling, x, {}) for k, x in found.items()}
    table = pd.DataFrame({name: _constants(fits[name]) for name in LAWS}).T.reindex(list(modes))
    evidence = np.array([mode.log_evidence for mode in modes.values()])
    table = table.assign(log_evidence=evidence - evidence.max(), weight=softmax(evidence))
    table = table.sort_values("log_evidence", ascending=False).rename_axis("law")
    plausible = [name for name in table.index[table["log_evidence"] > -_CLOSE] if name != LEARNED]
    verdict = (
        f"The data are consistent with {' and '.join(plausible)}."
        if plausible
        else f"The learned laws beat every classical one. The nearest is {table.index[1]}."
    )
    return SpatialLawComparison(table, plausible, verdict, {}, fits)


def _constants(fit: FittedProfiles) -> dict[str, float]:
    """Of g = r (1 - u / K), and D at u = K."""
    curves, unit = fit.curves, fit.scaling.value_unit
    rate, at_unit = curves.law(np.array([0, unit]))[0]
    capacity = unit * rate / (rate - at_unit)
    power = np.log2(np.divide(*curves.diffusivity(np.array([unit, unit / 2]))[0])).round()
    diffusivity = curves.diffusivity(np.array([unit]))[0, 0] * abs(capacity / unit) ** power
    lost = time_lost(required(curves.inputs.lag), curves.rows["lag"][:1])[0] * curves.has_delay
    return {"D": diffusivity, "r": rate, "K": capacity, "lag_time": lost * fit.scaling.time_unit}
