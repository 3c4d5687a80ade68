"""A fit's events, given or found, each with its amount."""

import pandas as pd

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs.tables import with_interval

_COLUMNS = ["time", "kind", "amount", "lower", "upper", "series", "duration", "found"]


def events(fit: FittedGrowth, level: float = 0.95) -> pd.DataFrame:
    """A row for each, in the order of time."""
    bands.check_level(level)
    rows = [[t, kind, *with_interval(fit, x, level), *rest] for t, kind, x, *rest in fit.events()]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.sort_values("time", kind="stable", ignore_index=True)
