"""From draws to intervals, and the shape in which curves and tables are handed out."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.curves.draws import Sampled, quantiles
from binn_ppl.errors import InputError, warn

# Levels that span more than this factor are laid out on a log scale.
WIDE_RANGE = 500


def grid(name: str, given: ArrayLike) -> np.ndarray:
    """A user's number or numbers as a one-dimensional array."""
    problem = InputError(f"{name} must be a finite number, or a flat and non-empty list of them.")
    try:
        values = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError) as error:
        raise problem from error
    if values.ndim != 1 or len(values) == 0 or not np.isfinite(values).all():
        raise problem
    return values


def spanning(low: float, high: float, count: int) -> np.ndarray:
    """Levels from ``low`` to ``high``: evenly spaced, or geometrically over a wide range."""
    return spaced(low, high, count, log_scale=high > WIDE_RANGE * low > 0)


def spaced(low: float, high: float, count: int, log_scale: bool) -> np.ndarray:
    """Levels from ``low`` to ``high``, evenly spaced on a linear or a log scale."""
    return np.geomspace(low, high, count) if log_scale else np.linspace(low, high, count)


def check_level(level: float) -> None:
    """Refuse what is no probability."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")


def interval(sampled: Sampled, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The central interval of the draws, stretched if need be to hold the estimate."""
    check_level(level)
    ends = [(1 - level) / 2, (1 + level) / 2]
    lower, upper = quantiles(sampled.draws, ends)
    return np.minimum(lower, sampled.estimate), np.maximum(upper, sampled.estimate)


def dataset(
    name: str,
    dimension: str,
    values: np.ndarray,
    sampled: Sampled,
    supported: np.ndarray,
    level: float,
    band: str,
) -> xr.Dataset:
    """One curve, as every curve method returns it."""
    lower, upper = interval(sampled, level)
    broken = ~np.isfinite(sampled.draws).all(axis=0) | ~np.isfinite(sampled.estimate)
    if broken.any():
        warn(
            f"The {name} is not finite in some draws, first at {dimension} = "
            f"{values[broken][0]:g}. Stay nearer to the range that the data cover.",
        )
    return xr.Dataset(
        {
            "estimate": (dimension, sampled.estimate),
            "lower": (dimension, lower),
            "upper": (dimension, upper),
            "draws": (("draw", dimension), sampled.draws),
        },
        coords={dimension: values, "supported": (dimension, supported)},
        attrs={"curve": name, "level": level, "band": band},
    )


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A table's numbers as text, to four figures, with a dash for a missing one."""

    def text(cell: object) -> object:
        if isinstance(cell, float):
            return "-" if np.isnan(cell) else f"{cell:.4g}"
        return cell

    return table.map(text).rename_axis(
        index=None if table.index.nlevels == 1 else table.index.names
    )


def amount(ends: Iterable[float], its_unit: str = "") -> str:
    """An estimate and its interval, or a bound."""
    estimate, lower, upper = ends
    after = f" {its_unit}" * bool(its_unit)
    if np.isnan(estimate):
        if upper == np.inf:
            return f"at least {lower:.3g}{after}"
        return "-" if np.isnan(upper) else f"at most {upper:.3g}{after}"
    if np.isnan(lower):
        return f"{estimate:.3g}{after}"
    span = f"at least {lower:.3g}" if upper == np.inf else f"{lower:.3g} to {upper:.3g}"
    return f"{estimate:.3g}{after} ({span})"
