"""The law of a system: the user's equations, with their constants and their unknown functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import handlers

from binn_ppl.models.equations.system import System
from binn_ppl.models.equations.terms import Unknown
from binn_ppl.models.inputs import Inputs, States
from binn_ppl.models.mlp import layers, mlp_priors, mlp_start
from binn_ppl.models.part import Hyperprior, Params, Part, Priors, required, standard_normal
from binn_ppl.models.systems.basis import basis_of, weighted
from binn_ppl.models.systems.constants import (
    constant_priors,
    constant_site,
    own_constants,
    spread_site,
    variation,
    variation_priors,
)

# Keeps a signed function finite, however wild a trial step is.
_LARGEST_LOG = 30.0


def function_site(name: str) -> str:
    return f"weights[{name}]"


@dataclass(frozen=True)
class Field:
    """That of one series. Call it on a time and the states for their du/dt, in the model's units.

    ``terms`` is the formulas' p: numbers, and functions, in the user's units.
    """

    system: System
    states: States
    terms: dict[str, Any]

    def __call__(self, time: Any, size: Any) -> Array:
        rates = self.system.traced(*self._given(time, size))[0]
        return rates * self.states.time_unit / self.states.unit[: len(size)]

    def outputs(self, time: Any, size: Any) -> Array:
        """The states, and then the observables."""
        if (observe := self.system.traced_observe) is None:
            return size
        observed = observe(*self._given(time, size))[0] / self.states.unit[len(size) :]
        return jnp.concatenate([size, observed])

    def arguments(self, time: Array, size: Array) -> dict[str, Array]:
        """What each function is given here, along (call, input)."""
        formulas = filter(None, [self.system.traced, self.system.traced_observe])
        each = [formula(*self._given(time, size))[1] for formula in formulas]
        return {
            name: jnp.concatenate([given[name] for given in each if name in given])
            for name in self.system.functions
        }

    def _given(self, time: Any, size: Any) -> tuple[Any, Any, dict[str, Any]]:
        time = self.states.time_offset + self.states.time_unit * time
        return time, size * self.states.unit[: len(size)], self.terms


def field_of(
    system: System, states: States, series: Any, constants: Any, functions: dict[str, Any]
) -> Field:
    """With this series' conditions, and its `own_constants`."""
    terms = system.constants | functions
    for k, (name, prior) in enumerate(system.learned.items()):
        terms[name] = prior.transform(constants[k])
    for k, name in enumerate(system.conditions):
        terms[name] = jnp.asarray(states.conditions)[series, k]
    return Field(system, states, terms)


def flat_functions(system: System, values: Any) -> dict[str, Any]:
    """Stand-ins for the unknown functions, with these values wherever they need not be zero."""

    def flat(function: Unknown, value: Any, *given: Any) -> Any:
        at_zero = [
            x == 0 for name, x in zip(function.inputs, given, strict=True) if name in function.zeros
        ]
        return jnp.where(jnp.any(jnp.array(at_zero, bool)), 0, value)

    pairs = zip(system.functions.items(), values, strict=True)
    return {name: partial(flat, function, value) for (name, function), value in pairs}


class SystemLaw(NamedTuple):
    """The equations at these ``sites``. The unknown ``functions`` take the user's units."""

    system: System
    inputs: Inputs
    sites: Params
    functions: dict[str, Callable[..., Array]]

    def of(self, series: Any) -> Field:
        """As this series has them."""
        constants = own_constants(self.system, self.sites, self.inputs, series, jnp)
        return field_of(
            self.system, required(self.inputs.states), series, constants, self.functions
        )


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
        return self._constants(inputs) | self._weights(inputs)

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

    def sample(self, inputs: Inputs) -> SystemLaw:
        system, sites = self.system, self.own_sites(self._constants(inputs), inputs)
        weights = self.declared(self._weights(inputs))
        for name, prior in system.learned.items():
            numpyro.deterministic(f"p[{name}]", prior.transform(sites[constant_site(name)]))
        for name in system.random:
            sd = variation(system, name, sites[spread_site(name)], jnp)
            numpyro.deterministic(f"variation[{name}]", sd)
        return SystemLaw(system, inputs, sites | weights, self.functions(weights, inputs))

    def functions(self, weights: Params, inputs: Inputs) -> dict[str, Callable[..., Array]]:
        """The unknown ones, at these sites."""
        return {
            name: partial(_value, own, self._shape(name, own, weights, row, inputs), row, inputs)
            for row, (name, own) in enumerate(self.system.functions.items())
        }

    def _constants(self, inputs: Inputs) -> Priors:
        return constant_priors(self.system, inputs) | variation_priors(self.system, inputs)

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
        start: Params = {k: np.zeros(x.shape()) for k, x in self._constants(inputs).items()}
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
