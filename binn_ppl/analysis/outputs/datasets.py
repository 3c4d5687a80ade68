"""A fit's curves with their bands, on the user's grid or a default one."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.errors import InputError

DEFAULT_GRID = 200
# Fewer new observations would make the ends of a 95% interval jitter.
PREDICTIVE_DRAWS = 2000


def trajectory(
    fit: Fitted, t: ArrayLike | None, level: float = 0.95, series: Any = None, state: int = 0
) -> xr.Dataset:
    """u(t) without the noise of the readings."""
    time, inside = times(fit, t, fit.start_of(series))
    sampled = fit.curves.sampled(fit.levels(time, series, state))
    return bands.dataset("trajectory", "t", time, sampled, inside, level, fit.band)


def predict(
    fit: Fitted, t: ArrayLike | None, level: float = 0.95, series: Any = None, state: int = 0
) -> xr.Dataset:
    """New observations: the trajectory's uncertainty and the noise together."""
    fit.need_noise_model("predict")
    time, inside = times(fit, t, fit.start_of(series))
    sampled = fit.predicted(time, series, state, PREDICTIVE_DRAWS)
    return bands.dataset("prediction", "t", time, sampled, inside, level, "predictive")


def times(fit: Fitted, t: ArrayLike | None, start: int) -> tuple[np.ndarray, np.ndarray]:
    """The grid, and which of its times the data cover."""
    first, last = fit.span(start)
    time = np.linspace(first, last, DEFAULT_GRID) if t is None else bands.grid("t", t)
    slack = 1e-9 * (last - first)
    return time, (time >= first - slack) & (time <= last + slack)


def growth_law(
    fit: FittedGrowth, u: ArrayLike | None, level: float = 0.95, series: Any = None
) -> xr.Dataset:
    """The per-capita growth rate g(u)."""
    fit = fit.of(fit.start_of(series))
    size = _sizes(fit, u)
    if fit.settings.solved and size.min() < min(fit.curves.baseline.min(), 0):
        raise InputError("The growth law has no value at a negative u. Give u >= 0.")
    return _along_size(fit, "growth_law", size, fit.rows(lambda c: c.rate(size)), level)


def noise_sd(
    fit: FittedGrowth, u: ArrayLike | None, level: float = 0.95, series: Any = None
) -> xr.Dataset:
    """The size of the noise, sigma(u)."""
    fit.need_noise_model("noise_sd")
    fit = fit.of(fit.start_of(series))
    size = _sizes(fit, u)
    return _along_size(fit, "noise_sd", size, fit.rows(lambda c: c.sd(size)), level)


def simulate(
    fit: FittedGrowth,
    t: ArrayLike | None,
    u0: float | None,
    level: float = 0.95,
    series: Any = None,
) -> xr.Dataset:
    """The learned ODE, solved from the fitted start, or from ``u0`` at the earliest of ``t``."""
    fit = fit.of(start := fit.start_of(series))
    time = times(fit, t, start)[0]
    least = fit.scaling.value_offset + fit.values.baseline
    if u0 is not None and not (np.size(u0) == 1 and least < bands.grid("u0", u0)[0]):
        raise InputError(f"u0 must be one number above {least:g}.")

    sampled = fit.curves.sampled(
        fit.simulated(time, None if u0 is None else bands.grid("u0", u0)[0], start)
    )
    (low, high), living = fit.values.living_support, sampled.estimate - fit.values.baseline
    inside = (living >= 0.99 * low) & (living <= 1.01 * high)
    return bands.dataset("simulation", "t", time, sampled, inside, level, fit.band)


def _sizes(fit: FittedGrowth, u: ArrayLike | None) -> np.ndarray:
    return fit.values.levels(DEFAULT_GRID) if u is None else bands.grid("u", u)


def _along_size(
    fit: FittedGrowth, name: str, size: np.ndarray, rows: np.ndarray, level: float
) -> xr.Dataset:
    low, high = fit.values.support
    inside = (size >= low) & (size <= high)
    return bands.dataset(name, "u", size, fit.curves.sampled(rows), inside, level, fit.band)
