"""Which column is the time, which are values, and which name the series. Doubt is an error."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.reading import headings
from binn_ppl.reading.spelling import Cell, Kind, is_quantity, kind_of, text_of
from binn_ppl.reading.tables import Table


def locate(name: object, names: Sequence[str], option: str) -> int:
    """The position of a column that the user named, allowing for case and a unit in brackets."""
    for form in (str, lambda text: text.strip().casefold(), headings.bare):
        matches = [k for k, known in enumerate(names) if form(known) == form(str(name))]
        if len(matches) == 1:
            return matches[0]
    raise unknown(f"{option} column", name, names, most=12)


def time_column(table: Table) -> int:
    """The one column that is headed or written as time."""
    if table.turned:
        return 0
    ranks = [
        _time_rank(name, cells) for name, cells in zip(table.names, table.columns, strict=True)
    ]
    best = [k for k, rank in enumerate(ranks) if rank == max(ranks)]
    if len(best) > 1 or max(ranks) == 0:
        raise InputError(
            f"Cannot tell which column is the time: {listing(table.names[k] for k in best)}. "
            "Name it with time=, or give layout='rows' if each row is a series."
        )
    return best[0]


def _time_rank(name: str, cells: list[Cell]) -> float:
    if not any(map(is_quantity, cells)):
        return 2 * (headings.time_rank(name) == 2)
    return headings.time_rank(name) or 0.5 * (_share(cells, Kind.TIME) > 0.5)


def _share(column: Sequence[Cell], kind: Kind) -> float:
    kinds: list[Kind] = [k for k in map(kind_of, column) if k not in (Kind.EMPTY, Kind.MARKER)]
    return kinds.count(kind) / max(len(kinds), 1)


def sort_columns(
    table: Table, taken: set[int], rows: np.ndarray
) -> tuple[list[int], list[int], dict[int, str]]:
    """Split the free columns into numbers, labels, and those left out with the reason."""
    numeric, labels, left_out = [], [], {}
    for k, name in enumerate(table.names):
        cells = [table.columns[k][row] for row in rows]
        filled = [cell for cell in cells if kind_of(cell) not in (Kind.EMPTY, Kind.MARKER)]
        unnamed = bool(table.header) and not table.heading(k)
        if k in taken or (unnamed and not filled):
            continue
        if any(headings.is_temperature(row[k]) for row in table.header):
            left_out[k] = "a temperature"
        elif headings.is_counter(name) or (_counts_rows(cells) and not headings.measure_in(name)):
            left_out[k] = "row numbers"
        elif headings.time_rank(name) == 2 or _looks_like_time(cells):
            left_out[k] = "another time"
        elif not _looks_numeric(name, filled):
            labels.append(k)
        elif unnamed:
            left_out[k] = "numbers without a heading"
        else:
            numeric.append(k)
    statistics = [k for k in numeric if headings.is_statistic(table.names[k])]
    if len(statistics) < len(numeric):
        left_out |= dict.fromkeys(statistics, "a statistic of other columns")
    return [k for k in numeric if k not in left_out], labels, left_out


def _looks_like_time(cells: list[Cell]) -> bool:
    # Labels such as "1d" or "24 h" repeat; times mostly differ.
    return _share(cells, Kind.TIME) > 0.5 and len(set(cells)) > len(cells) / 2


def _looks_numeric(name: str, filled: list[Cell]) -> bool:
    """Under a heading such as weight, "12 mg" is a number too. Under any other it is a label."""
    if not filled or _share(filled, Kind.NUMBER) >= 0.5:
        return True
    with_digits = sum(bool(re.match(r"[<>+\-.,]?\d", text_of(cell))) for cell in filled)
    return bool(headings.measure_in(name)) and 2 * with_digits >= len(filled)


def _counts_rows(cells: list[Cell]) -> bool:
    texts = [text_of(cell) for cell in cells]
    if len(texts) < 4 or not all(text.isascii() and text.isdigit() for text in texts):
        return False
    numbers = np.sort([float(text) for text in texts])
    return bool(numbers[0] <= 2 and (np.diff(numbers) == 1).all())


def is_long(time: np.ndarray) -> bool:
    """Whether times repeat, as they do when each row is one measurement."""
    return len(np.unique(time)) <= 0.75 * len(time)


def split_numeric(
    table: Table, numeric: list[int], rows: np.ndarray, time: np.ndarray, long: bool
) -> tuple[list[int], list[int]]:
    """Tell measurements from numbers that are labels, such as a replicate or a dose."""

    def is_label(k: int) -> bool:
        name, cells = table.names[k], pd.Series([text_of(table.columns[k][row]) for row in rows])
        if headings.measure_in(name) or cells.nunique() > len(cells) / 2:
            return False
        named = headings.names_series(name) or headings.names_design(name)
        # A heading such as "rep 2" is one replicate's values, not a column of replicate numbers.
        if named and not re.search(r"\d", name):
            in_runs = (cells == cells.shift()).mean() >= 0.6
            if long or in_runs or (name.isalpha() and cells.str.isdigit().all()):
                return True
        return long and cells.groupby(time).agg(lambda same: tuple(sorted(same))).nunique() == 1

    labels = [k for k in numeric if is_label(k)]
    return [k for k in numeric if k not in labels], labels


def check_values(table: Table, values: list[int], long: bool, layout: str | None) -> None:
    """Refuse to choose between candidate value columns, or to pool different measurements."""
    names = [table.names[k] for k in values]
    if not values:
        raise InputError(
            f"Found no column of values among {listing(table.names)}. "
            "Name it with value=, and check separator=."
        )
    if len(values) == 1 or table.turned or layout == "wide":
        return
    if long or layout == "long" or len({headings.measure_in(name) for name in names}) > 1:
        raise InputError(
            f"Cannot tell which column holds the values: {listing(names)}. Name it with value=, "
            "or give layout='wide' if each of them is a series."
        )


def series_columns(labels: pd.DataFrame, time: np.ndarray) -> list[str]:
    """The fewest label columns that leave each series one value at each time."""

    def count(names: list[str]) -> int:
        return labels.groupby(names).ngroups if names else 1

    def repeats(names: list[str]) -> int:
        return int(
            labels[names].set_axis(range(len(names)), axis=1).assign(time=time).duplicated().sum()
        )

    usable = [name for name in labels if count([name]) <= len(labels) / 2]
    # Remarks fill few rows and identify nothing.
    usable = [n for n in usable if headings.names_series(n) or (labels[n] != "").mean() > 0.5]
    named = [name for name in usable if headings.names_series(name)]
    fewest = repeats(usable)
    if repeats([]) == fewest:
        return named[:1]
    enough = [name for name in usable if repeats([name]) == fewest]
    enough = [name for name in enough if name in named] or enough
    if len({count([name]) for name in enough} | {count(enough)}) > 1 and enough:
        raise InputError(
            f"Cannot tell which column names the series: {listing(enough)}. Name it with series=."
        )
    if enough:
        return enough[:1]
    for name in usable[::-1]:
        if repeats(rest := [other for other in usable if other != name]) == fewest:
            usable = rest
    return usable
