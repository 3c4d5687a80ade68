"""Names of wells on a microplate."""

import re

_WELL = re.compile(r"([A-P])0?([1-9]|1\d|2[0-4])", re.IGNORECASE)


def well_position(name: object) -> tuple[int, int] | None:
    """The row and column, from 0, of a name such as B7 or b07; None for any other name."""
    match = _WELL.fullmatch(str(name))
    return (ord(match[1].upper()) - ord("A"), int(match[2]) - 1) if match else None
