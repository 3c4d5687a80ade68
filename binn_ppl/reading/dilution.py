"""Samples that were diluted before they were counted or read."""

import re

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError
from binn_ppl.reading import headings
from binn_ppl.reading.labels import number_of
from binn_ppl.reading.measurements import Measurements
from binn_ppl.reading.selection import label_column

_RATIO = re.compile(r"1 ?(?::|/|in) ?(\S+)")


def _factors(texts: pd.Series) -> np.ndarray:
    """By how much each sample was diluted: 1000 for 1000, 0.001 and 1:1000. NaN for no number."""

    def factor(text: str) -> float:
        number = number_of(match[1] if (match := _RATIO.fullmatch(text)) else text)
        return np.nan if number is None else number

    found = texts.map({text: factor(text) for text in texts.unique()}).to_numpy(float)
    shares = np.all((found > 0) & (found <= 1), where=np.isfinite(found))
    return 1 / found if shares else found


def undiluted(found: Measurements, column: str | bool | None) -> Measurements:
    """Multiplied by the ``column``. By default, values that plainly need that are refused."""
    if column is None:
        _check_not_needed(found)
    if not column:
        return found
    texts = label_column(found, str(column), "dilution")
    factors, read = _factors(texts), np.isfinite(found.value)
    if (wrong := read & ~(factors >= 1)).any():
        raise InputError(
            f"At time {found.time[wrong][0]:g}, {texts.name!r} holds {texts[wrong].iloc[0]!r}, "
            "which is no dilution. Write each as 1000, or each as 0.001; an undiluted sample is 1."
        )
    # No colonies on a plate means fewer than one in that much of the culture.
    none = (found.value == 0) & np.all(found.value % 1 == 0, where=read)
    notes = [f"Dilution: each value was multiplied by its {texts.name!r}."]
    notes += [f"Censored: {none.sum()} counts of 0 are at most 1 colony."] * bool(none.any())
    return found._replace(
        value=np.where(none, 1, found.value) * factors,
        censored=np.where(none, -1, found.censored),
        notes=[*found.notes, *notes],
    )


def _check_not_needed(found: Measurements) -> None:
    for name in filter(headings.names_dilution, found.labels):
        factors = np.abs(_factors(found.labels[name]))
        known = (found.value > 0) & (factors > 0)
        time, factors, value = found.time[known], factors[known], found.value[known]
        if len(set(factors)) < 2:
            continue
        # A dilution series has all its dilutions from the start. Samples take theirs as they go.
        late = pd.Series(time).groupby(factors).min().max() > time.min() + np.ptp(time) / 10
        if late and np.polyfit(np.log(factors), np.log(value), 1)[0] < 0.5:
            raise InputError(
                f"{name!r} changes with time, and the values do not rise with it, so they seem to "
                f"be those of the diluted samples. Give dilution={name!r} to multiply them by it, "
                "or dilution=False if that is done."
            )
