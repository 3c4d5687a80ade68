"""A fit's curves with their bands, on the user's grid or a default one."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.curves import bands, predictive, simulation
from binn_ppl.analysis.curves.draws import NEW, Sampled
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.paths import gained, wandered
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.errors import InputError
from binn_ppl.models.assembly import assemble

DEFAULT_GRID = 200
# Fewer new observations would make the ends of a 95% interval jitter.
PREDICTIVE_DRAWS = 2000


def trajectory(
    fit: Fitted, t: ArrayLike | None, level: float = 0.95, series: Any = None, state: int = 0
) -> xr.Dataset:
    """u(t) without the noise of the readings."""
    time, inside = times(fit, t, start := fit.start_of(series))

    def taken(curves: Curves) -> np.ndarray:
        return curves.level(time, start, state) + gained(
            curves, time, start, fit.culture_of(series)
        )

    sampled = fit.curves.sampled(fit.rows(taken))
    return bands.dataset("trajectory", "t", time, sampled, inside, level, fit.settings.band)


def predict(
    fit: Fitted, t: ArrayLike | None, level: float = 0.95, series: Any = None, state: int = 0
) -> xr.Dataset:
    """New observations: the trajectory's uncertainty and the noise together."""
    fit.need_noise_model("predict")
    time, inside = times(fit, t, start := fit.start_of(series))
    curves, culture = fit.curves, fit.culture_of(series)
    start = NEW if series is None and curves.varies else start
    rows, sds = curves.readings(time, start, state)
    if curves.inputs.process is not None:
        wander = gained(curves, time, start, NEW if culture is None else culture)
        rows, sds = rows + wander, curves.noise(curves.living(time, start) + wander)
    draws = predictive.new_observations(curves, rows, sds, state, PREDICTIVE_DRAWS)
    sampled = Sampled(curves.sampled(rows).estimate, draws)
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
    if fit.curves.inputs.background is None and size.min() < assemble(fit.settings).law.lowest_size:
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

    def solved(curves: Curves) -> np.ndarray:
        if u0 is None:
            first, living = _fitted_start(curves, fit.data.time.min(), start)
        else:
            first, living = time.min(), bands.grid("u0", u0)[0] - curves.baseline
            living = living if curves.inputs.background is None else living.clip(1e-300)

        def grown(at: np.ndarray) -> np.ndarray:
            return simulation.simulate(curves, at, first, living[:, None], u0 is None)[:, 0]

        wander: Any = 0.0
        if curves.inputs.process is not None:
            since = fit.data.time.min() if u0 is None else first
            wander = wandered(curves, time, grown, since, lagging=u0 is None)
        return curves.baseline[:, None] + grown(time) * np.exp(wander)

    sampled = fit.curves.sampled(fit.rows(solved))
    (low, high), living = fit.values.living_support, sampled.estimate - fit.values.baseline
    inside = (living >= 0.99 * low) & (living <= 1.01 * high)
    return bands.dataset("simulation", "t", time, sampled, inside, level, fit.settings.band)


def _fitted_start(curves: Curves, first: float, start: int) -> tuple[float, np.ndarray]:
    """The time, and rows of the size, from which a simulation sets out by default."""
    if (anchors := curves.inputs.anchors) is None:
        levels = curves.level(np.array([first]))[:, 0]
        # As in the paper, all members set out from their mean.
        return first, np.full_like(levels, levels.mean()) if curves.settings.ensemble else levels
    # The same solution as from the first time, but well conditioned even after a long lag.
    time = curves.scaling.time_out([anchors.time[0 if curves.varies else start]])
    sizes = curves.grown(np.append(time, first) if curves.inputs.process else time, start)
    # After much wandering, a draw's anchor may lie past its plateau. The first size is then surer.
    surer = int(np.log(np.maximum(sizes, 1e-300)).std(axis=0).argmin())
    return (time[0], first)[surer], sizes[:, surer]


def _sizes(fit: FittedGrowth, u: ArrayLike | None) -> np.ndarray:
    return fit.values.levels(DEFAULT_GRID) if u is None else bands.grid("u", u)


def _along_size(
    fit: FittedGrowth, name: str, size: np.ndarray, rows: np.ndarray, level: float
) -> xr.Dataset:
    low, high = fit.values.support
    inside = (size >= low) & (size <= high)
    return bands.dataset(
        name, "u", size, fit.curves.sampled(rows), inside, level, fit.settings.band
    )
