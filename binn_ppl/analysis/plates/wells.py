"""Quantities well by well, and whether the wells on a plate's edge differ from the others."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.data.wells import plate_shape, well_position

MAPPED = ("max_growth_rate", "peak_value", "inflection_time", "area_under_curve")
_FEWEST_ON_EACH_SIDE, _RARE, _SLIGHT = 4, 0.005, 0.03


class EdgeEffect(NamedTuple):
    """The outer wells' quantity, as a multiple of the inner ones' under the same conditions."""

    quantity: str
    ratio: float


def by_well(experiment: FittedGroups) -> pd.DataFrame:
    """Each well's plate, place, condition, status and `MAPPED`. Empty, if series are no wells."""
    rows = []
    for group in experiment.groups:
        fit, labels = experiment.fits.get(group.key), dict(group.labels)
        names = group.data.series_names if group.data else [labels.get("series")]
        labels.pop("series", None)
        for name in names:
            plate, well = _plate_and_well(name)
            if (position := well_position(well)) is None:
                if group.data:
                    return pd.DataFrame()
                continue
            row = {"plate": plate, "well": well, "row": position[0], "column": position[1]}
            row |= {"condition": str(labels), "status": experiment.status(group.key)}
            row |= dict.fromkeys(MAPPED, np.nan)
            if fit is not None:
                own = fit.own_quantities(fit.start_of(name))
                known = [k for k in MAPPED if own[k].rows is not None and own[k].has_estimate]
                row |= {k: float(fit.curves.sampled(np.asarray(own[k].rows))[0]) for k in known}
            rows.append(row)
    table = pd.DataFrame(rows)
    sound = len(table) > 1 and not table.duplicated(["plate", "row", "column"]).any()
    return table if sound else pd.DataFrame()


def _plate_and_well(name: object) -> tuple[str, str]:
    """With several plates, a series is named for both."""
    plate, _, well = str(name).rpartition(", ")
    return plate, well


def edge_effects(wells: pd.DataFrame) -> list[EdgeEffect]:
    """By a t test of the outer ring against the rest, within each condition."""
    if wells.empty:
        return []
    rows, columns = plate_shape(wells["row"].max(), wells["column"].max())
    outer = wells["row"].isin([0, rows - 1]) | wells["column"].isin([0, columns - 1])
    found = []
    for name in ("max_growth_rate", "peak_value"):
        grew = wells[name] > 0
        both = pd.DataFrame({"outer": outer[grew] * 1.0, "log": np.log(wells.loc[grew, name])})
        within = both.groupby(wells.loc[grew, "condition"])
        edge, value = (both - within.transform("mean")).to_numpy().T
        degrees = len(both) - within.ngroups - 1
        if edge @ edge < _FEWEST_ON_EACH_SIDE / 2 or degrees < 2:
            continue
        effect = edge @ value / (edge @ edge)
        error = np.sqrt(np.sum((value - effect * edge) ** 2) / degrees / (edge @ edge))
        if abs(effect) > _SLIGHT and 2 * stdtr(degrees, -abs(effect) / max(error, 1e-12)) < _RARE:
            found.append(EdgeEffect(name, float(np.exp(effect))))
    return found
