"""A fit's numbers as tables."""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from binn_ppl.analysis import bands, calibration
from binn_ppl.analysis.fitted import Fitted
from binn_ppl.analysis.predictive import exact_points
from binn_ppl.analysis.quantity import Quantity
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models.settings import Settings

ENDS = ["estimate", "lower", "upper"]


class AnyFit(Protocol):
    """What the fits of growth and of a system have in common."""

    @property
    def curves(self) -> Any: ...

    @property
    def estimate(self) -> Estimate: ...

    @property
    def settings(self) -> Settings: ...


def with_interval(fit: AnyFit, rows: np.ndarray | None, level: float) -> list[float]:
    """The estimate and the ends of the interval of one number."""
    if rows is None:
        return [np.nan] * 3
    sampled = fit.curves.sampled(rows)
    return [float(x) for x in (sampled.estimate, *bands.interval(sampled, level))]


def summary(fit: Fitted, level: float = 0.95) -> pd.DataFrame:
    """Each quantity with its interval and its note."""
    return table_of(fit, fit.quantities, level)


def table_of(fit: AnyFit, quantities: dict[str, Quantity], level: float) -> pd.DataFrame:
    """These quantities, as `summary` gives the fit's."""
    rows = {}
    for name, quantity in quantities.items():
        estimate, lower, upper = with_interval(fit, quantity.rows, level)
        rows[name] = [
            estimate if quantity.has_estimate else np.nan,
            0.0 if quantity.bound == "upper" else lower,
            np.inf if quantity.bound == "lower" else upper,
            quantity.note,
        ]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*ENDS, "note"])
    table.attrs = {"band": fit.settings.band, "level": level}
    return table.rename_axis("quantity")


def starts(fit: Fitted, level: float) -> pd.DataFrame:
    """Each series' level at the data's first time."""
    names = fit.data.series_names
    start = np.array([fit.start_of(name) for name in names])
    rows = fit.curves.level(np.full(len(names), fit.data.time.min()), start)
    values = [with_interval(fit, column, level) for column in rows.T]
    return pd.DataFrame(values, pd.Index(names, name="series"), ENDS)


def residuals(fit: Fitted) -> pd.DataFrame:
    """Each point with its fitted level and its residual."""
    return calibration.residuals(fit.data, fit.curves, fit.outline)


def point_uses(fit: Fitted) -> np.ndarray:
    """How the fit used each point: as "data", as "censored", or "left out"."""
    count = len(fit.data)
    inexact = np.where(fit.estimate.inputs.mask[:count], "censored", "left out")  # type: ignore[index]
    return np.where(exact_points(fit.curves, count), "data", inexact)


def history(fit: AnyFit) -> pd.DataFrame:
    """The loss at each epoch or step."""
    losses, ensemble = fit.estimate.history, fit.settings.ensemble
    shape = next(iter(losses.values())).shape
    names = ["member", "epoch"] if ensemble else ["chain", "step"]
    index = pd.MultiIndex.from_product([range(n) for n in shape], names=names)
    table = pd.DataFrame({name: values.ravel() for name, values in losses.items()}, index)
    return table if ensemble or shape[0] > 1 else table.droplevel("chain")
