"""Groups that stand one under another, each with its own times, as in a tumour study's sheet."""

import re
from dataclasses import replace

from binn_ppl.data.wells import well_position
from binn_ppl.reading import headings
from binn_ppl.reading.spelling import Kind, kind_of, text_of
from binn_ppl.reading.tables import Table

_MOST_CAPTION_LINES = 4


def as_groups(tables: list[Table]) -> list[Table]:
    """Each with its caption as a label, if they hold other animals and not other measurements."""
    if len(tables) < 2 or not all(table.turned and table.header for table in tables):
        return tables
    floors = [0, *(table.extent[1] for table in tables)]
    titles, labels = zip(*map(_caption, tables, floors), strict=False)
    members = [name for table in tables for name in _members(table)]
    recur, named = len(set(members)) < len(members), all(titles) and len(set(titles)) == 1
    if all(map(well_position, members)) or (recur and not named):
        return tables
    if len(set(labels)) < len(labels) or not all(labels):
        if recur or any(labels):
            return tables
        labels = tuple(str(k + 1) for k in range(len(tables)))
    stacked, unit = [], max(table.time_unit for table in tables)
    for table, label in zip(tables, labels, strict=True):
        header = [*table.header, [titles[0] if named else "group", *[label] * len(table.names[1:])]]
        if recur:
            header.insert(0, [header[0][0], *(f"{label}, {name}" for name in table.names[1:])])
        own = replace(table, header=header, title="", label_titles=(), is_stacked=True)
        stacked.append(replace(own, time_unit=table.time_unit or unit))
    return stacked


def _members(table: Table) -> list[str]:
    return [name for k, name in enumerate(table.names) if k and not table.sums_up(k)]


def _caption(table: Table, floor: int) -> tuple[str, str]:
    """What kind of label stands over a table, such as "Arm", if it says; and the label."""
    top = table.extent[0] - 1
    for row in reversed(table.sheet.rows[max(floor, top - _MOST_CAPTION_LINES) : top]):
        texts = [text_of(cell) for cell in row if kind_of(cell) not in (Kind.EMPTY, Kind.TIME)]
        texts = [text for text in dict.fromkeys(texts) if not headings.time_rank(text)]
        if not texts:
            continue
        title, label = [*re.split(r"[\s:=]+", " ".join(texts), maxsplit=1), ""][:2]
        if label and headings.names_design(title):
            return title, label
        return "", " ".join(texts)
    return "", ""
