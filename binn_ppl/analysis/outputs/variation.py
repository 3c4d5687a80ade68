"""How much the series differ from each other, and each series' own quantities."""

import numpy as np
import pandas as pd

from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import tables
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.models.options import EFFECTS

_TIMES, _OF_DRIFT = 60, "what the process noise adds up to"
_ALIKE = "the series differ by no more than noise"
_TOO_FEW = "it takes two series or more, with several points each"


def variation(fit: FittedGrowth, level: float) -> pd.DataFrame:
    """The SD between series of the log of each effect, with its interval."""
    rows = dict.fromkeys(EFFECTS, Quantity(None, "not in the model"))
    rows |= dict.fromkeys(fit.settings.effects, Quantity(None, _TOO_FEW))
    for name, spread in fit.spreads().items():
        rows[name] = spread._replace(note=_ALIKE if spread.bound else _OF_DRIFT * (name == "drift"))
    return tables.table_of(fit, rows, level).rename_axis("effect")


def factors(fit: FittedGrowth) -> dict[str, np.ndarray]:
    """Draws of each series' start, rate and size over the typical one's, along (draw, series)."""
    each = [fit.factors(fit.start_of(name)) for name in fit.data.series_names]
    rows = {
        x: np.column_stack([own[x] for own in each]) for x in fit.settings.effects if x != "drift"
    }
    return {name: fit.curves.sampled(own).draws for name, own in rows.items()}


def by_series(fit: FittedGrowth, level: float) -> pd.DataFrame:
    """A row for each series. The noise law is common to all."""
    names, points = fit.data.series_names, np.bincount(fit.data.series_index)
    starts, rows = [fit.start_of(name) for name in names], {}
    for start in dict.fromkeys(starts):
        quantities = fit.own_quantities(start)
        rows[start] = tables.quantity_columns(
            tables.table_of(fit, quantities, level), list(quantities)
        )
    table = pd.DataFrame([rows[start] for start in starts])
    return pd.concat([pd.DataFrame({"series": names, "points": points}), table], axis=1)


def scatter_between(fit: FittedGrowth) -> tuple[np.ndarray, np.ndarray]:
    """The typical level through time, and the SD of the series' true levels about it."""
    time = np.linspace(fit.data.time.min(), fit.data.time.max(), _TIMES)
    typical, new = fit.curves.level(time, fit.values.typical_start), fit.newcomers(time)
    spread = np.ptp(np.quantile(new - typical, [0.16, 0.84], axis=0), axis=0) / 2
    return fit.curves.sampled(typical).estimate, spread
