"""Plate maps: labels for each series, as a table or as a grid."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import pandas as pd

from binn_ppl.data.wells import well_position
from binn_ppl.errors import InputError, listing
from binn_ppl.files import PathLike
from binn_ppl.reading import headings
from binn_ppl.reading.cells import SEPARATORS, load_sheets
from binn_ppl.reading.finding.rows import named_alike
from binn_ppl.reading.header_labels import well_at
from binn_ppl.reading.labels import key_of
from binn_ppl.reading.map_grids import Rows, grid_maps
from binn_ppl.reading.sheets import Sheet, used_width
from binn_ppl.reading.spelling import is_quantity, text_of

PlateMap: TypeAlias = PathLike | pd.DataFrame | Mapping[str, Any]

# A honeycomb's wells are numbered from 1, or from 101.
_HONEYCOMB_WELLS = 100


def map_series(
    plate_map: PlateMap, series: pd.Series, aliases: Mapping[str, str], plate: str
) -> pd.DataFrame:
    """The plate map's columns for each row of ``series``, empty where the map has no entry."""
    names = series.unique().tolist()
    named = _namer(names, aliases)
    table = _best_table(plate_map, named)
    if table is None:
        raise InputError(
            f"The plate map names none of the series ({listing(names, 4)}). Give it a column of "
            "those names, or lay it out as a plate with lettered rows and numbered columns."
        )
    for column in [name for name in table.columns[1:] if plate and name.casefold() == "plate"]:
        table = table[table[column].map(key_of) == key_of(plate)].drop(columns=column)
    labels = table.iloc[:, 1:].set_axis(table.iloc[:, 0].map(named))
    labels = labels[labels.index.notna() & (labels != "").any(axis=1)]
    labels = labels[~labels.reset_index(allow_duplicates=True).duplicated().to_numpy()]
    if labels.empty:
        raise InputError(f"The plate map has no labels for the series ({listing(names, 4)}).")
    if labels.index.has_duplicates:
        twice = labels.index[labels.index.duplicated()][0]
        raise InputError(f"The plate map has two different rows for {twice!r}. Keep one.")
    return labels.reindex(series, fill_value="").set_axis(series.index)


def _namer(series: list[str], aliases: Mapping[str, str]) -> Callable[[str], str | None]:
    """From a cell of the map to the series that it names, by any spelling or other name."""

    def loosely(name: str) -> object:
        return key_of(re.sub(r"^well[ _]?(?=\w)", "", name.casefold()))

    exact = {key_of(name): name for name in series}
    loose = {loosely(name): name for name in series}
    loose = loose if len(loose) == len(series) else {}
    others = {key_of(old): new for old, new in aliases.items()}

    def named(cell: str) -> str | None:
        return exact.get(key_of(cell)) or loose.get(loosely(cell)) or others.get(key_of(cell))

    return named


def _best_table(plate_map: PlateMap, named: Callable[[str], str | None]) -> pd.DataFrame | None:
    """Of all ways to read the map, the one that names the most series, in its first column."""

    def coverage(table: pd.DataFrame) -> int:
        return len(set(map(named, table.iloc[:, 0])) - {None}) * (table.shape[1] > 1)

    best: dict[str, pd.DataFrame] = {}
    for sheet in _sheets(plate_map):
        rows = [[text_of(cell) for cell in row[: used_width(row)]] for row in sheet.rows]
        ways = [*_tables(rows, named), *(x for y in grid_maps(rows) for x in _renumbered(y))]
        if ways := list(filter(coverage, [best.get(sheet.name, pd.DataFrame({"": []})), *ways])):
            best[sheet.name] = max(ways, key=coverage)
    most = max(map(coverage, best.values()), default=0)
    if len(rivals := [name for name, x in best.items() if 2 * coverage(x) > most]) > 1:
        raise InputError(f"The sheets {listing(rivals)} each hold a plate map. Keep one.")
    return best[rivals[0]] if rivals else None


