"""Labels of a wide table's series, from its header rows; and wells as the names of series."""

import re

import numpy as np
import pandas as pd

from binn_ppl.data.wells import well_position
from binn_ppl.reading import headings
from binn_ppl.reading.spelling import Kind, kind_of, text_of
from binn_ppl.reading.tables import Table

_MOST_LABEL_ROWS = 6


def leading_rows(table: Table, first_timed: int, values: list[int]) -> list[int]:
    """Rows between the header and the first time, such as replicates and doses."""
    if table.turned or first_timed > _MOST_LABEL_ROWS or len(values) < 2:
        return []
    return [row for row in range(first_timed) if any(table.columns[k][row] != "" for k in values)]


def header_labels(
    table: Table, values: list[int], time_column: int | None, leading: list[int]
) -> tuple[dict[str, list[str]], list[str]]:
    """Each label of the value columns by every name that it goes by, and the best names."""
    rows = [*table.header, *([text_of(cells[row]) for cells in table.columns] for row in leading)]
    labels: dict[str, list[str]] = {}
    if len(rows) < 2 and not table.turned:
        return labels, []
    margin, best = [k for k in range(min(values)) if k != time_column], []
    for position, row in enumerate(rows):
        texts, over_time = [row[k] for k in values], "" if time_column is None else row[time_column]
        stated = [table.label_titles[position] if position < len(table.label_titles) else ""]
        stated += [over_time, *(row[k] for k in margin)]
        title = next(
            (
                name
                for name in stated
                if name
                and (not headings.time_rank(name) or (table.turned and headings.heads_series(name)))
            ),
            "",
        )
        title = title or _likely_title(texts, set(labels))
        names = [title, *([over_time or "label"] if position < len(table.header) else [])]
        best += [title] * (title not in labels and any(texts))
        labels |= {name: texts for name in names if name not in labels}
    return labels, best


def _likely_title(texts: list[str], taken: set[str]) -> str:
    given = {text for text in texts if text}
    if given and all(map(well_position, given)):
        title = "well"
    elif given and given == {str(k + 1) for k in range(len(given))} and "replicate" not in taken:
        title = "replicate"
    elif given and 2 * sum(kind_of(text) is Kind.NUMBER for text in given) > len(given):
        title = "dose"
    else:
        title = "strain" if len(given) < len(texts) else "label"
    return next(n for n in (title, *(f"{title} {k}" for k in range(2, 99))) if n not in taken)


def well_names(series: pd.Series, labels: pd.DataFrame) -> dict[str, str]:
    """Each series' well, if a label gives that or its row and column, and no two share one."""
    first = ~series.duplicated().to_numpy()
    names, own = series[first].tolist(), labels[first]
    if all(map(well_position, names)):
        return {}
    sources = [[name] for name in own if headings.names_well(name)]
    rows, columns = (
        [name for name in own if re.fullmatch(rf"(well )?{word}", headings.bare(name))]
        for word in ("row", "col(umn)?")
    )
    sources += [[row, column] for row in rows[:1] for column in columns[:1]]
    for source in sources:
        wells = [well_at(*parts) for parts in own[source].to_numpy()]
        constant = (labels[source].groupby(series.to_numpy()).nunique() == 1).all(axis=None)
        if all(map(well_position, wells)) and len(set(wells)) == len(names) and constant:
            return dict(zip(names, wells, strict=True))
    return {}


def well_at(row: str, column: str = "") -> str:
    """The name of a well whose row is given by its letter or its number."""
    if row.isascii() and row.isdigit() and column and 1 <= int(row) <= 16:
        row = chr(ord("A") + int(row) - 1)
    return row + column


def repeated(labels: dict[str, list[str]], count: int) -> dict[str, np.ndarray]:
    """Each series' label for each of its ``count`` rows."""
    return {name: np.repeat(np.array(texts, object), count) for name, texts in labels.items()}
