"""A fit's numbers as tables."""

import numpy as np
import pandas as pd

from binn_ppl.analysis import bands, calibration
from binn_ppl.analysis.fitted import Fitted

ENDS = ["estimate", "lower", "upper"]


def with_interval(fit: Fitted, rows: np.ndarray | None, level: float) -> list[float]:
    """The estimate and the ends of the interval of one number."""
    if rows is None:
        return [np.nan] * 3
    sampled = fit.curves.sampled(rows)
    return [float(x) for x in (sampled.estimate, *bands.interval(sampled, level))]


def summary(fit: Fitted, level: float = 0.95) -> pd.DataFrame:
    """Each quantity with its interval and its note."""
    rows = {
        name: [*with_interval(fit, quantity.rows, level), quantity.note]
        for name, quantity in fit.quantities.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*ENDS, "note"])
    table.attrs = {"band": fit.band, "level": level}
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


def history(fit: Fitted) -> pd.DataFrame:
    """The loss at each epoch or step."""
    losses, ensemble = fit.estimate.history, fit.settings.ensemble
    shape = next(iter(losses.values())).shape
    names = ["member", "epoch"] if ensemble else ["chain", "step"]
    index = pd.MultiIndex.from_product([range(n) for n in shape], names=names)
    table = pd.DataFrame({name: values.ravel() for name, values in losses.items()}, index)
    return table if ensemble or shape[0] > 1 else table.droplevel("chain")
