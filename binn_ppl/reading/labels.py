"""Labels of series and conditions: their types and their spellings."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from binn_ppl.data.wells import well_position
from binn_ppl.errors import unknown
from binn_ppl.reading import headings
from binn_ppl.reading.spelling import text_of

NO_LABEL = "(none)"
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)?")
_NUMBER = re.compile(r"[+-]?(\d{1,15}([.,]\d*)?|[.,]\d+)([eE][+-]?\d{1,3})?")
_POWER = re.compile(r"(?:([\d.,]+) ?[x*\u00d7] ?)?10 ?(?:\^|\*\*) ?\(?([+-]?\d{1,3})\)?")
_SUPERSCRIPTS = "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
_PLAIN = str.maketrans(_SUPERSCRIPTS, "-0123456789")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([, ']000)+")


def typed(texts: pd.Series) -> np.ndarray:
    """Names of series as numbers, if all are plain ones and none would merge; else as text."""
    distinct = texts.unique()
    if all(_PLAIN_NUMBER.fullmatch(text) for text in distinct):
        numbers = {text: float(text.replace(",", ".")) for text in distinct}
        if len(set(numbers.values())) == len(distinct):
            values = texts.map(numbers).to_numpy(float)
            return values if (values % 1).any() else values.astype(int)
    return np.array(distinct, str)[pd.factorize(texts)[0]]


def number_of(text: str) -> float | None:
    """What a label says, if it is a number in any spelling: 0.1, 0,1, .1, 1E-01 or 10^-1."""
    text = re.sub(rf"[{_SUPERSCRIPTS}]+", lambda match: f"^{match[0]}", text).translate(_PLAIN)
    if power := _POWER.fullmatch(text):
        text = f"{power[1] or 1}e{power[2]}"
    if _THOUSANDS.fullmatch(text):
        text = re.sub(r"\D", "", text)
    number = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else np.inf
    return number if np.isfinite(number) else None


def _as_numbers(texts: pd.Series) -> dict[str, float] | None:
    """Each label's number, if all are numbers and not codes such as 007, or 1.9 and 1.10."""
    distinct, numbers = texts.unique(), {}
    for text in distinct:
        if (number := number_of(text)) is None:
            return None
        numbers[text] = number
    if headings.names_dose(str(texts.name)):
        return numbers
    tenth = (x for x in distinct if re.fullmatch(r"\d+[.,]10", x) and f"{x[:-2]}9" in numbers)
    return None if any(tenth) or any(re.match(r"0\d", x) for x in distinct) else numbers


def in_one_spelling(texts: pd.Series) -> pd.Series:
    """With each number as it is first written, so that 0.1 and 1E-01 make one condition."""
    given = texts[texts.map({x: x != "" and not headings.names_sterile(x) for x in texts.unique()})]
    if (numbers := _as_numbers(given)) is None:
        return texts
    first = {number: text for text, number in reversed(numbers.items())}
    return texts.map({x: first[numbers[x]] if x in numbers else x for x in texts.unique()})


def conditions(texts: pd.Series) -> np.ndarray:
    """Labels of groups as numbers, if all are; otherwise as text, where some may be empty."""
    if (numbers := _as_numbers(texts)) is None:
        return in_one_spelling(texts).replace("", NO_LABEL).to_numpy(str)
    values = texts.map(numbers).to_numpy(float)
    return values if (values % 1).any() or np.abs(values).max() > 1e15 else values.astype(int)


def of_each_series(labels: pd.DataFrame, series: np.ndarray) -> dict[str, dict[str, str]]:
    """By the name of each series, the labels that stay the same throughout every series."""
    codes, names = pd.factorize(series)
    first = np.unique(codes, return_index=True)[1]
    columns = {str(name): column.to_numpy(object) for name, column in labels.items()}
    steady = {name: x[first] for name, x in columns.items() if (x == x[first][codes]).all()}
    return {
        str(one): {name: x[k] for name, x in steady.items()}
        for k, one in enumerate(names.tolist())
        if steady
    }


def key_of(label: object) -> object:
    """What two spellings of one label share: A01 is A1, and 0.50 is 0,5."""
    text = text_of(float(label)) if isinstance(label, Real) else str(label).strip()
    number = None if re.match(r"0\d", text) else number_of(text)
    return well_position(text) or (text if number is None else number)


def matching(labels: pd.Series, wanted: Sequence[object], what: str) -> np.ndarray:
    """Which rows have one of the ``wanted`` labels. Each must occur."""
    keys = {label: key_of(label) for label in labels.unique()}
    for label in wanted:
        if key_of(label) not in keys.values():
            raise unknown(what, label, keys, most=12)
    chosen = set(map(key_of, wanted))
    return labels.isin([label for label, key in keys.items() if key in chosen]).to_numpy()


def renamed(
    wanted: Sequence[object], series: pd.Series, aliases: Mapping[str, str]
) -> list[object]:
    """The names of these series, where some may be given by another name that they go by."""
    known = set(map(key_of, series.unique())) if aliases else set()
    by_key = {key_of(old): new for old, new in aliases.items() if key_of(old) not in known}
    return [by_key.get(key_of(name), name) for name in wanted]