def _sheets(plate_map: PlateMap) -> Iterator[Sheet]:
    """Text is split by each separator in turn, since labels hold spaces and commas too."""
    if isinstance(plate_map, Mapping):
        plate_map = pd.DataFrame({"well": list(plate_map), "label": list(plate_map.values())})
    sheets = load_sheets(plate_map, separator=SEPARATORS[0])
    yield from sheets
    for separator in (*SEPARATORS[1:], " ") if sheets and sheets[0].separator else ():
        with suppress(InputError):
            yield from load_sheets(plate_map, separator=separator)


def _renumbered(grid: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield grid
    if (wells := grid.iloc[:, 0]).str.isdigit().all() and wells.iloc[0] == "1":
        yield grid.assign(**{"": (wells.astype(int) + _HONEYCOMB_WELLS).astype(str)})


def _tables(rows: Rows, named: Callable[[str], str | None]) -> Iterator[pd.DataFrame]:
    """With each column that names any series first; or with wells from a row and a column."""
    width = max(map(len, rows), default=0)
    rows = [[*row, *[""] * (width - len(row))] for row in rows]
    for top, row in enumerate(rows):
        words = [re.sub(r"^well |umn$", "", headings.bare(cell)) for cell in row]
        if {"row", "col"} <= set(words):
            down, across = words.index("row"), words.index("col")
            rest = [k for k in range(width) if k not in (down, across)]
            body = [[well_at(x[down], x[across]), *(x[k] for k in rest)] for x in rows[top + 1 :]]
            if not any(map(headings.names_well, (row[k] for k in rest))):
                yield from _tables([["well", *(row[k] for k in rest)], *body], named)
            break
    for key in range(width):
        if lines := [
            k for k, row in enumerate(rows) if named(row[key]) and sum(map(bool, row)) > 1
        ]:
            names = _header(rows[: lines[0]], rows[lines[0]], key)
            # With no header, one cell may be the name of a series by chance.
            if not any(names) and len(lines) == 1 < sum(row[key] != "" for row in rows):
                continue
            body = pd.DataFrame(rows[lines[0] : lines[-1] + 1])
            used = [k for k in range(width) if k != key and any(rows[j][k] for j in lines)]
            # Beside columns with headings, one with none holds remarks.
            kept = [k for k in used if names[k]] or used
            labels = [names[k] or "label" + f" {n}" * (n > 1) for n, k in enumerate(kept, 1)]
            table = body[[key, *kept]].set_axis(["", *labels], axis=1)
            yield table.loc[:, ~table.columns.duplicated()]


def _header(above: Rows, first: list[str], key: int) -> list[str]:
    """The headings among the notes and the other series that stand ``above`` the ``first`` row."""
    others = [row for row in above if not (row[key] and _is_like(row[key], first[key]))]

    def rank(row: list[str]) -> tuple[bool, int, int]:
        cells = list(filter(None, row))
        says_key = any(f(row[key]) for f in (headings.names_well, headings.names_series))
        is_note = any(map(is_quantity, cells)) or cells[0].endswith(":")
        fills = sum(bool(a and b) for a, b in zip(row, first, strict=True))
        return says_key, fills - is_note * len(row), sum(map(headings.names_design, cells))

    candidates = [row for row in others if any(x for k, x in enumerate(row) if k != key)]
    main = max(candidates, key=rank, default=None)
    if main is None or (rank(main)[:2] <= (False, 0) and main is not above[-1]):
        return [""] * len(first)
    # A heading may stand in the row above or below the others, as a merged cell's does.
    at = next(k for k, row in enumerate(others) if row is main)
    beside = [
        main,
        *others[at + 1 : at + 2],
        *(x for x in others[max(at - 1, 0) : at] if x in candidates),
    ]
    return [next(filter(None, cells), "") for cells in zip(*beside, strict=True)]


def _is_like(cell: str, name: str) -> bool:
    return bool(
        well_position(cell) or named_alike(cell, name) or (cell.isdigit() and name.isdigit())
    )
