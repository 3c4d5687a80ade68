"""Fitted curves as long tables, for a spreadsheet or another plotting tool."""

import numpy as np
import pandas as pd
import xarray as xr

from binn_ppl.analysis import functions
from binn_ppl.analysis.batch import Batch
from binn_ppl.analysis.fitted import Fitted

COLUMNS = ["curve", "t", "u", "estimate", "lower", "upper"]
_GRID = 60


def curves_of(fit: Fitted, level: float) -> pd.DataFrame:
    """The trajectory along t, and the growth law and the noise law along the supported u."""
    time = np.linspace(fit.data.time.min(), fit.data.time.max(), _GRID)
    size = fit.outline.levels(_GRID)
    curves = [functions.trajectory(fit, time, level)]
    if "no_growth" not in fit.flags:
        curves.append(functions.growth_law(fit, size, level))
        curves += [functions.noise_sd(fit, size, level)] if fit.settings.noise_parts else []
    return pd.concat([_long(curve) for curve in curves], ignore_index=True)


def _long(curve: xr.Dataset) -> pd.DataFrame:
    columns = {name: curve[name].to_numpy() if name in curve else np.nan for name in COLUMNS[1:]}
    return pd.DataFrame({"curve": curve.attrs["curve"]} | columns)


def curves_of_groups(batch: Batch, level: float) -> pd.DataFrame:
    """The same for every group that has a fit, after its labels."""
    tables = []
    for group in batch.groups:
        if group.key in batch.fits:
            table = curves_of(batch.fits[group.key], level)
            labels = {f"{k}_group" if k in COLUMNS else k: x for k, x in group.labels.items()}
            tables.append(pd.DataFrame(labels | dict(table.items())))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
