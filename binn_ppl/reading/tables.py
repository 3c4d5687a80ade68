"""A table: header rows over columns of cells, with time running down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from binn_ppl.reading import headings
from binn_ppl.reading.sheets import Sheet
from binn_ppl.reading.spelling import Cell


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
    time_unit
        That of the times, if something other than their heading tells it.
    is_part
        Whether it is some of the rows of another table.
    is_stacked
        Whether it is one of several groups that stand under each other.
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
    time_unit: str = ""
    is_part: bool = False
    is_stacked: bool = False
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

    def sums_up(self, column: int) -> bool:
        """Whether a column is a mean or an SD of the others."""
        if not self.turned:
            return headings.is_statistic(self.names[column])
        texts = [row[column] for row in self.header[: len(self.header) - self.is_stacked]]
        return any(map(headings.sums_up_rows, texts))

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
