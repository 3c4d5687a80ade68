"""The package's errors and warnings, and the wording that they share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data, a file or a setting cannot be used. The message says why, and what to do."""


class FitError(RuntimeError):
    """The input was accepted, but fitting produced nothing usable."""


class FitWarning(UserWarning):
    """A result exists, but some part of it should not be trusted."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote the first few of ``items`` for a message."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def unknown(kind: str, given: object, choices: Iterable[object], most: int = 60) -> InputError:
    """The error for a name that is not among ``choices``, with the nearest one suggested."""
    names = [str(choice) for choice in choices]
    nearest = difflib.get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {given!r}.{hint} Choose from {listing(names, most)}.")
