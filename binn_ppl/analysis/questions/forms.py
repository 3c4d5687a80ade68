"""Closed forms: reading them, finding constants to set out from, and the table that ranks them."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from binn_ppl.analysis.fits.classical import verdict_on
from binn_ppl.errors import InputError, listing, warn

try:
    import sympy
except ImportError as error:
    raise InputError(
        'formula() needs SymPy. Install it with pip install "binn_ppl[formula]".'
    ) from error

_TRIED, _POLISHED, MOST_CONSTANTS = 2000, 3, 8


class Closed(NamedTuple):
    """An expression in some inputs. Its other symbols are constants, all above zero."""

    expression: Any
    inputs: tuple[Any, ...]

    @classmethod
    def of(cls, given: Any, inputs: Iterable[str]) -> "Closed":
        if not isinstance(given, sympy.Expr):
            raise InputError(f"A form must be a SymPy expression, not {given!r}.")
        plain = given.xreplace({x: sympy.Symbol(x.name) for x in given.free_symbols})
        form = cls(plain, tuple(map(sympy.Symbol, inputs)))
        if not 0 < len(form.constants) <= MOST_CONSTANTS:
            raise InputError(
                f"A form needs 1 to {MOST_CONSTANTS} constants beside {listing(form.inputs)}, "
                f"and {given} has {len(form.constants)}."
            )
        return form

    @property
    def constants(self) -> list[Any]:
        return sorted(self.expression.free_symbols - set(self.inputs), key=str)

    def function(self, library: str) -> Callable[..., Any]:
        """Of the inputs, and then of a vector that begins with the constants."""
        return _function(self, library)

    def nearest(
        self, given: np.ndarray, misses: Callable[[np.ndarray], np.ndarray], sizes: list[float]
    ) -> tuple[np.ndarray, float]:
        """The log constants that make ``misses`` of its values least, and their sum of squares.

        A constant's unit is not known, so the search tries each near each of these ``sizes``.
        """
        generator, shape = np.random.default_rng(0), (len(self.constants), _TRIED)
        tried = generator.choice(np.log(sizes), shape) + generator.normal(size=shape)

        def off(logs: np.ndarray) -> np.ndarray:
            values = self.function("numpy")(*given, np.exp(logs)[..., None])
            return np.nan_to_num(misses(values + 0 * given[0]), nan=1e6).clip(-1e6, 1e6)

        def held(logs: np.ndarray, start: np.ndarray) -> np.ndarray:
            return np.append(off(logs), (logs - start) / 3)

        with np.errstate(all="ignore"):
            starts = tried.T[np.argsort(np.sum(off(tried) ** 2, axis=1))[:_POLISHED]]
            best = min((least_squares(held, x, args=(x,)) for x in starts), key=lambda x: x.cost)
            return best.x, float(np.sum(off(best.x) ** 2))

    def row(self, ends: np.ndarray, **moved: Any) -> dict[str, Any]:
        """``ends`` are each constant's estimate and interval. An input may be ``moved``."""
        values = {x: sympy.Float(own[0], 5) for x, own in zip(self.constants, ends, strict=True)}
        values |= {x: x - sympy.Float(moved[x.name], 5) for x in self.inputs if moved.get(x.name)}
        # Left to itself, SymPy would multiply the constants out, and hide K.
        with sympy.evaluate(bool(self.expression.is_polynomial(*self.constants))):
            formula = self.expression.xreplace(values)
        return {
            "formula": formula,
            "form": self.expression,
            "constants": {
                x.name: tuple(float(f"{end:.5g}") for end in own)
                for x, own in zip(self.constants, ends, strict=True)
            },
        }


@cache
def _function(form: Closed, library: str) -> Callable[..., Any]:
    plain = sympy.lambdify([*form.inputs, *form.constants], form.expression, library, dummify=True)
    count = len(form.constants)
    return lambda *given: plain(*given[:-1], *(given[-1][k] for k in range(count)))


def named(forms: Any, inputs: Iterable[str]) -> dict[str, Closed]:
    """From a dict of expressions by name, or a list of them."""
    forms = [forms] if isinstance(forms, str | sympy.Expr) else forms
    pairs = forms.items() if isinstance(forms, Mapping) else ((str(x), x) for x in forms)
    if not (found := {name: Closed.of(x, inputs) for name, x in pairs}):
        raise InputError("forms is empty. Give some SymPy expressions, or leave it out.")
    return found


def ranked(scores: pd.DataFrame, plausible: list[str], rows: dict[str, dict]) -> pd.DataFrame:
    """``scores`` are in order, and their attrs hold the free law's AICc above the best."""
    table = pd.DataFrame.from_dict(rows, orient="index").loc[scores.index].rename_axis("name")
    table.insert(1, "plausible", table.index.isin(plausible))
    rejected = f"The data reject every form, so keep the free law. {table.index[0]} comes nearest."
    verdict = verdict_on(plausible) if plausible else rejected
    if not plausible:
        warn(verdict)
    table = table.join(scores[["delta_aicc", "p_value"]])
    table.attrs = scores.attrs | {"verdict": verdict}
    return table
