"""Which further measurements would narrow a quantity most.

The posterior's draws of the quantity and of each possible reading are taken to be jointly Normal in
their ranks (a Gaussian copula). The best ones then follow without any refit. The width that they
would leave is found by approximate Bayesian computation (Beaumont, Zhang and Balding, 2002).
"""

from copy import copy
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.draws import median, quantiles
from binn_ppl.analysis.fits.culture import FittedCulture
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import datasets
from binn_ppl.analysis.quantities.culture import far_capacity
from binn_ppl.data import limits
from binn_ppl.errors import InputError, unknown
from binn_ppl.inference.culture.draws import normals

_SIZES, _TIMES, _MOST_CANDIDATES = 20, 100, 2000
# A width is the median over this many outcomes, each told by so many mixtures of its readings.
_OUTCOMES, _DIRECTIONS = 60, 8
# The variance with which one reading tells the logarithm of its own sigma.
_OF_LOG_SIGMA = 0.5


def next_measurements(
    fit: Fitted, name: str, times: Any, starts: Any, count: int, level: float, **of: Any
) -> pd.DataFrame:
    """See `Fit.next_measurements`. ``of`` holds the series and the state to measure."""
    bands.check_level(level)
    if fit.settings.ensemble:
        raise InputError("The members of an ensemble are no posterior. Fit with guide='normal'.")
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"count must be a whole number of at least 1, not {count!r}.")
    if isinstance(fit, FittedCulture):
        # Once it is read, a change that nothing foretold is no noise. So it is left out.
        fit = copy(fit)
        fit.curves = copy(fit.curves)
        fit.curves.may_change = False
    targets = _targets(fit, name)
    options, levels = _candidates(fit, times, starts, **of)
    limits.enforce(count, _TIMES, "measurements to choose", "Ask for fewer.")
    levels = np.nan_to_num(levels, nan=np.inf).clip(-1e30, 1e30)
    sds = fit.curves.sd(levels, of["state"]) if fit.settings.system else fit.curves.sd(levels)
    # A reading tells its level, and by its miss a little of sigma.
    told = fit.curves.sampled(np.hstack([levels, np.log(sds + 1e-300)])).draws
    noise = np.append(median(sds) ** 2, np.full(len(options), _OF_LOG_SIGMA))

    best = _chosen(targets, told, noise / np.maximum(_spread(told) ** 2, 1e-12 * noise), count)
    columns = np.column_stack([best, best + len(options)]).ravel()
    shocks = normals(fit.settings.seed, 8, len(told), len(columns))
    read = _scores(told[:, columns] + np.sqrt(noise[columns]) * shocks)
    widths = [_width(targets, read[:, : 2 * (k + 1)], level) for k in range(count)]
    return options.iloc[best].reset_index(drop=True).assign(width=np.minimum.accumulate(widths))


def _chosen(targets: np.ndarray, told: np.ndarray, noise: np.ndarray, count: int) -> np.ndarray:
    """One at a time. Each shrinks the scores by Potter's update, as in a Kalman filter."""
    of_targets, of_told = (_scores(x) / np.sqrt(len(x)) for x in (targets, told))
    weights, chosen = _spread(targets), []
    for _ in range(count):
        gains = weights @ ((of_targets.T @ of_told) ** 2 / (np.sum(of_told**2, axis=0) + noise))
        chosen.append(best := int(gains.reshape(2, -1).sum(axis=0).argmax()))
        for column in (best, best + len(noise) // 2):
            along = of_told[:, [column]].copy()
            variance = np.sum(along**2) + noise[column]
            gain = along / (variance + np.sqrt(variance * noise[column]))
            of_targets, of_told = (x - gain @ (along.T @ x) for x in (of_targets, of_told))
    return np.array(chosen)


def _width(targets: np.ndarray, read: np.ndarray, level: float) -> float:
    """The median outcome's. For each, the draws that read most alike are adjusted by regression."""
    scores, ordered, each = _scores(targets), np.sort(targets, axis=0), []
    axes, lengths, _ = np.linalg.svd(read, full_matrices=False)
    near = (axes * lengths)[:, :_DIRECTIONS]
    for outcome in near[:_OUTCOMES]:
        alike = np.argsort(np.abs(near - outcome) @ lengths[:_DIRECTIONS] ** 2)
        alike = alike[: max(len(near) // 5, 2 * _DIRECTIONS)]
        design = np.insert(near[alike] - outcome, 0, 1, axis=1)
        slopes = np.linalg.lstsq(design, scores[alike])[0]
        left = (scores[alike] - design @ slopes) / np.sqrt(1 - len(slopes) / len(alike))
        shares = ndtr(slopes[0] + quantiles(left, [(1 - level) / 2, (1 + level) / 2]))
        ends = np.take_along_axis(ordered, (shares * (len(ordered) - 1)).round().astype(int), 0)
        each.append(np.mean(ends[1] - ends[0]))
    return float(np.median(each))


def _spread(draws: np.ndarray) -> np.ndarray:
    """For a Normal it is the SD."""
    return np.diff(quantiles(draws, ndtr(np.array([-1.0, 1.0])).tolist()), axis=0)[0] / 2


def _scores(draws: np.ndarray) -> np.ndarray:
    """Those of a standard Normal that have each column's ranks."""
    return ndtri((pd.DataFrame(draws).rank().to_numpy() - 0.5) / len(draws))


def _targets(fit: Fitted, name: str) -> np.ndarray:
    """Along (draw, target). The law is many targets, across the sizes that were seen."""
    names = [*fit.quantities, *["growth_law"] * isinstance(fit, FittedGrowth)]
    if name not in names:
        raise unknown("quantity", name, names)
    if name == "growth_law":
        return datasets.growth_law(fit, fit.values.levels(_SIZES))["draws"].to_numpy()  # type: ignore[arg-type]
    rows = fit.quantities[name].rows
    if (
        name == "carrying_capacity"
        and isinstance(fit, FittedCulture)
        and "no_growth" not in fit.flags
    ):
        rows = far_capacity(fit.curves)
    if rows is None or np.ptp(rows) == 0:
        raise InputError(
            f"This fit has no interval of {name} to narrow: {fit.quantities[name].note}."
        )
    return fit.curves.sampled(rows).draws[:, None]


def _candidates(
    fit: Fitted, times: ArrayLike | None, starts: ArrayLike | None, series: Any, state: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each possible measurement, and rows of its level."""
    first, last = fit.span(fit.start_of(series))
    time = (
        np.linspace(first, 2 * last - first, _TIMES)
        if times is None
        else bands.grid("times", times)
    )
    sizes = np.zeros(0) if starts is None else bands.grid("starts", starts)
    limits.enforce(
        len(time) * (1 + len(sizes)), _MOST_CANDIDATES, "candidates", "Give fewer times."
    )
    new = series is None and isinstance(fit, FittedGrowth) and fit.curves.varies
    levels = [fit.newcomers(time) if new else fit.levels(time, series, state)]  # type: ignore[attr-defined]
    for u0 in sizes:
        run = datasets.simulate(fit, np.append(min(first, time.min()), time), u0, series=series)  # type: ignore[arg-type]
        levels.append(run["draws"].to_numpy()[:, 1:])
    table = pd.DataFrame({"time": np.tile(time, len(levels))})
    if len(sizes):
        table["start"] = np.repeat([np.nan, *sizes], len(time))
    return table, np.hstack(levels)
