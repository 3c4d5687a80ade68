"""Calling a user's formulas once: to find their names and their faults, and to trace them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.models.tracing import Traced

Equations = Callable[[Any, Mapping[str, Any], Mapping[str, Any]], Mapping[str, Any]]
# For each name in p: None for a constant, or the inputs of a function.
Names = Mapping[str, Sequence[str] | None]
_PROBES, _BESIDE_ZERO = 64, 1e-100


class Role(NamedTuple):
    """What a formula is to its system, in the words of a message. ``usage`` is how to write it."""

    subject: str
    usage: str


EQUATIONS = Role(
    "The equations",
    "They must take (t, u, p), read states as u['name'] and constants and functions as p['name'], "
    "and must return a dict with each state's du/dt. If they loop over u, name the states with "
    "states=.",
)
OBSERVE = Role(
    "The formulas of observe",
    "It must take (t, u, p), as the equations do, and must return a dict of what is measured.",
)
STARTS = Role(
    "The formulas of starts",
    "Each must take p, read constants and conditions as p['name'], and return one number.",
)


class _Recording(dict):
    """Answers to every name, and records those that it lacked."""

    def __init__(self, known: Mapping[str, Any], value: Any) -> None:
        super().__init__(known)
        self.value, self.lacked = value, dict[str, None]()

    def __missing__(self, name: str) -> Any:
        self.lacked[name] = None
        return self.value


class _Found(NamedTuple):
    """The names that a formula returns, the conditions that it reads, and each call it makes."""

    results: tuple[str, ...]
    conditions: tuple[str, ...]
    calls: list[str]


@contextmanager
def _explained(role: Role) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except jax.errors.TracerBoolConversionError as error:
        raise InputError(
            f"{role.subject} use Python's if, min or max on a state, a constant or the time. JAX "
            "cannot follow that. Use jax.numpy's where, minimum and maximum."
        ) from error
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            f"{role.subject} use NumPy or math on a state, a constant or the time. Use JAX in its "
            "place: `import jax.numpy as jnp`, and then jnp.exp, jnp.sin and so on."
        ) from error
    except Exception as error:
        raise InputError(f"{role.subject} failed: {error!r}. {role.usage}") from error


def _inspected(formula: Equations, names: Names, states: Sequence[str], role: Role) -> _Found:
    calls: list[str] = []
    found: list[_Found] = []

    def call(name: str, value: Any, *given: Any) -> Any:
        if len(given) != len(inputs := names[name] or ()) or any(jnp.ndim(x) for x in given):
            raise InputError(
                f"p[{name!r}] takes one number for each of {listing(inputs)}, but is given "
                f"{len(given)} arguments of shapes {[jnp.shape(x) for x in given]}."
            )
        calls.append(name)
        return value

    def trial(value: Any) -> None:
        u = _Recording(dict.fromkeys(states, value), value)
        terms = {k: value if x is None else partial(call, k, value) for k, x in names.items()}
        try:
            results = formula(value, u, p := _Recording(terms, value))
        except TypeError as error:
            if "not callable" not in str(error) or not p.lacked:
                raise
            raise InputError(
                f"{role.subject} call one of {', '.join(f'p[{x!r}]' for x in p.lacked)}, but have "
                "no such function. Add it to functions=, for the equations or observe to call."
            ) from error
        _check_results(results, [*u, *u.lacked], states, role)
        found.append(_Found(tuple(results), tuple(p.lacked), calls))

    with jax.enable_x64(True):
        jax.eval_shape(trial, 1.0)
    return found[0]


def _check_results(results: Any, read: list[str], states: Sequence[str], role: Role) -> None:
    if not isinstance(results, Mapping) or not results:
        raise InputError(f"{role.subject} return {type(results).__name__}. {role.usage}")
    if absent := [name for name in read if name not in (results if role is EQUATIONS else states)]:
        if role is not EQUATIONS:
            raise InputError(f"{role.subject}: {unknown('state', absent[0], states)}")
        raise InputError(
            f"The equations read the states {listing(read)}, but return {listing(results)}. "
            f"Return a du/dt for {listing(absent)} under the same name."
        )
    for name, x in results.items():
        if not isinstance(name, str) or x is None or callable(x) or jnp.ndim(x):
            raise InputError(
                f"{role.subject} must give one number for {name!r}, under a text name."
            )


def _opened(
    formula: Equations,
    names: Names,
    states: Sequence[str],
    results: Sequence[str],
    *given: Any,
) -> tuple[list[Any], list[Any]]:
    """The results, were the calls of functions to give these values; and each call's arguments."""
    (t, u, p, values), arguments = given, []

    def call(*inputs: Any) -> Any:
        arguments.append(jnp.array(inputs, float))
        return values[len(arguments) - 1]

    found = formula(t, dict(zip(states, u, strict=True)), {k: p.get(k, call) for k in names})
    return [jnp.asarray(found[name], float) for name in results], arguments


