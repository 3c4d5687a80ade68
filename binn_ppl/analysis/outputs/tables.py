"""A fit's numbers as tables."""

from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.quantities.quantity import Quantity

ENDS = ["estimate", "lower", "upper"]
SUFFIXES = {"estimate": "", "lower": "_lower", "upper": "_upper"}


def with_interval(fit: Fitted, rows: np.ndarray | None, level: float) -> list[float]:
    """The estimate and the ends of the interval of one number."""
    if rows is None:
        return [np.nan] * 3
    sampled = fit.curves.sampled(rows)
    return [float(x) for x in (sampled.estimate, *bands.interval(sampled, level))]


def summary(fit: Fitted, level: float = 0.95) -> pd.DataFrame:
    """Each quantity with its interval and its note."""
    bands.check_level(level)
    if level not in fit.summaries:
        fit.summaries[level] = table_of(fit, fit.quantities, level)
    return fit.summaries[level].copy()


def table_of(fit: Fitted, quantities: dict[str, Quantity], level: float) -> pd.DataFrame:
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
    return from_rows(rows, fit.band, level)


def from_rows(rows: dict[str, list[Any]], band: str, level: float) -> pd.DataFrame:
    """A summary, from each quantity's estimate, lower end, upper end and note."""
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*ENDS, "note"])
    table.attrs = {"band": band, "level": level}
    return table.rename_axis("quantity")


def starts(fit: FittedGrowth, level: float) -> pd.DataFrame:
    """Each series' level at the data's first time."""
    names = fit.data.series_names
    values = [with_interval(fit, fit.first_level(name), level) for name in names]
    return pd.DataFrame(values, pd.Index(names, name="series"), ENDS)


def quantity_columns(summary: pd.DataFrame | None, quantities: list[str]) -> dict[str, float]:
    """One fit's summary as one row: each quantity, and the ends of its interval."""
    ends = (pd.DataFrame(columns=ENDS) if summary is None else summary).to_dict()
    return {
        name + suffix: ends[end].get(name, np.nan)
        for name in quantities
        for end, suffix in SUFFIXES.items()
    }


def labelled(labels: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    """A row of a table, after its labels."""
    return {f"{name}_group" if name in row else name: x for name, x in labels.items()} | row


def history(fit: Fitted) -> pd.DataFrame:
    """The loss at each epoch or step."""
    losses, ensemble = fit.estimate.history, fit.settings.ensemble
    shape = next(iter(losses.values())).shape
    names = ["member", "epoch"] if ensemble else ["chain", "step"]
    index = pd.MultiIndex.from_product([range(n) for n in shape], names=names)
    table = pd.DataFrame({name: values.ravel() for name, values in losses.items()}, index)
    return table if ensemble or shape[0] > 1 else table.droplevel("chain")
