"""What a system may leave to the data: a function, and constants that differ between series."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from binn_ppl.errors import InputError, listing, unknown

TIME = ("t", "time")


class Unknown:
    """A function that the fit learns, with no formula.

    Parameters
    ----------
    *inputs
        One to three states, observables or conditions by name, or ``"t"`` for the time, in the
        order of the call.
    sign
        1 if it is never negative, and -1 if it is never positive.
    zero_at_zero
        True if it is zero whenever one of its states is; or the states for which that holds.
    period
        If it repeats in time, after how long.

    Examples
    --------
    >>> binn_ppl.Unknown("hare", "lynx", sign=1, zero_at_zero=True)
    """

    def __init__(
        self,
        *inputs: str,
        sign: int | None = None,
        zero_at_zero: bool | str | Sequence[str] = False,
        period: float | None = None,
    ) -> None:
        if not inputs or not all(isinstance(name, str) for name in inputs):
            raise InputError("Name the inputs of an Unknown, as in Unknown('hare', 'lynx').")
        if len(set(inputs)) < len(inputs):
            raise InputError(f"An Unknown names one input twice: {listing(inputs)}.")
        if sign not in (None, 0, 1, -1):
            raise InputError(f"sign must be 1, -1 or None, not {sign!r}.")
        if isinstance(zero_at_zero, bool):
            states = [name for name in inputs if name not in TIME] or list(inputs)
            zero_at_zero = states * zero_at_zero
        zeros = (zero_at_zero,) if isinstance(zero_at_zero, str) else tuple(zero_at_zero)
        for name in zeros:
            if name not in inputs:
                raise unknown("input", name, inputs)
        of_time = any(name in TIME for name in inputs)
        if period is not None and not (of_time and is_number(period) and period > 0):
            raise InputError("period must be a time above zero, for a function of 't'.")
        self.inputs, self.sign, self.zeros = tuple(inputs), int(sign or 0), zeros
        self.period = None if period is None else float(period)

    def __repr__(self) -> str:
        options = {"sign": self.sign, "zero_at_zero": self.zeros, "period": self.period}
        given = [f"{name}={value!r}" for name, value in options.items() if value]
        return f"Unknown({', '.join([*map(repr, self.inputs), *given])})"


@dataclass(frozen=True)
class Random:
    """A constant of which each series has its own value, scattered about a typical one.

    Parameters
    ----------
    prior
        That of the typical value, or a `Separate`. The scatter is Normal on the scale on which the
        prior is unbounded: that of the logarithm, for a positive constant.

    References
    ----------
    Lindstrom and Bates (1990), Biometrics 46, 673.

    Examples
    --------
    >>> binn_ppl.Random(dist.LogNormal(0, 1))
    """

    prior: Any


@dataclass(frozen=True)
class Separate:
    """A constant with an unrelated value for each level of a label, all with this ``prior``.

    Parameters
    ----------
    by
        A column of the data's conditions or groups; by default each series is a level.

    Examples
    --------
    >>> binn_ppl.Separate(dist.LogNormal(0, 1), by="strain")
    """

    prior: Any
    by: str = "series"


def is_number(value: Any) -> bool:
    """Whether it is a finite one."""
    return (
        isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
    )
