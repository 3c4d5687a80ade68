"""Values that were written as logarithms."""

import math
import re

import numpy as np

from binn_ppl.errors import InputError
from binn_ppl.reading.measurements import Measurements

_BASES: dict[object, float] = {10: 10.0, 2: 2.0, "e": math.e, "10": 10.0, "2": 2.0}
# Such as log10 CFU, LOG10N, logN, log(OD), ln_N and lg CFU; but not "logger" or "log phase".
_LOGARITHM = re.compile(
    r"(?<![A-Za-z])(?:(?i:log)[ _]?(?P<base>10|2|\u2081\u2080|\u2082|e(?![a-z]))(?!\d)"
    r"|(?P<natural>ln|Ln|LN(?=\s*[(_]))(?![a-z])(?=\W*_?[A-Za-z])"
    r"|(?P<decadic>lg)(?![a-z])(?=\W*_?[A-Za-z])"
    r"|(?:log|Log)(?![a-z])(?![ _-]?(?i:phase))|LOG(?=N\b|CFU|\W|_|$)|log(?=cfu|od\b|n\b|count))"
)
_SUBSCRIPTS = str.maketrans("\u2080\u2081\u2082", "012")


def check_base(log: object) -> None:
    """Refuse anything but 10, 2, "e", False or None."""
    if log is not None and log is not False and not any(log == base for base in _BASES):
        raise InputError(f"log must be 10, 2, 'e' or False, not {log!r}.")


def undone(found: Measurements, log: int | str | bool | None) -> Measurements:
    """Undo logarithms of the base ``log``; or by default, of the base that the headings state."""
    if log is False:
        return found
    stated = {_stated_base(heading) for heading in found.value_headings}
    base = log or (stated.pop() if len(stated) == 1 else "")
    if base is None:
        return found
    if base == "":
        named = [heading for heading in found.value_headings if _stated_base(heading) is not None]
        warning = (
            f"The heading {named[0]!r} suggests logarithms, but states no one base for all values. "
            "They were taken as they are, so a growth rate would be wrong. "
            "Give log=10, log=2 or log='e'; or log=False if they are not logarithms."
        )
        warnings = (*found.warnings, ("logarithms", warning))
        return found._replace(notes=[*found.notes, f"Warning: {warning}"], warnings=warnings)
    if np.nanmax(found.value, initial=0) * math.log10(_BASES[base]) > 30:
        raise InputError(
            f"Values up to {np.nanmax(found.value):g} are too large to be logarithms of a size. "
            "Give log=False."
        )
    name = " ".join(_LOGARITHM.sub(" ", found.value_name).strip(" _.-").split()) or "value"
    note = f"Values: logarithms to base {base}, which were undone. Give log=False to keep them."
    return found._replace(
        value=_BASES[base] ** found.value,
        value_name=name[1:-1] if re.fullmatch(r"\([^()]*\)", name) else name,
        notes=[*found.notes, note],
        from_logs=True,
    )


def _stated_base(heading: str) -> str | None:
    """The base; "" for a logarithm without one; None if the heading names no logarithm."""
    if (match := _LOGARITHM.search(heading)) is None:
        return None
    implied = "e" if match["natural"] else "10" if match["decadic"] else ""
    return (match["base"] or implied).translate(_SUBSCRIPTS)
