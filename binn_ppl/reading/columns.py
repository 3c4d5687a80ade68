"""Columns that hold no readings, such as doses and weights, and small files of such columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError
from binn_ppl.files import PathLike
from binn_ppl.reading import spelling
from binn_ppl.reading.cells import load_sheets
from binn_ppl.reading.choices import Ambiguous


class Marks(NamedTuple):
    """The decimal mark that the user gave, and the one that the source makes likely."""

    given: str | None
    likely: str | None


def is_empty(texts: pd.Series) -> pd.Series:
    """Pharmacometric tables write a dot for nothing."""
    nothing = (spelling.Kind.EMPTY, spelling.Kind.MARKER)
    return texts.map({x: x == "." or spelling.kind_of(x) in nothing for x in texts.unique()})


def typed(texts: pd.Series, marks: Marks) -> pd.Series:
    """Numbers if all are, and else text; with NaN where there is nothing."""
    texts = texts.mask(is_empty(texts))
    cells = texts.dropna().unique().tolist()
    if any(spelling.kind_of(cell) is not spelling.Kind.NUMBER for cell in cells):
        return texts
    try:
        decimal = marks.given or spelling.decimal_mark(cells, marks.likely)
    except Ambiguous as error:
        raise InputError(f"In {texts.name!r}, {error} Give decimal='.' or ','.") from error
    values, _, bounds = spelling.numbers(cells, decimal, (), lambda _: f"{texts.name!r}")
    return texts if bounds.any() else texts.map(dict(zip(cells, values, strict=True))).astype(float)


def numbers_in(texts: pd.Series, marks: Marks) -> np.ndarray:
    """Those of a column that may hold nothing else."""
    if (found := typed(texts, marks)).dtype.kind != "f":
        wrong = (
            x for x in found.dropna() if typed(pd.Series([x]), Marks(".", ".")).dtype.kind != "f"
        )
        raise InputError(f"The column {texts.name!r} must hold numbers, and not {next(wrong)!r}.")
    return found.to_numpy(float)


def table_in(path: PathLike, decimal: str | None, names: tuple[str, ...] = ()) -> pd.DataFrame:
    """The one table of a file, under its headings. Its first column, or ``names``, stay text."""
    sheets = [sheet for sheet in load_sheets(path) if any(map(any, sheet.rows))]
    if len(sheets) != 1:
        raise InputError(f"{path} has {len(sheets)} filled sheets. Give it exactly one.")
    rows = [[spelling.text_of(cell) for cell in row] for row in sheets[0].rows]
    rows = [row for row in rows if sum(map(bool, row)) > 1]
    if not rows:
        raise InputError(f"{path} holds no table. It needs headings, and two columns or more.")
    header, *body = pd.DataFrame(rows).fillna("").to_numpy().tolist()
    table = pd.DataFrame(body, columns=header, dtype=object).loc[:, [bool(x) for x in header]]
    if table.columns.has_duplicates:
        raise InputError(
            f"{path} has the heading {table.columns[table.columns.duplicated()][0]!r} twice."
        )
    labels = [x for x in table if x.casefold() in names] if names else table.columns[:1]
    marks = Marks(decimal, sheets[0].decimal)
    return pd.DataFrame(
        {k: x.mask(x == "") if k in labels else typed(x, marks) for k, x in table.items()}
    )
