"""Finding the tables in a sheet, under preambles and over footers, with time running down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

from binn_ppl.data import limits
from binn_ppl.data.wells import well_position
from binn_ppl.reading import headings
from binn_ppl.reading.sheets import Sheet, filled, padded, used_width
from binn_ppl.reading.spelling import DEGREES, Cell, Kind, is_quantity, kind_of, text_of

_FEWEST_TIMES = 3
_MOST_HEADER_ROWS = 4
_PLATE_COLUMNS = [[str(k + 1) for k in range(count)] for count in (12, 24)]


@dataclass
class Table:
    """Header rows over columns of cells. A table with series in rows is held turned on its side.

    Attributes
    ----------
    header
        Rows of headings. The first is the main one.
    lines
        The source line of each body row, or of each column if ``turned``.
    title
        What the line above it says, or the name of its channel.
    known
        Options of `read` that its format settles.
    label_titles, over_times
        If ``turned``, from the line above the times: what each header row is, and what each time
        is of.
    is_part
        Whether it is some of the rows of another table.
    fault
        Why it cannot be read. Settings are often ragged, so this matters only if it is chosen.
    """

    sheet: Sheet
    header: list[list[str]]
    columns: list[list[Cell]]
    lines: list[int]
    extent: tuple[int, int]
    turned: bool = False
    title: str = ""
    known: Mapping[str, Any] = field(default_factory=dict)
    label_titles: Sequence[str] = ()
    over_times: Sequence[str] = ()
    is_part: bool = False
    fault: str = ""
    names: list[str] = field(init=False)

    def __post_init__(self) -> None:
        stacks = [[row[k] for row in self.header if row[k]] for k in range(len(self.columns))]
        short = [stack[0] if stack else "" for stack in stacks]
        named = [name for name in short if name]
        # The main heading alone names a column, unless other header rows are needed to tell apart.
        if len(set(named)) < len(named):
            short = [" ".join(dict.fromkeys(stack)) for stack in stacks]
        self.names, seen = [], dict[str, int]()
        for k, name in enumerate(short):
            name = name or (f"line {self.lines[k]}" if self.turned else f"column {k + 1}")
            seen[name] = seen.get(name, 0) + 1
            self.names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")

    def heading(self, column: int) -> str:
        """All the header text of a column."""
        return " ".join(dict.fromkeys(row[column] for row in self.header if row[column]))

    def place(self, column: int, row: int) -> str:
        """Where a cell is, for a message."""
        return f"Line {self.lines[column if self.turned else row]}, {self.names[column]!r},"

    def part(self, rows: Any, title: str) -> "Table":
        """Only these rows, as a channel of their own."""
        columns = [[cells[row] for row in rows] for cells in self.columns]
        if self.turned:
            return replace(self, columns=columns, title=title, is_part=True)
        lines = [self.lines[row] for row in rows]
        extent = self.extent[0] if rows[0] == 0 else lines[0], lines[-1]
        return replace(self, columns=columns, lines=lines, extent=extent, title=title, is_part=True)

    def knowing(self, title: str, **known: Any) -> "Table":
        """The same, as the channel that these options pick."""
        return replace(self, title=title, known=known)

    def __str__(self) -> str:
        where = f"lines {self.extent[0]} to {self.extent[1]}"
        return f"{where} of sheet {self.sheet.name!r}" if self.sheet.name else where


def find_tables(sheet: Sheet, layout: str | None) -> list[Table]:
    """Every block of the sheet that is large enough to hold a curve."""
    tables, floor = [], 0
    for block in _blocks(sheet.rows):
        width = max(map(len, map(sheet.rows.__getitem__, block)))
        limits.enforce(
            width * len(block), limits.CELLS, "cells", "Remove stray cells far to the right."
        )
        time_line = _time_line(sheet, block, layout)
        if time_line is not None:
            tables.append(_titled(_turned_table(sheet, block, time_line)))
        elif layout != "rows" and len(block) >= _FEWEST_TIMES - 1:
            tables.append(_titled(_upright_table(sheet, block, floor)))
        floor = block[-1] + 1 if len(block) >= _FEWEST_TIMES else floor
    return tables


def _titled(table: Table) -> Table:
    """With the lone cell that stands just above it, if there is one."""
    above = [
        filled(row) for row in table.sheet.rows[max(table.extent[0] - 4, 0) : table.extent[0] - 1]
    ]
    top = table.sheet.rows[table.extent[0] - 1]
    # A title in the first column may have been taken for a heading that spans the others.
    above += [filled(top)] * (len(filled(top)) == 1 and top[0] != "" and len(table.header) > 1)
    nearest = next((row for row in reversed(above) if row), [])
    if len(nearest) == 1 and not (table.title or well_position(nearest[0])):
        table.title = nearest[0].removeprefix("Label:").strip()
    return table


@lru_cache(maxsize=1 << 16)
def _says_time(cell: Cell) -> bool:
    return kind_of(cell) is Kind.TEXT and headings.time_rank(text_of(cell)) == 2


def _names_time(row: list[Cell]) -> bool:
    return any(map(_says_time, row[:4]))


def _is_temperatures(row: list[Cell]) -> bool:
    cells = filled(row)
    return len(cells) > 2 and all(map(DEGREES.fullmatch, cells[1:]))


def _blocks(rows: list[list[Cell]]) -> list[list[int]]:
    """Runs of rows with numbers. Empty rows and one-cell remarks do not end a run."""
    blocks: list[list[int]] = []
    first_rows: list[list[Cell]] = []
    is_open = False
    for line, row in enumerate(rows):
        if row and str(row[0]).startswith("# "):
            continue
        if not any(map(is_quantity, row)):
            is_open = is_open and (_count(row, Kind.TEXT) < 2 or _is_temperatures(row))
        elif is_open and not (_is_new_header(row, first_rows) or _heads_times(rows, line)):
            blocks[-1].append(line)
            if len(first_rows) < 2:
                first_rows.append(row)
        elif is_open := not _is_preamble(row, rows[line - 1] if line else []):
            blocks.append([line])
            first_rows = [row]
    return blocks


def _count(row: list[Cell], *kinds: Kind) -> int:
    return sum(kind_of(cell) in kinds for cell in row)


def _is_new_header(row: list[Cell], first_rows: list[list[Cell]]) -> bool:
    """Whether a row with numbers starts another table, given the current one's first rows."""
    if _names_time(row):
        # Tecan writes a row of cycle numbers above the times.
        return not all(headings.is_counter(text_of(first[0])) for first in first_rows)
    return (
        row == first_rows[0]
        and _label_width(row) > 0
        and _count(row, Kind.EMPTY) < 3
        and _rises(row)
    )


