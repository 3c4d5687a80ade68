"""A fit's curves with their bands, on the user's grid or a default one."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis import bands, predictive, simulation
from binn_ppl.analysis.curves import NEW, Curves, Sampled
from binn_ppl.analysis.fitted import Fitted
from binn_ppl.errors import InputError
from binn_ppl.models.assembly import assemble

_DEFAULT_GRID = 200
# Fewer new observations would make the ends of a 95% interval jitter.
_PREDICTIVE_DRAWS = 2000


def trajectory(
    fit: Fitted, t: ArrayLike | None, level: float = 0.95, series: Any = None
) -> xr.Dataset:
    """u(t) without noise."""
    time = _times(fit, t)
    rows = fit.rows(lambda curves: curves.level(time, fit.start_of(series)))
    return _along_time(fit, "trajectory", time, fit.curves.sampled(rows), level)


def growth_law(
    fit: Fitted, u: ArrayLike | None, level: float = 0.95, series: Any = None
) -> xr.Dataset:
    """The per-capita growth rate g(u)."""
    fit = fit.of(fit.start_of(series))
    size = _sizes(fit, u)
    if fit.curves.inputs.background is None and size.min() < assemble(fit.settings).law.lowest_size:
        raise InputError("The growth law has no value at a negative u. Give u >= 0.")
    return _along_size(fit, "growth_law", size, fit.rows(lambda c: c.rate(size)), level)


def noise_sd(
    fit: Fitted, u: ArrayLike | None, level: float = 0.95, series: Any = None
) -> xr.Dataset:
    """The size of the noise, sigma(u)."""
    fit.need_noise_model("noise_sd")
    fit = fit.of(fit.start_of(series))
    size = _sizes(fit, u)
    return _along_size(fit, "noise_sd", size, fit.rows(lambda c: c.sd(size)), level)


def simulate(
    fit: Fitted, t: ArrayLike | None, u0: float | None, level: float = 0.95, series: Any = None
) -> xr.Dataset:
    """The learned ODE, solved from the fitted start, or from ``u0`` at the earliest of ``t``."""
    time = _times(fit, t)
    fit = fit.of(fit.start_of(series))
    least = fit.scaling.value_offset + fit.outline.baseline
    if u0 is not None and not (np.size(u0) == 1 and least < bands.grid("u0", u0)[0]):
        raise InputError(f"u0 must be one number above {least:g}.")

    def solved(curves: Curves) -> np.ndarray:
        if u0 is None:
            start = simulation.fitted_start(curves, fit.data, fit.start_of(series))
        else:
            living = bands.grid("u0", u0)[0] - curves.baseline
            start = time.min(), living if curves.inputs.background is None else living.clip(1e-300)
        return curves.baseline[:, None] + simulation.simulate(curves, time, *start)

    sampled = fit.curves.sampled(fit.rows(solved))
    (low, high), living = fit.outline.living_support, sampled.estimate - fit.outline.baseline
    inside = (living >= 0.99 * low) & (living <= 1.01 * high)
    return bands.dataset("simulation", "t", time, sampled, inside, level, fit.band)


def predict(
    fit: Fitted, t: ArrayLike | None, level: float = 0.95, series: Any = None
) -> xr.Dataset:
    """New observations: the trajectory's uncertainty and the noise together."""
    fit.need_noise_model("predict")
    time = _times(fit, t)
    start = NEW if series is None and fit.curves.varies else fit.start_of(series)
    rows, sds = fit.curves.readings(time, start)
    draws = predictive.new_observations(fit.curves, rows, sds, _PREDICTIVE_DRAWS)
    sampled = Sampled(fit.curves.sampled(rows).estimate, draws)
    return _along_time(fit, "prediction", time, sampled, level).assign_attrs(band="predictive")


def _times(fit: Fitted, t: ArrayLike | None) -> np.ndarray:
    if t is None:
        return np.linspace(fit.data.time.min(), fit.data.time.max(), _DEFAULT_GRID)
    return bands.grid("t", t)


def _sizes(fit: Fitted, u: ArrayLike | None) -> np.ndarray:
    return fit.outline.levels(_DEFAULT_GRID) if u is None else bands.grid("u", u)


def _along_time(
    fit: Fitted, name: str, time: np.ndarray, sampled: Sampled, level: float
) -> xr.Dataset:
    inside = (time >= fit.data.time.min()) & (time <= fit.data.time.max())
    return bands.dataset(name, "t", time, sampled, inside, level, fit.band)


def _along_size(
    fit: Fitted, name: str, size: np.ndarray, rows: np.ndarray, level: float
) -> xr.Dataset:
    low, high = fit.outline.support
    inside = (size >= low) & (size <= high)
    return bands.dataset(name, "u", size, fit.curves.sampled(rows), inside, level, fit.band)
