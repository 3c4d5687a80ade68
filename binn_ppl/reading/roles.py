"""Which column is the time, which are values, and which name the series. It never guesses."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from binn_ppl.data.wells import well_position
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.reading import headings, smoothness
from binn_ppl.reading.choices import Ambiguous
from binn_ppl.reading.spelling import DEGREES, Cell, Kind, kind_of, text_of
from binn_ppl.reading.tables import Table

A_STATISTIC = "a statistic of other columns"


def locate(name: object, names: Sequence[str], option: str) -> int:
    """The position of a column that the user named, allowing for case and a unit in brackets."""
    for form in (str, lambda text: text.strip().casefold(), headings.bare):
        matches = [k for k, known in enumerate(names) if form(known) == form(str(name))]
        if len(matches) == 1:
            return matches[0]
    raise unknown(f"{option} column", name, names, most=12)


def share(column: Sequence[Cell], kind: Kind) -> float:
    """The share of the cells with content that are of this kind."""
    kinds = Counter[Kind]()
    for cell, count in Counter(column).items():
        kinds[kind_of(cell)] += count
    return kinds[kind] / max(kinds.total() - kinds[Kind.EMPTY] - kinds[Kind.MARKER], 1)


def cells_at(table: Table, column: int, rows: np.ndarray) -> list[Cell]:
    """A column's cells in these rows."""
    cells = table.columns[column]
    return cells if len(rows) == len(cells) else [cells[row] for row in rows]


def texts_at(table: Table, column: int, rows: np.ndarray) -> list[str]:
    """The same as text."""
    cells = cells_at(table, column, rows)
    texts = {cell: text_of(cell) for cell in set(cells)}
    return list(map(texts.__getitem__, cells))


def sort_columns(
    table: Table, taken: set[int], rows: np.ndarray
) -> tuple[list[int], list[int], dict[int, str]]:
    """Split the free columns into numbers, labels, and those left out with the reason."""
    numeric, labels, left_out = [], [], {}
    for k, name in enumerate(table.names):
        if k in taken:
            continue
        cells = cells_at(table, k, rows)
        absent = {cell for cell in set(cells) if kind_of(cell) in (Kind.EMPTY, Kind.MARKER)}
        filled = [cell for cell in cells if cell not in absent] if absent else cells
        unnamed = bool(table.header) and not table.heading(k)
        if unnamed and not filled:
            continue
        in_degrees = filled and all(DEGREES.fullmatch(text_of(cell)) for cell in filled[:5])
        if any(headings.is_temperature(row[k]) for row in table.header) or (in_degrees and unnamed):
            left_out[k] = "a temperature"
        elif (
            headings.is_counter(name)
            or _counts_readings(name, cells)
            or (_counts_rows(cells) and not headings.measure_in(name))
        ):
            left_out[k] = "row numbers"
        elif (
            headings.time_rank(name) == 2
            or (table.turned and headings.names_days(name))
            or _looks_like_time(cells)
        ):
            left_out[k] = "another time"
        elif not _looks_numeric(name, filled):
            labels.append(k)
        elif unnamed:
            left_out[k] = "numbers without a heading"
        else:
            numeric.append(k)
    statistics = [k for k in numeric if table.sums_up(k)]
    if len(statistics) < len(numeric):
        left_out |= dict.fromkeys(statistics, A_STATISTIC)
    return [k for k in numeric if k not in left_out], labels, left_out


def _looks_like_time(cells: list[Cell]) -> bool:
    # Labels such as "1d" or "24 h" repeat; times mostly differ.
    return share(cells, Kind.TIME) > 0.5 and len(set(cells)) > len(cells) / 2


def _looks_numeric(name: str, filled: list[Cell]) -> bool:
    """Under a heading such as weight, "12 mg" is a number too. Under any other it is a label."""
    if not filled or share(filled, Kind.NUMBER) >= 0.5:
        return True
    with_digits = sum(bool(re.match(r"[<>+\-.,]?\d", text_of(cell))) for cell in filled)
    return bool(headings.measure_in(name)) and 2 * with_digits >= len(filled)


def _counts_readings(name: str, cells: list[Cell]) -> bool:
    """A column headed Reading may hold the readings, or their numbers."""
    return headings.numbers_readings(name) and _counts_rows(list(set(cells)))


def _counts_rows(cells: list[Cell]) -> bool:
    if len(cells) < 4 or not all(text.isascii() and text.isdigit() for text in map(text_of, cells)):
        return False
    numbers = np.sort([float(text_of(cell)) for cell in cells])
    return bool(numbers[0] <= 2 and (np.diff(numbers) == 1).all())


def is_long(time: np.ndarray) -> bool:
    """Whether times repeat, as they do when each row is one measurement."""
    return len(np.unique(time)) <= 0.75 * len(time)


