"""What a careful user does by hand: subtract the blank, and slide a window along the logarithm."""

from collections.abc import Collection

import numpy as np
import pandas as pd

# The window is an hour or five readings, whichever is longer. Fainter readings are mostly noise.
HOURS, READINGS, FAINTEST = 1.0, 5, 0.01


def window_rates(table: pd.DataFrame, sterile: Collection = ()) -> pd.Series:
    """Each series' steepest slope, above the sterile wells' start, or else the lowest of all."""
    table = table.sort_values("time")
    wells = table.groupby("series")
    starts = wells["value"].first()
    background = starts[list(sterile)].median() if len(sterile) else starts.min()
    return pd.Series({name: steepest(x["time"], x["value"] - background) for name, x in wells})


def steepest(time: pd.Series, size: pd.Series) -> float:
    width = max(READINGS, round(HOURS / time.diff().median()) + 1)
    log_size = np.log(size.where(size > FAINTEST))
    return (log_size.rolling(width).cov(time) / time.rolling(width).var()).max()
