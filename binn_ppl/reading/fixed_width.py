"""Text whose columns are aligned with spaces, and whose cells may hold spaces or be empty."""

import re

import numpy as np

from binn_ppl.reading.spelling import clean, is_quantity

_LONGEST_LINE = 20_000


def aligned_cells(lines: list[str]) -> dict[int, list[str]]:
    """The cells of the largest table by line, header included, if its columns are aligned."""
    body = _longest_run(
        [sum(is_quantity(clean(w)) for w in line.split()[:30]) > 1 for line in lines]
    )
    head = next((k for k in reversed(range(body.start)) if re.search(r"\w", lines[k])), None)
    if head is None or len(body) < 2:
        return {}
    table = [lines[k].expandtabs() for k in (head, *body)]
    width = max(map(len, table))
    if width > _LONGEST_LINE or any('"' in line for line in table):
        return {}
    used = np.zeros(width + 2, bool)
    for line in table:
        used[1 : len(line) + 1] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    fields: list[list[int]] = []
    for start, end in np.flatnonzero(np.diff(used)).reshape(-1, 2).tolist():
        heading, *cells = (line[start:end].strip() for line in table)
        if heading and any(cells):
            fields.append([start, end])
            continue
        # The second word of a heading, or of a label as in "Plate 1". Two numbers never join.
        if not fields or (any(cells) and _holds_numbers(table[1:], *fields[-1])):
            return {}
        if heading and start - fields[-1][1] > 1:
            fields.append([start, end])
        else:
            fields[-1][1] = end
    if sum(_holds_numbers(table[1:], *field) for field in fields) < 2:
        return {}
    if any(_holds_several_numbers(table[1:], *field) for field in fields):
        return {}
    return {
        k: [line[start:end] for start, end in fields]
        for k, line in zip((head, *body), table, strict=True)
    }


def _longest_run(flags: list[bool]) -> range:
    edges = np.flatnonzero(np.diff([False, *flags, False])).reshape(-1, 2)
    return max((range(start, end) for start, end in edges), key=len, default=range(0))


def _holds_numbers(lines: list[str], start: int, end: int) -> bool:
    cells = [cell for line in lines[:200] if (cell := clean(line[start:end]))]
    return 2 * sum(map(is_quantity, cells)) > len(cells)


def _holds_several_numbers(lines: list[str], start: int, end: int) -> bool:
    """Whether a field is really columns that are not aligned."""
    cells = (clean(line[start:end]) for line in lines)
    words = (str(cell).split() for cell in cells if " " in str(cell) and not is_quantity(cell))
    return any(all(map(is_quantity, parts)) for parts in words)
