"""A user's own equations, with their constants and their unknown functions."""

import json
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
import numpyro.distributions as dist

from binn_ppl.data import limits
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.equations.terms import TIME, Random, Separate, Unknown, is_number
from binn_ppl.models.equations.traced import EQUATIONS, OBSERVE, STARTS, Equations, TracedFormula


class System:
    """Differential equations that are partly known. Everything is in your own units.

    Parameters
    ----------
    equations
        ``equations(t, u, p)`` returns each state's du/dt by name. ``u`` holds the states, and ``p``
        the constants, the functions and the series' conditions. Write it with plain arithmetic and
        ``jax.numpy``.
    constants
        For each name, a NumPyro prior, a number if it is known, a `Random` or a `Separate`.
    functions
        For each name, an `Unknown`.
    starts
        For a state's first value: a number, a prior, or a function of ``p``. A state that is
        measured needs none.
    states
        The names of the states, which are needed only if the equations loop over ``u``.
    start_time
        When the starts hold. By default, that is each series' first time.
    observe
        ``observe(t, u, p)`` returns what is measured, by the names that the data's ``state`` has.

    Attributes
    ----------
    observables, conditions
        The names that ``observe`` returns, and those that the data must supply to ``p``.
    random, separate
        The constants that are `Random`; and for each that is `Separate`, its label.

    References
    ----------
    Rackauckas et al. (2020), Universal differential equations for scientific machine learning,
    arXiv:2001.04385.

    Examples
    --------
    >>> decay = lambda t, u, p: {"x": -p["k"] * u["x"]}
    >>> binn_ppl.System(decay, constants={"k": dist.LogNormal(0, 1)})
    """

    def __init__(
        self,
        equations: Equations,
        constants: Mapping[str, Any] | None = None,
        functions: Mapping[str, Unknown] | None = None,
        starts: Mapping[str, Any] | None = None,
        states: Sequence[str] = (),
        *,
        start_time: float | None = None,
        observe: Equations | None = None,
    ) -> None:
        self.equations, self.observe, self.functions = equations, observe, dict(functions or {})
        self.constants, self.random, self.separate = _constants(constants or {})
        self.starts = {name: _start(name, x) for name, x in _by_name(starts or {}).items()}
        if start_time is not None and not is_number(start_time):
            raise InputError(f"start_time must be one number, not {start_time!r}.")
        self.start_time = None if start_time is None else float(start_time)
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
        self._trace(states)
        limits.enforce(len(self.states), limits.STATES, "states", "Join some of them.")
        limits.enforce(len(self.observables), limits.STATES, "observables", "Leave some out.")
        limits.enforce(len(self.functions), limits.FUNCTIONS, "unknown functions", "Join some.")
        self._check_names()

    def _trace(self, states: Sequence[str]) -> None:
        constants = dict.fromkeys(self.constants)
        names = constants | {name: function.inputs for name, function in self.functions.items()}
        self.traced = TracedFormula(self.equations, names, states, EQUATIONS)
        self.states = self.traced.states
        self.traced_observe = self.traced_starts = None
        if self.observe is not None:
            self.traced_observe = TracedFormula(self.observe, names, self.states, OBSERVE)
        if formulas := {k: x for k, x in self.starts.items() if _is_formula(x)}:
            self.traced_starts = TracedFormula(partial(_of_p, formulas), constants, (), STARTS)
        self.observables = self.traced_observe.results if self.traced_observe else ()
        self.conditions = tuple(dict.fromkeys(x for own in self._formulas for x in own.conditions))

    def _check_names(self) -> None:
        if set(TIME) & set(self.outputs):
            raise InputError("'t' and 'time' stand for the time. Give that state another name.")
        called = {name for formula in self._formulas for name in formula.calls}
        if unused := [name for name in self.functions if name not in called]:
            raise InputError(
                f"The equations never call {listing(unused)}. Use it, or leave it out."
            )
        for name in self.starts.keys() - set(self.states):
            raise unknown("state", name, self.states)
        inputs = [*self.states, *self.observables, *self.conditions]
        for name in (x for function in self.functions.values() for x in function.inputs):
            if name not in (*inputs, *TIME):
                raise unknown("state", name, inputs)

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
    def medians(self) -> dict[str, Any]:
        """Each constant: its number, or its prior's median."""
        return self.constants | {name: x.value(0.0) for name, x in self.learned.items()}

    @property
    def outputs(self) -> tuple[str, ...]:
        """The states, and then the observables. One of those may have taken its state's name."""
        own = (f"{name} (state)" if name in self.observables else name for name in self.states)
        return *own, *self.observables

    @property
    def dependence(self) -> np.ndarray:
        """Along (state, output): whether that state can change that output at once."""
        observe, count = self.traced_observe, len(self.states)
        reads: list[Any] = [
            observe.program.depends_on(1, k)[0] if observe else [] for k in range(count)
        ]
        return np.hstack([np.eye(count, dtype=bool), np.array(reads, bool)])

    @property
    def free_starts(self) -> tuple[str, ...]:
        """The states whose start is learned for each series."""
        fixed = {k for k, x in self.starts.items() if not isinstance(x, Standardised)}
        return tuple(name for name in self.states if name not in fixed)

    @property
    def _formulas(self) -> list[TracedFormula]:
        return [x for x in (self.traced, self.traced_observe, self.traced_starts) if x]

    @property
    def answers(self) -> np.ndarray:
        """What the formulas give at fixed test points."""
        return np.concatenate([formula.answers for formula in self._formulas])

    @property
    def digest(self) -> str:
        """The same for two systems only if their formulas do the same, in one version of JAX."""
        return "".join(formula.program.digest for formula in self._formulas)

    def held(self) -> "System":
        """A copy that keeps to what the equations compute now, whatever changes later."""
        held = copy(self)
        vars(held).pop("_identity", None)
        held.constants, held.starts = dict(self.constants), dict(self.starts)
        held.separate = dict(self.separate)
        held.functions = {name: copy(function) for name, function in self.functions.items()}
        if not self._is_held:
            System._trace(held, self.states)
        vars(held).update(_is_held=True)
        return held

    @cached_property
    def _identity(self) -> tuple[str, str]:
        return self.digest, json.dumps([self.outline(), self.placement()])

    def outline(self) -> dict[str, Any]:
        """All but the formulas' code, as plain JSON values."""
        return {
            "states": list(self.states),
            "functions": {name: repr(function) for name, function in self.functions.items()},
            "constants": {name: _described(x) for name, x in self.constants.items()},
            "starts": {name: _described(x) for name, x in self.starts.items()},
            "observables": list(self.observables),
            "conditions": list(self.conditions),
            "random constants": list(self.random),
            "separate constants": self.separate,
            "start times": [] if self.start_time is None else [self.start_time],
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

    def changed(self, wrapped: Callable, priors: Mapping[str, Any], without: str) -> "System":
        """With its formulas ``wrapped``, with more constants, and ``without`` one function."""
        other = self.held()
        other.equations, other.observe = wrapped(self.equations), wrapped(self.observe)
        other.constants |= {name: Standardised(name, prior) for name, prior in priors.items()}
        other.has_formula = True
        del other.functions[without]
        System._trace(other, self.states)
        return other

    def state_named(self, name: Any) -> str:
        """The state that is meant, whatever the case of its letters."""
        return self.states[self.state_index(name)]

    def state_index(self, name: Any) -> int:
        """Its position."""
        return _position(name, self.states, "state")

    def output_index(self, name: Any) -> int:
        """The same among the `outputs`."""
        return _position(name, self.outputs, "state or observable" if self.observe else "state")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        names = "states", "observables", "constants", "conditions", "functions"
        parts = {name: getattr(self, name) for name in names}
        return f"System with {'; '.join(f'{k} {listing(x)}' for k, x in parts.items() if x)}"


def _per_capita(t: Any, u: Mapping[str, Any], p: Mapping[str, Any]) -> dict[str, Any]:
    return {name: u[name] * p[name](*u.values()) for name in u}


def _of_p(formulas: Mapping[str, Callable], t: Any, u: Any, p: Mapping[str, Any]) -> dict[str, Any]:
    return {name: formula(p) for name, formula in formulas.items()}


def _position(name: Any, names: Sequence[str], kind: str) -> int:
    alike = [own for own in names if own.casefold() == str(name).casefold()]
    if name in names or len(alike) == 1:
        return names.index(name if name in names else alike[0])
    raise unknown(kind, name, names)


def _by_name(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"Give constants and starts as a dict by name, not as {given!r}.")
    return given


def _constants(given: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[str, ...], dict[str, str]]:
    """Each one's number or prior; those that are `Random`; and the label of each `Separate`."""
    constants, random, separate = {}, list[str](), {}
    for name, stated in _by_name(given).items():
        prior = stated
        if isinstance(prior, Random):
            prior, random = prior.prior, [*random, name]
        if isinstance(prior, Separate):
            prior, separate[name] = prior.prior, str(prior.by)
        if is_number(prior) and prior is not stated:
            raise InputError(f"{name!r} differs between series, so it needs a prior, not {prior}.")
        constants[name] = float(prior) if is_number(prior) else Standardised(name, prior)
    return constants, tuple(random), separate


def _is_formula(start: Any) -> bool:
    return callable(start) and not isinstance(start, dist.Distribution)


def _start(name: str, given: Any) -> Any:
    if isinstance(given, Random | Separate):
        raise InputError(
            f"Only a constant can be {type(given).__name__}. Make one for the start of {name!r}, "
            f"and give starts={{{name!r}: lambda p: p['first']}}."
        )
    if _is_formula(given):
        return given
    return float(given) if is_number(given) else Standardised(name, given)


def _described(given: Any) -> Any:
    if isinstance(given, Standardised):
        return _spelt(given.prior)
    return "a formula" if callable(given) else given


def _spelt(prior: Any) -> str:
    parts = [_spelt(prior.base_dist)] if hasattr(prior, "base_dist") else []
    given = (np.asarray(getattr(prior, name, np.nan)) for name in sorted(prior.arg_constraints))
    parts += [f"{float(x):.6g}" for x in given if x.ndim == 0 and x.dtype.kind in "fi"]
    return f"{type(prior).__name__}({', '.join(parts)})"
