"""What a cell holds, and how numbers are spelt."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from enum import Enum
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError
from binn_ppl.reading.choices import Ambiguous

Cell = str | float | datetime.datetime | datetime.timedelta

SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "wk": 604800.0}
UNIT_WORDS = {
    word: unit
    for unit, words in {
        "ms": "ms",
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
        "wk": "wk week weeks",
    }.items()
    for word in words.split()
}

_UNIT = "|".join(sorted([*UNIT_WORDS, "m"], key=len, reverse=True))
NUMBER = re.compile(r"[+-]?(\d+([.,]\d+)*\.?|\d{1,3}([ ']\d{3})+([.,]\d+)?|[.,]\d+)([eE][+-]?\d+)?")
DURATION_PART = re.compile(rf"(\d+(?:[.,]\d+)?) ?({_UNIT})(?![a-z]),? ?", re.IGNORECASE)
DURATION = re.compile(rf"-?({DURATION_PART.pattern})+", re.IGNORECASE)
NAMED_TIME = re.compile(r"(day|week|hour) ?(\d+(?:[.,]\d+)?)", re.IGNORECASE)
CLOCK = re.compile(
    r"(?:(\d+)(?:\.| ?d(?:ays?)?,? ?))?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?([ap]m)?",
    re.IGNORECASE,
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    r"(\d{1,4}(?P<mark>[-/.])\d{1,2}(?P=mark)(\d{4}|\d{1,2})"
    rf"|\d{{1,2}}[- /.]+{_MONTH}[- /,]+\d{{2,4}}|{_MONTH} \d{{1,2}},? \d{{4}})"
    r"([T ,]+\d{1,2}:\d\d.*)?",
    re.IGNORECASE,
)
_DIGIT_OR_INFINITY = re.compile(r"\d|^\W*inf(inity)?$", re.IGNORECASE)
_WITH_UNIT = re.compile(rf"(?P<number>{NUMBER.pattern}) ?(?P<unit>%|[^\W\d_]+[23]?(/[^\W\d_]+)?)")
_BOUNDED = re.compile(rf"(?P<sign>[<>]=?|[\u2264\u2265]) ?(?P<number>{NUMBER.pattern})")
DEGREES = re.compile(r"-?\d+([.,]\d+)? ?[^\x00-\x7f]{1,3} ?C")
_MARKER = re.compile(
    r"n\.?/?[ad]\.?|nan|null|none|missing|over(flow)?|ovrflw|under|sat|invalid|err(or)?|#.*|\W+",
    re.IGNORECASE,
)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})


class Kind(Enum):
    """What a cell looks like. A marker is a common word for a missing value."""

    EMPTY, MARKER, TEXT, NUMBER, TIME = range(5)


def clean(cell: Any) -> Cell:
    """Any cell of a file, a workbook or a DataFrame as text, a number, a date or a duration."""
    if isinstance(cell, str):
        text = " ".join(cell.split())
        return text if text.isascii() and not text.startswith(("=", "'")) else _tidy(text)
    if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
        return ""
    if type(cell) is datetime.date:
        cell = datetime.datetime.combine(cell, datetime.time())
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.datetime | datetime.timedelta):
        # Excel shows a duration of a day or more as a date in January 1900.
        is_duration = isinstance(cell, datetime.datetime) and cell.year <= 1900 and cell.month == 1
        return cell - datetime.datetime(1899, 12, 31) if is_duration else cell  # type: ignore[operator]
    return float(cell) if isinstance(cell, Real) and not isinstance(cell, bool) else str(cell)


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY).strip()
    # Spreadsheets guard text as ="1.5" or '1.5, and type wide digits and narrow spaces.
    plain = unicodedata.normalize("NFKC", re.sub(r"""^="(.*)"$|^'""", r"\1", text))
    plain = re.sub(r"^\u2013", "-", plain)
    return plain if kind_of(plain) in (Kind.NUMBER, Kind.TIME) else text


@lru_cache(maxsize=1 << 16)
def kind_of(cell: Cell) -> Kind:
    """What a cleaned cell looks like."""
    if not isinstance(cell, str):
        return Kind.NUMBER if isinstance(cell, float) else Kind.TIME
    if not cell:
        return Kind.EMPTY
    if len(cell) > 60:
        return Kind.TEXT
    if cell.replace(".", "", 1).isdecimal():  # Nearly all are, and the patterns are slow.
        return Kind.NUMBER
    if any(pattern.fullmatch(cell) for pattern in (DATE, CLOCK, DURATION, NAMED_TIME)):
        return Kind.TIME
    if (
        NUMBER.fullmatch(cell)
        or _BOUNDED.fullmatch(cell)
        or (cell.endswith("%") and _WITH_UNIT.fullmatch(cell))
    ):
        return Kind.NUMBER
    return Kind.MARKER if _MARKER.fullmatch(cell) else Kind.TEXT


