"""A user's function as a traced program, which is fixed once it is made.

A Python function can read globals and arrays that change later, and no set of test points shows
all that it does. Its traced program, with copies of its constants, has neither fault.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from binn_ppl.errors import InputError


class Traced:
    """``function``, for arguments like the ``examples``, as it computes now."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        self._function, self._examples, self._programs = function, examples, {}
        # A program has one precision, and the model may run in either.
        for double in (True, False):
            with jax.enable_x64(double), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Explicitly requested dtype")
                # JAX would reuse its earlier trace of the same function object.
                trace = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)
                program, shapes = trace(*examples)
            self._programs[double] = _with_own_constants(program)
            # While this lives, JAX hands out its arrays again, even in the other precision.
            del program
        self._results = jax.tree.structure(shapes)

    def __call__(self, *arguments: Any) -> Any:
        program = self._programs[jax.enable_x64.value]
        pairs = zip(jax.tree.leaves(arguments), program.in_avals, strict=True)
        results = jaxpr_as_fun(program)(*(jnp.asarray(x, kind.dtype) for x, kind in pairs))
        return jax.tree.unflatten(self._results, results)

    @cached_property
    def constants(self) -> list[np.ndarray]:
        """Every number and array that the program holds."""
        return [np.asarray(x) for x in _constants(self._programs[True])]

    @cached_property
    def text(self) -> str:
        """The program's steps, without its arrays."""
        return str(self._programs[True])

    @cached_property
    def digest(self) -> str:
        """The same for two functions only if they do the same, within one version of JAX."""
        digest = hashlib.sha256(self.text.encode())
        for constant in self.constants:
            digest.update(constant.tobytes())
        return digest.hexdigest()

    def depends_on(self, argument: int, member: int | None = None) -> Any:
        """For each result, whether this argument can change it; or this member of it."""
        program = self._programs[True].jaxpr
        owners = [k for k, x in enumerate(self._examples) for _ in jax.tree.leaves(x)]
        own = [id(x) for x, k in zip(program.invars, owners, strict=True) if k == argument]
        reached = set(own if member is None else [own[member]])
        for step in program.eqns:
            if not reached.isdisjoint(map(id, step.invars)):
                reached.update(map(id, step.outvars))
        return jax.tree.unflatten(self._results, [id(x) in reached for x in program.outvars])

    def __deepcopy__(self, _: dict) -> "Traced":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # A program cannot be pickled, so another process traces the function again.
        return _traced_again, (self._function, self._examples, self.digest)


def _traced_again(function: Callable[..., Any], examples: tuple, digest: str) -> Traced:
    traced = Traced(function, *examples)
    if traced.digest != digest:
        raise InputError(
            "Your equations or your noise model compute something else here than where the fit "
            "was set up. Give any global that they read the value that it had."
        )
    return traced


def _with_own_constants(item: Any) -> Any:
    """A program shares its arrays with the user, who may write into them."""
    if isinstance(item, Literal):
        return Literal(deepcopy(item.val), item.aval)
    if type(item) in (tuple, list):
        return type(item)(map(_with_own_constants, item))
    if not isinstance(item, ClosedJaxpr | Jaxpr):
        return item
    program = getattr(item, "jaxpr", item)
    steps = [
        step.replace(
            invars=_with_own_constants(step.invars),
            params={name: _with_own_constants(x) for name, x in step.params.items()},
        )
        for step in program.eqns
    ]
    program = program.replace(eqns=steps, outvars=_with_own_constants(program.outvars))
    return ClosedJaxpr(program, deepcopy(item.consts)) if hasattr(item, "consts") else program


def _constants(item: Any) -> Iterator[Any]:
    if isinstance(item, Literal):
        yield item.val
    elif type(item) in (tuple, list):
        for member in item:
            yield from _constants(member)
    elif isinstance(item, ClosedJaxpr | Jaxpr):
        program = getattr(item, "jaxpr", item)
        yield from getattr(item, "consts", ())
        yield from _constants([[*step.invars, *step.params.values()] for step in program.eqns])
        yield from _constants(program.outvars)
