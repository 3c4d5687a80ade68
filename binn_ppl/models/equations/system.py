"""A user's own equations, with their constants and their unknown functions."""

import json
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from binn_ppl.data import limits
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.equations.traced import Equations, TracedEquations

TIME = ("t", "time")


class Unknown:
    """A function that the fit learns, with no formula.

    Parameters
    ----------
    *inputs
        One to three states by name, or ``"t"`` for the time, in the order of the call.
    sign
        1 if it is never negative, and -1 if it is never positive.
    zero_at_zero
        True if it is zero whenever one of its states is; or the states for which that holds.
    period
        If it repeats in time, after how long.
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
        if period is not None and not (of_time and _is_number(period) and period > 0):
            raise InputError("period must be a time above zero, for a function of 't'.")
        self.inputs, self.sign, self.zeros = tuple(inputs), int(sign or 0), zeros
        self.period = None if period is None else float(period)

    def __repr__(self) -> str:
        options = {"sign": self.sign, "zero_at_zero": self.zeros, "period": self.period}
        given = [f"{name}={value!r}" for name, value in options.items() if value]
        return f"Unknown({', '.join([*map(repr, self.inputs), *given])})"


class System:
    """Differential equations that are partly known. Everything is in your own units.

    Parameters
    ----------
    equations
        ``equations(t, u, p)`` returns each state's du/dt by name. ``u`` holds the states, and ``p``
        the constants and the functions. Write it with plain arithmetic and ``jax.numpy``.
    constants
        For each name, a NumPyro prior, or a number if it is known.
    functions
        For each name, an `Unknown`.
    starts
        A prior or a number for a state's value at each series' first time. A measured state needs
        none. For one that is not measured, it sets the scale.
    states
        The names of the states, which are needed only if the equations loop over ``u``.
    """

    def __init__(
        self,
        equations: Equations,
        constants: Mapping[str, Any] | None = None,
        functions: Mapping[str, Unknown] | None = None,
        starts: Mapping[str, Any] | None = None,
        states: Sequence[str] = (),
    ) -> None:
        self.equations, self.functions = equations, dict(functions or {})
        self.constants, self.starts = _priors(constants or {}), _priors(starts or {})
        self.has_formula = equations is not _per_capita
        for name, function in self.functions.items():
            if not isinstance(function, Unknown) or name in self.constants:
                raise InputError(
                    f"functions[{name!r}] must be an Unknown, and not also a constant."
                )
            if self.has_formula:
                remedy = "Data can rarely tell more. Split it into a sum or a product."
                limits.enforce(len(function.inputs), limits.INPUTS, f"inputs of {name!r}", remedy)
        self._is_held = False
        self.traced = self._traced_now(states)
        self.states = self.traced.states
        limits.enforce(len(self.states), limits.STATES, "states", "Join some of them.")
        limits.enforce(len(self.functions), limits.FUNCTIONS, "unknown functions", "Join some.")
        if set(TIME) & set(self.states):
            raise InputError("'t' and 'time' stand for the time. Give that state another name.")
        named = [name for f in self.functions.values() for name in f.inputs if name not in TIME]
        for name in [*named, *self.starts]:
            if name not in self.states:
                raise unknown("state", name, self.states)

    @classmethod
    def without_formula(cls, states: Sequence[str]) -> "System":
        """Each state follows du/dt = u g(all states), with a g of its own."""
        remedy = "Write the equations as a System, with fewer inputs to each unknown function."
        limits.enforce(len(states), limits.STATES_WITHOUT_FORMULA, "states", remedy)
        return cls(
            _per_capita, functions={name: Unknown(*states) for name in states}, states=states
        )

    @property
    def learned(self) -> dict[str, Standardised]:
        """The constants that have priors."""
        return {k: x for k, x in self.constants.items() if isinstance(x, Standardised)}

    @property
    def answers(self) -> np.ndarray:
        """What the equations give at fixed test points."""
        return self.traced.answers

    def held(self) -> "System":
        """A copy that keeps to what the equations compute now, whatever changes later."""
        held = copy(self)
        vars(held).pop("_identity", None)
        held.constants, held.starts = dict(self.constants), dict(self.starts)
        held.functions = {name: copy(function) for name, function in self.functions.items()}
        traced = self.traced if self._is_held else self._traced_now(self.states)
        vars(held).update(traced=traced, states=traced.states, _is_held=True)
        return held

    def _traced_now(self, states: Sequence[str]) -> TracedEquations:
        inputs = {name: function.inputs for name, function in self.functions.items()}
        return TracedEquations(self.equations, dict.fromkeys(self.constants) | inputs, states)

    @cached_property
    def _identity(self) -> tuple[str, str]:
        return self.traced.program.digest, json.dumps([self.outline(), self.placement()])

    def outline(self) -> dict[str, Any]:
        """All but the equations' code, as plain JSON values."""
        return {
            "states": list(self.states),
            "functions": {name: repr(function) for name, function in self.functions.items()},
            "constants": {name: _described(x) for name, x in self.constants.items()},
            "starts": {name: _described(x) for name, x in self.starts.items()},
        }

    def placement(self) -> list[list[float]]:
        """How each prior was standardised. That came from random draws, so a file keeps it."""
        priors = [*sorted(self.constants.items()), *sorted(self.starts.items())]
        return [[x.centre, x.spread] for _, x in priors if isinstance(x, Standardised)]

    def placed(self, placement: list[list[float]]) -> "System":
        """The same with the `placement` of a saved fit."""
        moved, places = self.held(), iter(placement)
        for priors in (moved.constants, moved.starts):
            for name, prior in sorted(priors.items()):
                if isinstance(prior, Standardised):
                    priors[name] = prior.placed(*next(places))
        return moved

    def state_named(self, name: Any) -> str:
        """The state that is meant, whatever the case of its letters."""
        alike = [own for own in self.states if own.casefold() == str(name).casefold()]
        if name in self.states or len(alike) == 1:
            return name if name in self.states else alike[0]
        raise unknown("state", name, self.states)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        parts = {"states": self.states, "constants": self.constants, "functions": self.functions}
        return f"System with {'; '.join(f'{k} {listing(x)}' for k, x in parts.items() if x)}"


def _per_capita(t: Any, u: Mapping[str, Any], p: Mapping[str, Any]) -> dict[str, Any]:
    return {name: u[name] * p[name](*(u[other] for other in p)) for name in p}


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
    )


def _priors(given: Mapping[str, Any]) -> dict[str, Standardised | float]:
    if not isinstance(given, Mapping):
        raise InputError(f"Give constants and starts as a dict by name, not as {given!r}.")
    return {name: float(x) if _is_number(x) else Standardised(name, x) for name, x in given.items()}


def _described(prior: Standardised | float) -> Any:
    if not isinstance(prior, Standardised):
        return prior
    return _spelt(prior.prior)


def _spelt(prior: Any) -> str:
    parts = [_spelt(prior.base_dist)] if hasattr(prior, "base_dist") else []
    given = (np.asarray(getattr(prior, name, np.nan)) for name in sorted(prior.arg_constraints))
    parts += [f"{float(x):.6g}" for x in given if x.ndim == 0 and x.dtype.kind in "fi"]
    return f"{type(prior).__name__}({', '.join(parts)})"