class TracedFormula:
    """A function of (t, u, p) as it computes now. ``u`` is in the order of ``states``.

    Attributes
    ----------
    results, conditions, calls
        The names that it returns, which for the equations are the states; those that it reads of p
        and was not given; and the function of each call that it makes.
    """

    def __init__(self, formula: Equations, names: Names, states: Sequence[str], role: Role) -> None:
        one = np.ones(())
        with _explained(role):
            self.results, self.conditions, self.calls = _inspected(formula, names, states, role)
            self.states = self.results if role is EQUATIONS else tuple(states)
            self._names = names = {**names, **dict.fromkeys(self.conditions)}
            constants = {name: one for name, inputs in names.items() if inputs is None}
            examples = one, [one] * len(self.states), constants, [one] * len(self.calls)
            opened = partial(_opened, formula, names, self.states, self.results)
            self.program = Traced(opened, *examples)
        self.reads_time = any(self.program.depends_on(0)[0])
        self._has_roots = re.search(r"= (pow|sqrt|cbrt)\b", self.program.text) is not None
        self._nested_calls = sum(self.program.depends_on(3)[1])

    def __call__(self, t: Any, u: Any, p: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The results, and what each function was given along (call, input)."""
        constants = {name: p[name] for name, inputs in self._names.items() if inputs is None}
        values: list[Any] = [1.0] * len(self.calls)
        # A function that reads another's value needs one more pass.
        for _ in range(1 + self._nested_calls if self.calls else 0):
            given = self.program(t, list(u), constants, values)[1]
            values = [p[name](*x) for name, x in zip(self.calls, given, strict=True)]
        found, given = self.program(t, list(u), constants, values)
        results = jnp.stack(found)
        if self._has_roots:
            # A root has no slope at zero, where a drug's level starts. So that is taken beside it.
            beside = jnp.stack(self.program(t, [x + _BESIDE_ZERO for x in u], constants, values)[0])
            results = beside + jax.lax.stop_gradient(results - beside)
        return results, {
            name: jnp.stack([x for own, x in zip(self.calls, given, strict=True) if own == name])
            for name in self.calls
        }

    @cached_property
    def answers(self) -> np.ndarray:
        """The results at fixed points of all sizes. Saved fits hold these: never change them."""
        names, count = sorted(self._names), len(self.states)
        # Multiples of square roots fill the range evenly, and are the same in every NumPy.
        roots = np.sqrt(np.arange(1 + count + len(names)) + 2.31)
        shares = np.outer(np.arange(1, _PROBES + 1), roots) % 1
        reach = np.resize([1.0, 2.0, 4.0, 9.0], _PROBES)[:, None]
        order = np.argsort(self.states)

        def smooth(value: Any, *given: Any) -> Any:
            return value + sum(jnp.arcsinh((k + 1.0) * x) for k, x in enumerate(given))

        def rates(point: Any) -> Any:
            p = dict(zip(names, point[1 + count :], strict=True))
            p |= {name: partial(smooth, p[name]) for name in self.calls}
            return self(point[0], point[1 + np.argsort(order)], p)[0][np.argsort(self.results)]

        with jax.enable_x64(True):
            return np.ravel(jax.jit(jax.vmap(rates))(np.exp(reach * (2 * shares - 1))))
