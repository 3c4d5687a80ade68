"""The package's errors and warnings, and the wording that they share."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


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


def warn(sentence: str) -> None:
    """Raise a `FitWarning` that points to the user's own line."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("binn_ppl."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(sentence, FitWarning, stacklevel=depth)


def explains_singular_matrices(function: Function) -> Function:
    """Make ``function`` raise a `FitError` with a remedy in place of NumPy's `LinAlgError`."""
    from numpy.linalg import LinAlgError

    @wraps(function)
    def explained(*arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except LinAlgError as error:
            raise FitError(
                "The data leave some part of the model undetermined, so that a matrix could not "
                "be inverted. Look for wild or repeated values. Or fit a simpler model: try "
                "noise='additive' or variation='none', or in a system, fix a constant."
            ) from error

    return explained  # type: ignore[return-value]