def is_quantity(cell: Cell) -> bool:
    """Whether a cell looks like a number or a time."""
    return kind_of(cell) in (Kind.NUMBER, Kind.TIME)


def is_absent(cell: Cell) -> bool:
    """Whether a cell stands for no value. Text with a digit may be a typo or a bound, so is not."""
    return kind_of(cell) is Kind.MARKER or not _DIGIT_OR_INFINITY.search(text_of(cell))


def could_be_a_value(cell: Cell) -> bool:
    """Whether a cell is a number, perhaps with a unit."""
    return kind_of(cell) is Kind.NUMBER or bool(_WITH_UNIT.fullmatch(text_of(cell)))


def text_of(cell: Cell) -> str:
    """A cell as a name. A workbook's 1.0 is the 1 that its author typed."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def decimal_mark(cells: Collection[Cell], likely: str | None) -> str:
    """The mark that ``cells`` show they use; ``likely`` if they could use either."""
    shown: dict[str, str] = {}
    doubtful = None
    for cell in cells:
        if not isinstance(cell, str) or kind_of(cell) is not Kind.NUMBER:
            continue
        cell = cell.lstrip("<>=\u2264\u2265 ")
        digits = re.split(r"[^\d.,+\-' ]", cell)[0].strip()
        marks = re.findall(r"[.,]", digits)
        if not marks:
            continue
        if not _GROUPED[marks[-1]].fullmatch(cell):
            shown.setdefault(marks[-1], cell)
        elif len(marks) > 1:
            shown.setdefault(_OTHER_MARK[marks[-1]], cell)
        elif marks[-1] != likely:
            doubtful = cell
    if len(shown) == 2:
        raise InputError(
            f"The numbers use two decimal marks, as in {shown['.']!r} and {shown[',']!r}. "
            "Write them all one way."
        )
    if not shown and doubtful:
        raise Ambiguous(
            f"{doubtful!r} could have a decimal mark or a thousands mark.",
            [{"decimal": mark} for mark in ".,"],
        )
    return next(iter(shown), likely or ".")


def _number(text: str, decimal: str) -> float | None:
    if not NUMBER.fullmatch(text):
        return None
    whole, _, fraction = re.sub(r"[ ']", "", text).partition(decimal)
    if _OTHER_MARK[decimal] in whole and not _GROUPED[_OTHER_MARK[decimal]].fullmatch(whole):
        return None
    try:
        return float(whole.replace(_OTHER_MARK[decimal], "") + ("." + fraction if fraction else ""))
    except ValueError:
        return None


def numbers(
    cells: Sequence[Cell], decimal: str, missing: Collection[str], place: Callable[[int], str]
) -> tuple[np.ndarray, Counter[str], np.ndarray]:
    """The cells as numbers; a count of each word that was taken as a missing value; and for each
    cell -1 if it is an upper bound such as <0.01, 1 if it is a lower one, and otherwise 0.
    """
    bounds = np.zeros(len(cells), int)
    values, words, units = np.full(len(cells), np.nan), Counter[str](), set()
    for index, cell in enumerate(cells):
        if cell == "":
            continue
        text = text_of(cell)
        if text in missing or is_absent(cell):
            words[text] += 1
            continue
        value = cell if isinstance(cell, float) else None
        if isinstance(cell, str):
            if cell[0] in "<>\u2264\u2265":
                bounds[index] = -1 if cell[0] in "<\u2264" else 1
                cell = cell[1:].removeprefix("=").strip()
            with_unit = None if NUMBER.fullmatch(cell) else _WITH_UNIT.fullmatch(cell)
            units.add(with_unit["unit"] if with_unit else "")
            value = _number(with_unit["number"] if with_unit else cell, decimal)
        if value is None or not np.isfinite(value) or len(units) > 1:
            raise InputError(
                f"{place(index)} holds {text!r}, which is not a finite number like the others. "
                f"Correct it, or leave it out with missing={text!r}."
            )
        values[index] = value
    return values, words, bounds
