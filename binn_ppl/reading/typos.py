"""A label that was typed in two ways within one series."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from binn_ppl.data.labels import look_alikes


def typos(labels: pd.DataFrame, by: list[str], time: np.ndarray) -> Iterator[tuple[str, int, str]]:
    """The column, the row and the usual spelling of each. ``by`` names the series.

    Two spellings that are read at the same times are two series, such as genotypes r and R.
    """
    for name in labels:
        for alike in look_alikes(labels[name].unique()):
            rows = labels[labels[name].isin(alike)]
            others = [other for other in by if other != name]
            for _, own in rows.groupby(others) if others else [((), rows)]:
                counts = own[name].value_counts()
                if len(counts) > 1 and own[name].groupby(time[own.index]).nunique().max() == 1:
                    yield name, int((own[name] == counts.index[-1]).idxmax()), counts.index[0]
