"""How the recorded points sit in the fitted noise."""

import numpy as np
import pandas as pd

from binn_ppl.analysis.curves import Curves
from binn_ppl.analysis.outline import Outline
from binn_ppl.data.growth import GrowthData
from binn_ppl.data.split import SPLIT_NAMES, TRAIN


def _splits(data: GrowthData, curves: Curves) -> np.ndarray:
    return np.array(SPLIT_NAMES)[curves.estimate.stats.get("role", np.full(len(data), TRAIN))]


def residuals(data: GrowthData, curves: Curves, outline: Outline) -> pd.DataFrame:
    """The data with the columns split, fitted, residual and, given a noise model, standardised."""
    table = data.to_frame()[["time", "value", "series"]].assign(
        split=_splits(data, curves), fitted=outline.fitted, residual=data.value - outline.fitted
    )
    return (
        table if outline.sd is None else table.assign(standardised=table["residual"] / outline.sd)
    )


def coverage(data: GrowthData, curves: Curves, outline: Outline) -> pd.DataFrame:
    """Shares within 1 and 2 sigma. In an ensemble each member has its own curve and sigma.

    The row ``paper`` is the paper's measure: member k against all points of series k.
    """
    fitted, sd = outline.fitted[None], outline.sd
    if curves.settings.ensemble:
        fitted = curves.level(data.time)
        sd = curves.sd(fitted)
    distance = np.abs(data.value - fitted) / sd
    splits = _splits(data, curves)
    parts = {name: distance[:, splits == name] for name in SPLIT_NAMES} | {"all": distance}
    points = {name: part.shape[1] for name, part in parts.items()}
    if curves.settings.ensemble:
        series = curves.estimate.stats["member"] % len(data.series_names)
        own = data.series_index[None] == series[:, None]
        parts["paper"], points["paper"] = distance[own], own.any(axis=0).sum()
    rows = {
        name: (np.mean(part <= 1), np.mean(part <= 2), points[name])
        for name, part in parts.items()
        if part.size
    }
    columns = ["within_1_sd", "within_2_sd", "points"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("split")
