"""Calling a user's equations once: to find their states and their faults, and to trace them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from binn_ppl.errors import InputError, listing
from binn_ppl.models.tracing import Traced

Equations = Callable[[Any, Mapping[str, Any], Mapping[str, Any]], Mapping[str, Any]]
# For each name in p: None for a constant, or the inputs of a function.
Names = Mapping[str, Sequence[str] | None]
_PROBES = 64


class _Constants(dict):
    def __missing__(self, name: str) -> Any:
        raise InputError(
            f"The equations read p[{name!r}], which the system lacks. Add it to constants= or "
            f"functions=. It has {listing(self) or 'none'}."
        )


class _AnyState(dict):
    """Answers to every name, and so records which ones are read."""

    def __init__(self, value: Any, names: Sequence[str]) -> None:
        super().__init__(dict.fromkeys(names, value))
        self.value = value

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self.value)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except jax.errors.TracerBoolConversionError as error:
        raise InputError(
            "The equations use Python's if, min or max on a state, a constant or the time. JAX "
            "cannot follow that. Use jax.numpy's where, minimum and maximum."
        ) from error
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            "The equations use NumPy or math on a state, a constant or the time. Use JAX in its "
            "place: `import jax.numpy as jnp`, and then jnp.exp, jnp.sin and so on."
        ) from error
    except Exception as error:
        raise InputError(
            f"The equations failed: {error!r}. They must take (t, u, p), read states as u['name'] "
            "and constants and functions as p['name'], and return a dict of each state's du/dt. "
            "If they loop over u, name the states with states=."
        ) from error


def _inspected(
    equations: Equations, names: Names, known: Sequence[str]
) -> tuple[tuple[str, ...], list[str]]:
    """The states, in the order in which the equations return them, and each call of a function."""
    states: list[str] = []
    calls: list[str] = []

    def call(name: str, value: Any, *given: Any) -> Any:
        if len(given) != len(inputs := names[name] or ()) or any(jnp.ndim(x) for x in given):
            raise InputError(
                f"p[{name!r}] takes one number for each of {listing(inputs)}, but the "
                f"equations give it {len(given)} arguments of shapes "
                f"{[jnp.shape(x) for x in given]}."
            )
        calls.append(name)
        return value

    def trial(value: Any) -> None:
        u = _AnyState(value, known)
        p = {k: value if x is None else partial(call, k, value) for k, x in names.items()}
        rates = equations(value, u, _Constants(p))
        if not isinstance(rates, Mapping) or not rates:
            raise InputError(
                "The equations must return a dict with each state's du/dt by name, such as "
                f"{{'hare': ..., 'lynx': ...}}, and not {type(rates).__name__}. If they loop "
                "over u, name the states with states=."
            )
        if absent := [name for name in u if name not in rates]:
            raise InputError(
                f"The equations read the states {listing(u)}, but return {listing(rates)}. "
                f"Return a du/dt for {listing(absent)} under the same name."
            )
        for name, rate in rates.items():
            if not isinstance(name, str) or rate is None or callable(rate) or jnp.ndim(rate):
                raise InputError(f"The du/dt of {name!r} must be one number, under a text name.")
        states.extend(rates)

    with jax.enable_x64(True):
        jax.eval_shape(trial, 1.0)
    if unused := [name for name, inputs in names.items() if inputs and name not in calls]:
        raise InputError(f"The equations never call {listing(unused)}. Use it, or leave it out.")
    return tuple(states), calls


def _opened(
    equations: Equations, names: Names, states: Sequence[str], t: Any, u: Any, p: Any, values: Any
) -> tuple[list[Any], list[Any]]:
    """du/dt, were the calls of functions to give ``values``; and the arguments of each call."""
    arguments: list[Any] = []

    def call(*given: Any) -> Any:
        arguments.append(jnp.array(given, float))
        return values[len(arguments) - 1]

    terms = _Constants({name: p.get(name, call) for name in names})
    rates = equations(t, dict(zip(states, u, strict=True)), terms)
    return [jnp.asarray(rates[name], float) for name in states], arguments


class TracedEquations:
    """The equations as they compute now. ``u`` and du/dt are in the order of ``states``."""

    def __init__(self, equations: Equations, names: Names, known: Sequence[str]) -> None:
        self._names, one = names, np.ones(())
        with _explained():
            self.states, self._calls = _inspected(equations, names, known)
            constants = {name: one for name, inputs in names.items() if inputs is None}
            examples = one, [one] * len(self.states), constants, [one] * len(self._calls)
            self.program = Traced(partial(_opened, equations, names, self.states), *examples)
        self.reads_time = any(self.program.depends_on(0)[0])
        self._nested_calls = sum(self.program.depends_on(3)[1])

    def __call__(self, t: Any, u: Any, p: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """du/dt, and what each function was given along (call, input)."""
        constants = {name: p[name] for name, inputs in self._names.items() if inputs is None}
        values: list[Any] = [1.0] * len(self._calls)
        # A function that reads another's value needs one more pass.
        for _ in range(1 + self._nested_calls if self._calls else 0):
            given = self.program(t, list(u), constants, values)[1]
            values = [p[name](*x) for name, x in zip(self._calls, given, strict=True)]
        rates, given = self.program(t, list(u), constants, values)
        return jnp.stack(rates), {
            name: jnp.stack([x for own, x in zip(self._calls, given, strict=True) if own == name])
            for name in self._calls
        }

    @cached_property
    def answers(self) -> np.ndarray:
        """du/dt at fixed points of all sizes. Saved fits hold these, so they must not change."""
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
            p |= {name: partial(smooth, p[name]) for name in self._calls}
            return self(point[0], point[1 + np.argsort(order)], p)[0][order]

        with jax.enable_x64(True):
            return np.ravel(jax.jit(jax.vmap(rates))(np.exp(reach * (2 * shares - 1))))
