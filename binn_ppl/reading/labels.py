"""Labels of series and conditions: their types, their spellings, and plate maps."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from binn_ppl.data.wells import well_position
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.files import PathLike
from binn_ppl.reading.cells import load_sheets
from binn_ppl.reading.spelling import text_of

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)?")

PlateMap: TypeAlias = PathLike | pd.DataFrame | Mapping[str, Any]


def typed(texts: pd.Series) -> np.ndarray:
    """Labels as numbers if all are plain numbers and none would merge; otherwise as text."""
    distinct = texts.unique()
    if all(_PLAIN_NUMBER.fullmatch(text) for text in distinct):
        numbers = {text: float(text.replace(",", ".")) for text in distinct}
        if len(set(numbers.values())) == len(distinct):
            values = texts.map(numbers).to_numpy(float)
            return values if (values % 1).any() else values.astype(int)
    return np.array(distinct, str)[pd.factorize(texts)[0]]


def conditions(texts: pd.Series) -> np.ndarray:
    """The same for labels of groups, where some may be empty."""
    return typed(texts.replace("", "(none)"))


def _key(label: object) -> object:
    """What two spellings of one label share: A01 is A1, and 0.50 is 0,5."""
    text = text_of(float(label)) if isinstance(label, Real) else str(label).strip()
    return well_position(text) or (
        float(text.replace(",", ".")) if _PLAIN_NUMBER.fullmatch(text) else text
    )


def matching(labels: pd.Series, wanted: Sequence[object], what: str) -> np.ndarray:
    """Which rows have one of the ``wanted`` labels. Each must occur."""
    keys = {label: _key(label) for label in labels.unique()}
    for label in wanted:
        if _key(label) not in keys.values():
            raise unknown(what, label, keys, most=12)
    chosen = set(map(_key, wanted))
    return labels.isin([label for label, key in keys.items() if key in chosen]).to_numpy()


def renamed(
    wanted: Sequence[object], series: pd.Series, aliases: Mapping[str, str]
) -> list[object]:
    """The names of these series, where some may be given by another name that they go by."""
    known = set(map(_key, series.unique())) if aliases else set()
    by_key = {_key(old): new for old, new in aliases.items() if _key(old) not in known}
    return [by_key.get(_key(name), name) for name in wanted]


def map_series(
    plate_map: PlateMap, series: pd.Series, aliases: Mapping[str, str], plate: str
) -> pd.DataFrame:
    """The plate map's columns for each row of ``series``, empty where the map has no entry."""
    known = {_key(name) for name in series.unique()}
    table = _map_table(plate_map)
    for column in [name for name in table if plate and name.casefold() == "plate"]:
        table = table[table[column].map(_key) == _key(plate)].drop(columns=column)
    # A map may name the series as the file does, and not by their wells.
    if aliases and not any(_key(cell) in known for cell in table.to_numpy().ravel()):
        series = series.map({new: old for old, new in aliases.items()})
        known = {_key(name) for name in series.unique()}
    overlap = [
        sum(_key(cell) in known for cell in set(table.iloc[:, k])) for k in range(table.shape[1])
    ]
    if max(overlap, default=0) == 0:
        raise InputError(
            f"The plate map names none of the series ({listing(series.unique(), 4)}). Give it a "
            "column of those names, or lay it out as a plate with lettered rows."
        )
    key_column = int(np.argmax(overlap))
    table = table[table.iloc[:, key_column] != ""].drop_duplicates()
    position: dict[object, int] = {}
    for row, name in enumerate(table.iloc[:, key_column]):
        if position.setdefault(_key(name), row) != row:
            raise InputError(f"The plate map has two different rows for {name!r}. Keep one.")
    rows = series.map({name: position.get(_key(name), -1) for name in series.unique()})
    columns = table.drop(columns=table.columns[key_column]).reset_index(drop=True)
    return columns.reindex(rows, fill_value="").set_axis(series.index)


def _map_table(plate_map: PlateMap) -> pd.DataFrame:
    if isinstance(plate_map, Mapping):
        plate_map = pd.DataFrame({"well": list(plate_map), "label": list(plate_map.values())})
    sheets = [sheet for sheet in load_sheets(plate_map) if any(any(row) for row in sheet.rows)]
    if len(sheets) != 1:
        raise InputError(f"The plate map has {len(sheets)} filled sheets. Give it exactly one.")
    rows = [[text_of(cell) for cell in row] for row in sheets[0].rows]
    rows = [row for row in rows if sum(map(bool, row)) > 1] or [[""]]
    header, *body = pd.DataFrame(rows).fillna("").to_numpy().tolist()
    if all(name.isdigit() for name in header[1:] if name) and all(
        well_position(f"{r[0]}1") for r in body
    ):
        cells = [
            (row[0] + n, cell)
            for row in body
            for n, cell in zip(header[1:], row[1:], strict=True)
            if n
        ]
        name = header[0] if header[0] not in ("", "index", "<>") else "label"
        return pd.DataFrame(cells, columns=["", name])
    table = pd.DataFrame(body, columns=header)
    return table.loc[:, ~table.columns.duplicated()]
