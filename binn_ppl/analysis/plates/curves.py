"""Fitted curves as long tables, for a spreadsheet or another plotting tool."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import datasets
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.compiling import small_matrices
from binn_ppl.progress import on_all_cores

COLUMNS = ["curve", "t", "u", "estimate", "lower", "upper"]
_GRID, USUAL_LEVEL = 60, 0.95


def coarse_curves(fit: FittedGrowth, level: float) -> dict[str, xr.Dataset]:
    """The trajectory along t, and the growth law and the noise law along the supported u."""
    if fit.drawn is not None and level == USUAL_LEVEL:
        return fit.drawn
    time = np.linspace(fit.data.time.min(), fit.data.time.max(), _GRID)
    size = fit.values.levels(_GRID)
    curves = [datasets.trajectory(fit, time, level)]
    if "no_growth" not in fit.flags:
        curves.append(datasets.growth_law(fit, size, level))
        curves += [datasets.noise_sd(fit, size, level)] if fit.settings.noise_parts else []
    fit.forget()
    return {curve.attrs["curve"]: curve.drop_vars("draws") for curve in curves}


def coarse_curves_of_groups(
    experiment: FittedGroups, level: float = USUAL_LEVEL
) -> dict[Any, dict[str, xr.Dataset]]:
    """The same for every group that has a fit. The report draws them too."""

    def work() -> dict[Any, dict[str, xr.Dataset]]:
        with small_matrices():
            found = on_all_cores(
                lambda fit, _: coarse_curves(fit, level), list(experiment.fits.values())
            )
        return dict(zip(experiment.fits, found, strict=True))

    return experiment.remembered(("curves", level), work)


def curves_of(fit: FittedGrowth, level: float) -> pd.DataFrame:
    return pd.DataFrame(_columns(coarse_curves(fit, level)))


def curves_of_groups(experiment: FittedGroups, level: float) -> pd.DataFrame:
    """Each group's curves, after its labels."""
    tables, curves = [], coarse_curves_of_groups(experiment, level)
    for group in experiment.groups:
        if group.key in curves:
            labels = {f"{k}_group" if k in COLUMNS else k: x for k, x in group.labels.items()}
            tables.append(pd.DataFrame(labels | _columns(curves[group.key])))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)


def _columns(curves: dict[str, xr.Dataset]) -> dict[str, np.ndarray]:
    each, absent = [curve.variables for curve in curves.values()], np.full(_GRID, np.nan)
    return {"curve": np.repeat(list(curves), _GRID)} | {
        name: np.concatenate([own[name].values if name in own else absent for own in each])
        for name in COLUMNS[1:]
    }
