"""Names of wells on a microplate."""

import re

_WELL = re.compile(r"([A-P])0?([1-9]|1\d|2[0-4])", re.IGNORECASE)
PLATES = ((2, 3), (3, 4), (4, 6), (6, 8), (8, 12), (16, 24))


def well_position(name: object) -> tuple[int, int] | None:
    """The row and column, from 0, of a name such as B7 or b07; None for any other name."""
    match = _WELL.fullmatch(str(name))
    return (ord(match[1].upper()) - ord("A"), int(match[2]) - 1) if match else None


def plate_shape(last_row: int, last_column: int) -> tuple[int, int]:
    """The rows and columns of the smallest standard plate that has this well."""
    return next(shape for shape in PLATES if last_row < shape[0] and last_column < shape[1])


def well_name(row: int, column: int) -> str:
    """That of the well in this row and column, counted from 0."""
    return f"{'A' * (row // 26)}{chr(ord('A') + row % 26)}{column + 1}"
