"""A forecast of readings that the fit was not shown."""

from numbers import Real

import numpy as np
import pandas as pd

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.refitting import fit_growth
from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import datasets
from binn_ppl.compiling import small_matrices
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, warn
from binn_ppl.inference.estimation import estimate


def validate(fit: Fitted, holdout: float, level: float) -> pd.DataFrame:
    """See `Fit.validate`."""
    fit.need_noise_model("validate")
    bands.check_level(level)
    if not (isinstance(holdout, Real) and 0 < holdout < 1):
        raise InputError(f"holdout must be between 0 and 1, such as 0.3, not {holdout!r}.")
    data, times = fit.data, np.unique(fit.data.time)
    cut = times[-max(min(round(holdout * len(times)), len(times) - 1), 1)]
    later = (data.time >= cut) & (data.time <= _foreseeable(fit, times[times < cut][-1]))
    if not later.any():
        raise InputError(
            f"An event comes just before time {cut:g}, and a forecast of growth follows no events. "
            "Give another holdout."
        )
    early = _refitted(fit, data.select(data.time < cut))
    for sentence in (x for code, x in early.flags.items() if code not in fit.flags):
        warn(f"Without the readings from time {cut:g} on: {sentence}")

    table = pd.DataFrame({"series": data.series, "time": data.time, "value": data.value})
    if data.state is not None:
        table.insert(1, "state", data.state)
    parts = []
    for (series, *state), own in table[later].groupby(list(table.columns[:-2]), sort=False):
        name = series if series in early.data.series_names else None
        output = early.state_of(*state or [None]) if isinstance(early, FittedSystem) else 0
        band = datasets.predict(early, own["time"], level, name, output)
        parts.append(own.assign(**{x: band[x].to_numpy() for x in ("estimate", "lower", "upper")}))
    table = pd.concat(parts).sort_index()
    # A censored reading says only on which side of its value the truth lay.
    bound = data.censored[table.index]
    table["held"] = ((table["lower"] <= table["value"]) | (bound > 0)) & (
        (table["value"] <= table["upper"]) | (bound < 0)
    )
    return table.reset_index(drop=True)


def _foreseeable(fit: Fitted, since: float) -> float:
    """Until when. A system's forecast follows its events, and a culture's does not."""
    if isinstance(fit, FittedSystem) or fit.data.events is None:
        return np.inf
    times = fit.data.events["time"].to_numpy()
    return float(times[times >= since].min(initial=np.inf))


def _refitted(fit: Fitted, data: GrowthData) -> Fitted:
    settings = fit.settings.for_refitting()
    with small_matrices():
        if settings.system is None:
            return fit_growth(data, settings, None)
        return FittedSystem(data, settings, *estimate(data, settings, None))