def _heads_times(rows: list[list[Cell]], line: int) -> bool:
    """Whether a row of cycle numbers stands over a row of times, as Tecan writes them."""
    below = rows[line + 1] if line + 1 < len(rows) else []
    return bool(below) and _says_time(below[0]) and headings.is_counter(text_of(rows[line][0]))


def _is_preamble(row: list[Cell], previous: list[Cell]) -> bool:
    """Whether a row is a setting such as "Wavelength, 600", and not data with a missing cell."""
    if _count(row, Kind.NUMBER, Kind.TIME) > 1:
        return False
    is_pair = _count(row, Kind.TEXT) == 1 and len(row) - _count(row, Kind.EMPTY) == 2
    under_header = _names_time(previous) and not any(map(is_quantity, previous))
    return is_pair and not under_header


def _rises(row: list[Cell]) -> bool:
    """Whether the quantities at the end of a row could be times in order."""
    tail = [cell for cell in row[_label_width(row) :] if cell != ""]
    if len(tail) < _FEWEST_TIMES or not all(map(is_quantity, tail)):
        return False
    if any(kind_of(cell) is Kind.TIME for cell in tail):
        return True
    try:
        return all(a < b for a, b in pairwise(float(text_of(c).replace(",", ".")) for c in tail))
    except ValueError:
        return False


def _label_width(row: list[Cell]) -> int:
    return next((k for k, cell in enumerate(row) if is_quantity(cell)), len(row))


def _time_line(sheet: Sheet, block: list[int], layout: str | None) -> int | None:
    """The line that holds the times, if the series are in rows."""
    if layout in ("long", "wide"):
        return None
    for position, line in enumerate(block[: min(3, len(block) - 1)]):
        row = sheet.rows[line]
        labels = [text_of(cell) for cell in row[: _label_width(row)]]
        if any(map(headings.is_counter, labels)) and not any(map(headings.time_rank, labels)):
            if len(block) > 3 and all(well_position(sheet.rows[k][0]) for k in block[1:4]):
                return line
            continue
        if not _rises(row) or not (labels or layout):
            return None
        below = [sheet.rows[k][: len(labels)] for k in block[position + 1 :]]
        labelled = sum(not any(map(is_quantity, cells)) for cells in below) > len(below) / 2
        spelt = sum(kind_of(cell) is Kind.TIME for cell in row) >= _FEWEST_TIMES
        above = sheet.rows[line - 1] if line and not position else []
        if layout == "rows" or spelt:
            return line
        if any(map(headings.time_rank, labels)):
            return line if labelled else None
        if any(headings.time_rank(text_of(cell)) for cell in above[len(labels) :]):
            return None
        is_corner = not any(labels) or any(map(headings.names_series, labels))
        # A plate's own grid, numbered 1 to 12, is a map or a single reading.
        is_grid = [text_of(c) for c in row[len(labels) :] if c != ""] in _PLATE_COLUMNS
        return line if is_corner and not is_grid and (labelled or any(labels)) else None
    return None


