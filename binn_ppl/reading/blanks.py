"""Blanks: series that hold only medium, and what is subtracted for them."""

from numbers import Real

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError, listing
from binn_ppl.reading import labels as labelling
from binn_ppl.reading import reporters
from binn_ppl.reading.headings import names_blank
from binn_ppl.reading.measurements import Measurements
from binn_ppl.reading.selection import keeping, steady_curves

# As shares of the cultures' rise: what a blank may gain on the calmest one, and on its own start.
_BEYOND_THE_OTHERS, _BEYOND_DRIFT = 0.02, 0.1
# In SDs of a reading. A smaller rise may be noise.
_CLEAR = 5


def less_blank(found: Measurements, blank: Real | list) -> tuple[Measurements, float, float]:
    """Subtract a number, or the mean of some series. Also gives the amount, and their spread."""
    if isinstance(blank, Real):
        amount = float(blank)
        if not np.isfinite(amount):
            raise InputError(f"The blank must be a finite number, not {blank}.")
        notes = [*found.notes, f"Blank: subtracted {amount:g}."]
        return found._replace(value=found.value - amount, notes=notes), amount, 0.0
    if not blank:
        return found, 0.0, 0.0
    is_blank = labelling.matching(
        found.series, labelling.renamed(blank, found.series, found.aliases), "blank series"
    )
    readings = pd.DataFrame({"time": found.time, "value": found.value})[is_blank].dropna()
    if readings.empty:
        raise InputError("The blank series have no values. Name others, or give blank= a number.")
    curves = {
        name: rows.groupby("time")["value"].mean()
        for name, rows in readings.groupby(found.series, sort=False)
    }
    sound, notes = _sound(curves, found, is_blank)
    if not sound:
        note = "Blank: none is left, so nothing was subtracted."
        return keeping(found._replace(notes=[*found.notes, *notes]), ~is_blank, note), 0.0, 0.0
    background = np.mean([np.interp(found.time, x.index, x) for x in sound.values()], axis=0)
    note = f"Blank: subtracted the mean of {listing(sound)}, and left them out."
    corrected = found._replace(value=found.value - background, notes=[*found.notes, *notes])
    corrected = reporters.less_blanks(corrected, found.series.isin(sound).to_numpy())
    spread = np.std([x.median() for x in sound.values()], ddof=1) if len(sound) > 1 else 0.0
    return keeping(corrected, ~is_blank, note), float(background.mean()), float(spread)


def _sound(
    blanks: dict[str, pd.Series], found: Measurements, is_blank: np.ndarray
) -> tuple[dict[str, pd.Series], list[str]]:
    """The blanks that were read and stayed sterile, and notes that name the others."""
    unread = [name for name, curve in blanks.items() if not curve.any()]
    steady = steady_curves(found)
    cultures = [np.ptp(steady[name]) for name in found.series[~is_blank].unique() if name in steady]
    growth = np.quantile(cultures, 0.9) if cultures else np.inf
    rises = {x: steady[x].max() - steady[x].iloc[0] for x in blanks if x not in unread}
    drift = min(rises.values(), default=0.0)

    def grows(name: str) -> bool:
        noise = np.median(np.abs(np.diff(blanks[name]))) if len(blanks[name]) > 1 else 0.0
        # Drift befalls all blanks alike, and does not double the medium's reading.
        alone = rises[name] - drift > max(_BEYOND_THE_OTHERS * growth, drift)
        doubles = rises[name] > max(_BEYOND_DRIFT * growth, abs(steady[name].iloc[0]))
        return (alone or doubles) and rises[name] > _CLEAR * min(noise, growth / 100)

    grown = list(filter(grows, rises))
    notes = [
        f"Warning: the blank {name!r} grows, by {rises[name]:.3g}, so it is left out. It may be "
        "contaminated, or be the wrong well."
        for name in grown
    ]
    sound = {name: blanks[name] for name in rises if name not in grown}
    return sound, notes + [_all_zeros(unread)] * bool(unread)


def _all_zeros(names: list[str]) -> str:
    return f"Left out: {listing(names)} (a blank that is all zeros, and so was not read)."


def without_placeholders(found: Measurements) -> Measurements:
    """Bioscreen writes a column "Blank" of zeros, whether or not any was read."""
    if not (names := _called_blank(found)):
        return found
    read = set(found.series[np.nan_to_num(found.value) != 0])
    unread = [x for x in found.series[found.value == 0].unique() if x in names and x not in read]
    return keeping(found, ~found.series.isin(unread).to_numpy(), _all_zeros(unread))


def with_blanks_noticed(found: Measurements) -> Measurements:
    """Point out series that are called blanks, by the file or by its map."""
    found = without_placeholders(found)
    if not (names := _called_blank(found)):
        return found
    note = (
        f"Note: {listing(names)} may be blank, and is kept as a series. If each series is fitted "
        "alone, sterile ones show the background of the rest."
    )
    return found._replace(notes=[*found.notes, note])


def _called_blank(found: Measurements) -> list[str]:
    """Those series, unless all of them are."""
    names = [name for name in found.series.unique() if names_blank(name)]
    for column in found.labels:
        called = [label for label in found.labels[column].unique() if names_blank(label)]
        names += found.series[found.labels[column].isin(called)].unique().tolist()
    names = list(dict.fromkeys(names))
    return names if len(names) < found.series.nunique() else []