def split_numeric(
    table: Table, numeric: list[int], rows: np.ndarray, time: np.ndarray, long: bool
) -> tuple[list[int], list[int]]:
    """Tell measurements from numbers that are labels, such as a replicate or a dose."""

    def is_label(k: int) -> bool:
        name = table.names[k]
        if headings.names_dilution(name):
            return True
        if headings.measure_in(name) or len(set(cells_at(table, k, rows))) > len(rows) / 2:
            return False
        cells = pd.Series(texts_at(table, k, rows))
        if long and cells.nunique() == 1 and len(numeric) > 1:
            return True
        named = headings.names_series(name) or headings.names_design(name)
        # A heading such as "rep 2" is one replicate's values, not a column of replicate numbers.
        if named and not re.search(r"\d", name):
            in_runs = (cells == cells.shift()).mean() >= 0.6
            if long or in_runs or (name.isalpha() and cells.str.isdigit().all()):
                return True
        return long and cells.groupby(time).agg(lambda same: tuple(sorted(same))).nunique() == 1

    labels = [k for k in numeric if is_label(k)]
    return [k for k in numeric if k not in labels], labels


def strays_among_wells(table: Table, numeric: list[int], rows: np.ndarray) -> dict[int, str]:
    """Among columns that are nearly all wells, or have no names, any few like a thermometer."""
    others = [k for k in numeric if not well_position(table.names[k])]
    nameless = all(re.fullmatch(r"(line|column) \d+", table.names[k]) for k in numeric)
    if len(others) > len(numeric) / 4 and not nameless:
        return {}
    strays = {}
    for k in others:
        texts = pd.Series(texts_at(table, k, rows)).str.replace(",", ".")
        numbers = pd.to_numeric(texts, errors="coerce").dropna()
        if len(numbers) and numbers.between(15, 45).all() and np.ptp(numbers) < numbers.min() / 2:
            strays[k] = "a temperature"
    return strays if len(strays) <= len(numeric) / 4 else {}


def check_values(table: Table, values: list[int], long: bool, layout: str | None) -> None:
    """Refuse to choose between candidate value columns, or to pool different measurements."""
    names = [table.names[k] for k in values]
    if not values:
        raise InputError(
            f"Found no column of values among {listing(table.names)}. Check that they are numbers."
        )
    if len(values) == 1 or table.turned or layout == "wide":
        return
    kinds = Counter(map(headings.measure_in, names))
    measures = set(kinds) - {""}
    # Many strains may share a word such as GFP, which a blank beside them lacks.
    alike = len(kinds) == 1 or (
        len(measures) == 1 and kinds.total() - kinds[""] > max(kinds[""], 2)
    )
    if long or layout == "long" or not alike:
        could_be_series = len(measures) < 2 and layout is None and not (long and measures)
        likely = [name for name in names if headings.measure_in(name)] if long else []
        each = [{"value": x} for x in likeliest_values(table, values) if x in (likely or names)][
            :20
        ]
        wide = [{"layout": "wide"}] * could_be_series
        raise Ambiguous(
            f"Cannot tell which column holds the values: {listing(names)}.",
            each + wide if long else wide + each,
            f"Name it with value=, such as value={each[0]['value']!r}.",
        )


def likeliest_values(table: Table, columns: list[int]) -> list[str]:
    """The names of these columns: first those headed as sizes, then those most like a curve."""

    def rank(k: int) -> tuple[int, float]:
        numbers = smoothness.as_numbers([table.columns[k]])[0]
        # A counter is smooth too, and a dose or a setting is as well, with its few values.
        is_straight = np.allclose(np.diff(numbers, 2), 0)
        varied = len(np.unique(numbers)) / len(numbers)
        curved = 0 if is_straight else smoothness.smoothness(numbers[:, None]) * varied
        return headings.size_rank(table.names[k]), curved

    return [table.names[k] for k in sorted(columns, key=rank, reverse=True)]


def series_columns(labels: pd.DataFrame, time: np.ndarray) -> list[str]:
    """The fewest label columns that leave each series one value at each time."""

    codes = {name: pd.factorize(labels[name])[0] for name in labels}
    moments = pd.factorize(time)[0]

    def distinct(columns: list[np.ndarray]) -> int:
        key = np.zeros(len(time), int)
        for column in columns:
            key = pd.factorize(key * (column.max() + 1) + column)[0]
        return int(key.max()) + 1

    def count(names: list[str]) -> int:
        return distinct([codes[name] for name in names])

    def repeats(names: list[str]) -> int:
        return len(time) - distinct([moments, *(codes[name] for name in names)])

    usable = [name for name in labels if count([name]) <= len(labels) / 2]
    # Remarks fill few rows and identify nothing.
    usable = [n for n in usable if headings.names_series(n) or (labels[n] != "").mean() > 0.5]
    named = [name for name in usable if headings.names_series(name)]
    fewest = repeats(usable)
    if repeats([]) == fewest:
        # Each well is read at its own moment, so no time repeats.
        wells = [name for name in usable if all(map(well_position, labels[name].unique()))]
        return (named if len(named) == 1 else [n for n in named if n in wells] or named or wells)[
            :1
        ]
    enough = [name for name in usable if repeats([name]) == fewest]
    enough = [name for name in enough if name in named] or enough
    if len({count([name]) for name in enough} | {count(enough)}) > 1 and enough:
        raise Ambiguous(
            f"Cannot tell which column names the series: {listing(enough)}.",
            [{"series": name} for name in enough],
        )
    if enough:
        return enough[:1]
    for name in usable[::-1]:
        if repeats(rest := [other for other in usable if other != name]) == fewest:
            usable = rest
    return usable