def _turned_table(sheet: Sheet, block: list[int], time_line: int) -> Table:
    times = sheet.rows[time_line]
    labels, width = _label_width(times), used_width(times)
    lines = [time_line, *(line for line in block if line != time_line)]
    # A run that was stopped early has more cycle numbers than times.
    fault = _width_fault(sheet, [line for line in lines if line > time_line], width)
    rows = [padded(sheet.rows[line], width) for line in lines]
    kept = [k for k in range(labels) if any(row[k] for row in rows)]
    # The main heading is the first label that tells all the series apart.
    kept.sort(key=lambda k: len({text_of(row[k]) for row in rows[1:]}) < len(rows) - 1)
    header = [[text_of(row[k]) for row in rows] for k in kept]
    before = (
        row for row in reversed(sheet.rows[max(block[0] - 3, 0) : block[0]]) if used_width(row)
    )
    above = [text_of(cell) for cell in padded(next(before, []), width)]
    if not all(above[labels:]) or any(map(is_quantity, above)):
        above = []
    title = above[-1] if len(set(above[labels:])) == 1 else ""
    extent = block[0] + 1, block[-1] + 1
    return Table(
        sheet,
        header,
        [row[labels:] for row in rows],
        [k + 1 for k in lines],
        extent,
        True,
        label_titles=[above[k] for k in kept if above],
        title=title,
        over_times=above[labels:],
        fault=fault,
    )


def _upright_table(sheet: Sheet, block: list[int], floor: int) -> Table:
    rows = sheet.rows
    body = block[_numbered_header_rows(rows, block, floor) :]
    above = [line for line in range(floor, body[0]) if used_width(rows[line])]
    width = max(map(used_width, map(rows.__getitem__, body)))
    heads = _header_lines(rows, above[-_MOST_HEADER_ROWS:], width)
    header = [rows[line] for line in heads]
    fault = ""
    if header and sheet.separator:
        # R writes no heading over its row names.
        if width == len(header[0]) + 1 and _are_row_names([rows[line][0] for line in body]):
            header = [["", *row] for row in header]
        fault = _width_fault(sheet, body, max(map(len, header)))
    width = max([width, *map(used_width, header)])
    texts = [[text_of(cell).removeprefix("# ") for cell in padded(row, width)] for row in header]
    for line, row in zip(heads, texts, strict=True):
        # A heading above the main one spans the columns to its right, as a merged cell does.
        for k in range(1, width if line < heads[0] else 0):
            row[k] = row[k] or row[k - 1]
    columns = [list(cells) for cells in zip(*(padded(rows[k], width) for k in body), strict=True)]
    extent = min([*heads, body[0]]) + 1, body[-1] + 1
    return Table(sheet, texts, columns, [k + 1 for k in body], extent, fault=fault)


def _are_row_names(cells: list[Cell]) -> bool:
    return all(text_of(cell) == str(number) for number, cell in enumerate(cells, 1))


def _numbered_header_rows(rows: list[list[Cell]], block: list[int], floor: int) -> int:
    """How many of a block's first rows are header, with numbers for names as in "time, 1, 2"."""
    for position, line in enumerate(block[: min(_MOST_HEADER_ROWS, len(block) - 1)]):
        words = [text_of(cell) for cell in rows[line] if kind_of(cell) is Kind.TEXT]
        below = rows[block[position + 1]]
        for k, cell in enumerate(rows[line][: len(below)]):
            if cell in words and headings.time_rank(text_of(cell)) and is_quantity(below[k]):
                return position + 1
    # Without a name for time: a word in the corner, if no header stands above.
    has_header = any(
        _count(row, Kind.TEXT) > 1 or _names_time(row) for row in rows[floor : block[0]][-2:]
    )
    return int(not has_header and _label_width(rows[block[0]]) > _label_width(rows[block[1]]))


def _header_lines(rows: list[list[Cell]], above: list[int], width: int) -> list[int]:
    """Which of the lines just above the body are its header, the main one first."""

    def fill(line: int) -> int:
        return sum(cell != "" for cell in rows[line])

    def rank(line: int) -> int:
        return max(headings.time_rank(text_of(cell)) for cell in rows[line])

    wide = [line for line in above if fill(line) >= min(2, width)]
    if not wide:
        return []
    main = max(
        wide, key=lambda line: (rank(line) > 0, min(fill(line), width // 2 + 1), rank(line), line)
    )
    time_column = max(
        range(len(rows[main])), key=lambda k: headings.time_rank(text_of(rows[main][k]))
    )
    over = []
    for line in range(main - 1, above[0] - 1, -1):
        spans = padded(rows[line], time_column + 1)[time_column] == "" and fill(line) > 0
        if not (spans or fill(line) >= max(3, fill(main))):
            break
        over.append(line)
    return [
        main,
        *(line for line in above if line > main and fill(line) > (rows[line][0] != "")),
        *over,
    ]


def _width_fault(sheet: Sheet, lines: list[int], width: int) -> str:
    for line in lines:
        row = sheet.rows[line]
        if len(row) == width and row[-1] != "":
            continue
        used = used_width(row)
        # Spaces cannot mark an empty cell, so a short row might have lost any of its cells.
        uneven = used != width if sheet.separator == " " else used > width
        if uneven and _count(row, Kind.NUMBER, Kind.TIME) > 1:
            return (
                f"Line {line + 1} has {used} cells, but the header has {width}. Correct that line. "
                "If the commas in it are decimal marks, save the file with semicolons or tabs."
            )
    return ""
