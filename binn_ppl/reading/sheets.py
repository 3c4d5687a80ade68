"""A sheet: the rows of cells that every kind of source becomes."""

from typing import NamedTuple

from binn_ppl.reading.spelling import Cell, text_of

SPLIT_IT = "Keep only the measurements, or split the file."


class Sheet(NamedTuple):
    """Rows of cleaned cells; row k is line or row k + 1 of the source.

    ``decimal`` is the mark to assume where the numbers allow either, or None if that is unsafe.
    One that ``is_joined`` from several sources has no lines of its own.
    """

    name: str
    rows: list[list[Cell]]
    decimal: str | None = "."
    separator: str = ""
    notes: tuple[str, ...] = ()
    is_joined: bool = False


def filled(row: list[Cell]) -> list[str]:
    """The text of the cells that are not empty."""
    return [text_of(cell) for cell in row if cell != ""]


def padded(row: list[Cell], width: int) -> list[Cell]:
    """The row, cut or filled to this width."""
    return row if len(row) == width else [*row[:width], *[""] * (width - len(row))]


def used_width(row: list[Cell]) -> int:
    """The width up to the last cell that is not empty."""
    width = len(row)
    while width and row[width - 1] == "":
        width -= 1
    return width
