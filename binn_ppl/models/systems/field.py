"""The law of a system: the user's equations, with their constants and their unknown functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import handlers

from binn_ppl.models.equations.system import System, Unknown
from binn_ppl.models.inputs import Inputs, States
from binn_ppl.models.mlp import layers, mlp_priors, mlp_start
from binn_ppl.models.part import Hyperprior, Params, Part, Priors, required, standard_normal
from binn_ppl.models.systems.basis import basis_of, weighted

# Keeps a signed function finite, however wild a trial step is.
_LARGEST_LOG = 30.0


def constant_site(name: str) -> str:
    return f"constant[{name}]"


def function_site(name: str) -> str:
    return f"weights[{name}]"


@dataclass(frozen=True)
class Field:
    """Call it on a time and the states for their du/dt, all in the model's units.

    ``terms`` is the equations' p: numbers, and functions, in the user's units.
    """

    system: System
    states: States
    terms: dict[str, Any]

    def __call__(self, time: Any, size: Any) -> Array:
        return self._evaluated(time, size)[0] * self.states.time_unit / self.states.unit

    def arguments(self, time: Array, size: Array) -> dict[str, Array]:
        """What each function is given here, along (call, input)."""
        return self._evaluated(time, size)[1]

    def _evaluated(self, time: Any, size: Any) -> tuple[Array, dict[str, Array]]:
        time = self.states.time_offset + self.states.time_unit * time
        return self.system.traced(time, size * self.states.unit, self.terms)


def flat_field(system: System, states: States, params: Params, values: Any) -> Field:
    """The equations at these constants' sites, or else their medians, with flat functions."""
    terms = system.constants | {
        name: prior.transform(params.get(constant_site(name), 0.0))
        for name, prior in system.learned.items()
    }

    def flat(function: Unknown, value: Any, *given: Any) -> Any:
        at_zero = [
            x == 0 for name, x in zip(function.inputs, given, strict=True) if name in function.zeros
        ]
        return jnp.where(jnp.any(jnp.array(at_zero, bool)), 0, value)

    pairs = zip(system.functions.items(), values, strict=True)
    return Field(system, states, terms | {k: partial(flat, f, x) for (k, f), x in pairs})


class SystemPart(Part):
    """A part whose priors are partly the user's, which hold even under the paper's flat ones."""

    @property
    def system(self) -> System:
        return required(self.settings.system)

    def own_sites(self, priors: Priors, inputs: Inputs) -> Params:
        # Beside a mean over the points, a prior counts as one of them.
        weight = 1 if self.settings.reduction == "sum" else 1 / required(inputs.states).points
        with handlers.scale(scale=weight):
            return {name: numpyro.sample(name, prior) for name, prior in priors.items()}


class Equations(SystemPart):
    """Each unknown function is linear in its weights; or its logarithm is, if it has a sign."""

    def priors(self, inputs: Inputs) -> Priors:
        return self._constants() | self._weights(inputs)

    def hyperpriors(self, inputs: Inputs) -> list[Hyperprior]:
        def applied(row: int, inputs: Inputs, scale: np.ndarray) -> Inputs:
            scales = np.array(required(inputs.frames).weight_scale)
            scales[row, : len(scale)] = scale
            return inputs._replace(frames=required(inputs.frames)._replace(weight_scale=scales))

        found = []
        for row, (name, function) in enumerate(self.system.functions.items()):
            basis, count = basis_of(function), len(function.inputs)
            low, high, _, _, scale = (np.asarray(x)[row] for x in required(inputs.frames))
            candidates = basis.candidates(tuple(basis.has_logs(low[:count], high[:count])))
            own = function_site(name), scale[: basis.size]
            found.append(Hyperprior(*own, *candidates, partial(applied, row)))
        return found

    def sample(self, inputs: Inputs) -> Field:
        sites = self.own_sites(self._constants(), inputs)
        weights = self.declared(self._weights(inputs))
        terms: dict[str, Any] = dict(self.system.constants)
        for name, prior in self.system.learned.items():
            terms[name] = numpyro.deterministic(
                f"p[{name}]", prior.transform(sites[constant_site(name)])
            )
        for row, (name, function) in enumerate(self.system.functions.items()):
            shape = self._shape(name, function, weights, row, inputs)
            terms[name] = partial(_value, function, shape, row, inputs)
        return Field(self.system, required(inputs.states), terms)

    def _constants(self) -> Priors:
        return {constant_site(name): prior for name, prior in self.system.learned.items()}

    def _weights(self, inputs: Inputs) -> Priors:
        functions = self.system.functions.items()
        return {function_site(name): standard_normal(basis_of(f).size) for name, f in functions}

    def _shape(
        self, name: str, function: Unknown, weights: Params, row: int, inputs: Inputs
    ) -> Callable[[Array], Array]:
        basis = basis_of(function)
        scaled = (
            required(inputs.frames).weight_scale[row, : basis.size] * weights[function_site(name)]
        )

        def shape(coordinates: Array) -> Array:
            total = weighted(basis, scaled, coordinates)
            return jnp.exp(jnp.minimum(total, _LARGEST_LOG)) if function.sign else total

        return shape


class NetworkEquations(Equations):
    """Each unknown function is a multilayer perceptron, as the paper's g is."""

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        start: Params = {name: np.zeros(()) for name in self._constants()}
        for name, function in self.system.functions.items():
            start |= mlp_start(function_site(name), self.settings, generator, _width(function))
        return start

    def _weights(self, inputs: Inputs) -> Priors:
        return {
            site: prior
            for name, function in self.system.functions.items()
            for site, prior in mlp_priors(
                function_site(name), self.settings, inputs.origin, _width(function)
            ).items()
        }

    def _shape(
        self, name: str, function: Unknown, weights: Params, row: int, inputs: Inputs
    ) -> Callable[[Array], Array]:
        timed = np.flatnonzero(basis_of(function).of_time)

        def shape(coordinates: Array) -> Array:
            position, _, angle = coordinates
            if function.period:
                position = jnp.append(
                    position.at[timed].set(jnp.cos(angle[timed])), jnp.sin(angle[timed])
                )
            total = layers(
                function_site(name), weights, position[None], self.settings, inputs.origin
            )
            return jax.nn.softplus(total[0, 0]) if function.sign else total[0, 0]

        return shape


def _width(function: Unknown) -> int:
    """A time that repeats goes in as a cosine and a sine."""
    return len(function.inputs) + bool(function.period)


def coordinates_of(function: Unknown, row: int, inputs: Inputs, x: Array) -> tuple[Array, Array]:
    """What a function's units read at ``x``, and the factor that turns their sum into its value."""
    frames, count = required(inputs.frames), len(function.inputs)
    low, high, offset = (array[row, :count] for array in frames[:3])
    factor = (function.sign or 1) * frames.size[row]
    for k, name in enumerate(function.inputs):
        if name in function.zeros:
            factor = factor * x[k] / jnp.maximum(abs(low[k]), abs(high[k]))
    return basis_of(function).coordinates(x, low, high, offset), jnp.asarray(factor)


def _value(
    function: Unknown, shape: Callable[[Array], Array], row: int, inputs: Inputs, *given: Any
) -> Array:
    coordinates, factor = coordinates_of(function, row, inputs, jnp.array(given, float))
    return factor * shape(coordinates)
