"""Times in all their spellings: numbers, 600s, 24:14:16 and dates."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError
from binn_ppl.reading import spelling
from binn_ppl.reading.choices import Ambiguous
from binn_ppl.reading.spelling import SECONDS_IN, UNIT_WORDS, Cell, Kind, kind_of, text_of

CLOCK_FORMATS = ("h:mm", "mm:ss")
# A spreadsheet stores a date as a count of days. This one is in 1954.
_FIRST_SERIAL_DATE = 20_000
# Seconds since 1970 lie between these from 1989 to 2096. Some clocks count in smaller ticks.
_UNIX_SECONDS, _UNIX_TICKS = (6e8, 4e9), {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_NUMERIC_DATE = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)(?!\d)(.*)")


class Times(NamedTuple):
    """Parsed times, with NaN where there is none, their unit if known, and how they were read."""

    values: np.ndarray
    unit: str
    how: str = ""
    clock: bool = False


def unit_in(name: str) -> str:
    """The time unit that a heading states, if it states exactly one."""
    units = {UNIT_WORDS.get(word) for word in re.findall(r"[a-z]+", name.lower())} - {None}
    return str(units.pop()) if len(units) == 1 else ""


def parse_times(
    cells: Sequence[Cell], heading: str, decimal: str, form: str | None, place: Callable[[int], str]
) -> Times:
    """Read a column of times. Numbers keep their unit; the rest become hours, or whole days."""
    rows = [i for i, cell in enumerate(cells) if not spelling.is_absent(cell)]
    given, values = [cells[i] for i in rows], np.full(len(cells), np.nan)
    is_dated = re.search("date|datum", heading, re.IGNORECASE) is not None
    if is_dated and not form and all(re.fullmatch(r"(19|20)\d{6}", text_of(c)) for c in given):
        form = "%Y%m%d"
    if (form and form not in CLOCK_FORMATS) or any(_is_date(cell) for cell in given):
        stamps = _dates(given, form, lambda i: place(rows[i]))
        hours = ((stamps - stamps.min()) / pd.Timedelta(hours=1)).to_numpy()
        unit = "h" if (hours % 24).any() else "d"
        values[rows] = hours * SECONDS_IN["h"] / SECONDS_IN[unit]
        return Times(values, unit, f"dates, counted from {stamps.min().tz_localize(None)}")
    if all(kind_of(cell) is not Kind.TIME for cell in given):
        values[rows], _, bounds = spelling.numbers(given, decimal, (), lambda i: place(rows[i]))
        if bounds.any():
            row = rows[int(np.flatnonzero(bounds)[0])]
            raise InputError(
                f"{place(row)} holds {cells[row]!r}, which is no one time. Correct it."
            )
        if is_dated and rows and values[rows].min() > _FIRST_SERIAL_DATE:
            return Times(values - values[rows].min(), "d", "spreadsheet dates, from the first")
        return _since_1970(values, unit_in(heading)) or Times(values, unit_in(heading))

    clocks = [match for cell in given if (match := spelling.CLOCK.fullmatch(text_of(cell)))]
    short = [match for match in clocks if not (match[1] or match[4] or match[5])]
    if short and form is None:
        form = _short_clock_format(short, clocks, heading)
    for row, cell in zip(rows, given, strict=True):
        seconds = _seconds(cell, form)
        if seconds is None:
            raise InputError(
                f"{place(row)} holds {text_of(cell)!r}, which is not a time like the others. "
                "Correct it, or remove that row."
            )
        values[row] = seconds
    in_days = not clocks and all(unit_in(text_of(cell)) in ("d", "wk") for cell in given)
    unit = "d" if in_days and not np.any(values[rows] % SECONDS_IN["d"]) else "h"
    return Times(
        values / SECONDS_IN[unit], unit, f"written like {text_of(given[-1])!r}", bool(clocks)
    )


def _since_1970(values: np.ndarray, unit: str) -> Times | None:
    """Unix times as hours from the first."""
    first, last = np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)
    for name, ticks in _UNIX_TICKS.items():
        if (
            unit in ("", name)
            and _UNIX_SECONDS[0] < first / ticks <= last / ticks < _UNIX_SECONDS[1]
        ):
            origin = pd.Timestamp(int(first / ticks), unit="s")
            hours = (values - first) / ticks / SECONDS_IN["h"]
            return Times(hours, "h", f"dates since 1970, counted from {origin} UTC")
    return None


def _short_clock_format(short: list[re.Match], clocks: list[re.Match], heading: str) -> str:
    # Some readers write 59:00 and then 1:00:00.
    if len(short) < len(clocks) and all(match in short or int(match[2]) > 0 for match in clocks):
        return "mm:ss"
    for form in CLOCK_FORMATS:
        if form in heading.lower():
            return form
    raise Ambiguous(
        f"The time {short[-1][0]!r} could be hours and minutes, or minutes and seconds.",
        [{"time_format": form} for form in CLOCK_FORMATS],
    )


def _seconds(cell: Cell, form: str | None) -> float | None:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    text = text_of(cell)
    if match := spelling.CLOCK.fullmatch(text):
        days, first, second, third = (
            float((part or "0").replace(",", ".")) for part in match.groups()[:4]
        )
        if match[5]:
            first = first % 12 + 12 * (match[5].lower() == "pm")
        elif form == "mm:ss" and not (match[1] or match[4]):
            return 60 * first + second
        return 86400 * days + 3600 * first + 60 * second + third
    if match := spelling.NAMED_TIME.fullmatch(text):
        text = match[2] + match[1]
    if spelling.DURATION.fullmatch(text):
        total = sum(
            float(amount.replace(",", ".")) * SECONDS_IN[UNIT_WORDS.get(word.lower(), "min")]
            for amount, word in spelling.DURATION_PART.findall(text)
        )
        return -total if text.startswith("-") else total
    return 0.0 if text == "0" else None


def _is_date(cell: Cell) -> bool:
    return isinstance(cell, datetime.datetime) or bool(spelling.DATE.fullmatch(text_of(cell)))


def _dates(cells: list[Cell], form: str | None, place: Callable[[int], str]) -> pd.DatetimeIndex:
    texts = [text_of(cell) for cell in cells]
    if form:
        try:
            readings = [pd.to_datetime(texts, format=form, errors="coerce", utc=True)]
        except (ValueError, re.error) as error:
            raise InputError(f"time_format={form!r} is not a date format: {error}") from error
    else:
        # Each order is tried on the whole column, so that no two dates are read differently.
        texts = [text if _is_date(cell) else "" for text, cell in zip(texts, cells, strict=True)]
        readings = [
            pd.to_datetime(
                [_iso(t, day_first) for t in texts], format="mixed", errors="coerce", utc=True
            )
            for day_first in (True, False)
        ]
    whole = [reading for reading in readings if not reading.isna().any()]
    if not whole:
        bad = int(min(readings, key=lambda reading: reading.isna().sum()).isna().argmax())
        raise InputError(
            f"{place(bad)} holds {text_of(cells[bad])!r}, which is not a date like the others. "
            "Correct it, or give the format, such as time_format='%d/%m/%Y %H:%M'."
        )
    if not (whole[0] - whole[0].min()).equals(whole[-1] - whole[-1].min()):
        example = texts[int((whole[0] != whole[-1]).argmax())]
        raise Ambiguous(
            f"The date {example!r} could have the day or the month first.",
            [{"time_format": form} for form in _formats_like(example)],
            "Give its format as time_format=, in the codes of Python's strptime.",
        )
    return whole[0]


def _formats_like(date: str) -> list[str]:
    """The formats of this date with the day first, and with the month first."""
    if (match := _NUMERIC_DATE.fullmatch(date)) is None:
        return []
    mark, year = date[len(match[1])], "%Y" if len(match[3]) == 4 else "%y"
    noon = re.search(r"[ap]m", match[4], re.IGNORECASE)
    clock = re.sub(r"[ap]m", "%p", match[4], flags=re.IGNORECASE)
    for code in ("%I" if noon else "%H", "%M", "%S"):
        clock = re.sub(r"\d+", code, clock, count=1)
    return [mark.join([*order, year]) + clock for order in (("%d", "%m"), ("%m", "%d"))]


def _iso(text: str, day_first: bool) -> str:
    match = _NUMERIC_DATE.fullmatch(text)
    if not match:
        return text
    day, month = (match[1], match[2]) if day_first else (match[2], match[1])
    year = match[3] if len(match[3]) == 4 else datetime.datetime.strptime(match[3], "%y").year
    return f"{year}-{month:0>2}-{day:0>2}{match[4]}" if int(month) <= 12 else ""


def past_midnight(hours: np.ndarray) -> np.ndarray:
    """One series' times of day, in file order, with a day added each time the clock turns over."""
    steps = np.diff(hours)
    back = steps < 0
    if not back.any() or back.all() or hours.max() >= 24:
        return hours
    if (steps[back] + 24).max() > 3 * np.median(steps[~back]) or back.mean() > 1 / 3:
        return hours
    return hours + 24 * np.concatenate([[0], np.cumsum(back)])
