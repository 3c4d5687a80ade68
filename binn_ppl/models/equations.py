"""Calling a user's equations: to find their states and their faults, and to know them again."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from binn_ppl.errors import InputError, listing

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


def _stand_ins(names: Names, values: Any, called: set[str]) -> _Constants:
    """A number for each constant, and some smooth function for each unknown one."""

    def function(name: str, inputs: Sequence[str], value: Any) -> Callable[..., Any]:
        def call(*given: Any) -> Any:
            if len(given) != len(inputs) or any(jnp.ndim(x) for x in given):
                raise InputError(
                    f"p[{name!r}] takes one number for each of {listing(inputs)}, but the "
                    f"equations give it {len(given)} arguments of shapes "
                    f"{[jnp.shape(x) for x in given]}."
                )
            called.add(name)
            return value + sum(jnp.arcsinh((k + 1.0) * x) for k, x in enumerate(given))

        return call

    return _Constants(
        {
            name: values[k] if inputs is None else function(name, inputs, values[k])
            for name, inputs in names.items()
            for k in [sorted(names).index(name)]
        }
    )


def states_of(equations: Equations, names: Names, known: Sequence[str]) -> tuple[str, ...]:
    """The states, in the order in which the equations return them."""
    states: list[str] = []
    called: set[str] = set()

    def trial(t: Any, value: Any, values: Any) -> None:
        u = _AnyState(value, known)
        rates = equations(t, u, _stand_ins(names, values, called))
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

    with _explained(), jax.enable_x64(True):
        jax.eval_shape(trial, 1.0, 1.0, np.ones(len(names)))
    if unused := [name for name, inputs in names.items() if inputs and name not in called]:
        raise InputError(f"The equations never call {listing(unused)}. Use it, or leave it out.")
    return tuple(states)


def probed(equations: Equations, names: Names, states: Sequence[str]) -> tuple[np.ndarray, str]:
    """What the equations give at fixed points of all sizes, and a digest of how they do it."""
    count = 1 + len(states) + len(names)
    # Multiples of square roots fill the range evenly, and are the same in every NumPy.
    shares = np.outer(np.arange(1, _PROBES + 1), np.sqrt(np.arange(count) + 2.31)) % 1
    reach = np.resize([1.0, 2.0, 4.0, 9.0], _PROBES)[:, None]
    points = np.exp(reach * (2 * shares - 1))

    def rates(point: Any) -> Any:
        u = {name: point[1 + k] for k, name in enumerate(sorted(states))}
        found = equations(point[0], u, _stand_ins(names, point[1 + len(states) :], set()))
        return jnp.array([found[name] for name in sorted(states)], float)

    with _explained(), jax.enable_x64(True):
        program = str(jax.make_jaxpr(rates)(points[0]))
        answers = np.asarray(jax.vmap(rates)(points)).ravel()
    return answers, hashlib.sha256(program.encode() + answers.tobytes()).hexdigest()
