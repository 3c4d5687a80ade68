"""The paper's two networks: one for the size u(t), and one for the law g(u)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from binn_ppl.models.inputs import Collocation, Extent, Floats, Inputs
from binn_ppl.models.knowledge import SIZES, Growth
from binn_ppl.models.mlp import about, mlp, mlp_priors, mlp_start, weight_priors
from binn_ppl.models.part import Params, Part, Priors, required
from binn_ppl.models.settings import Settings

Law = Callable[[Floats], Array]
ODE_MISSES = "ode_misses"


class Curve(NamedTuple):
    """u at the points' times; the mean squares of its ODE residual and its negative part; and u."""

    size: Array
    ode_penalty: Array | float = 0.0
    positivity_penalty: Array | float = 0.0
    size_at: Law | None = None


class NetworkLaw(Part):
    """g is a multilayer perceptron of u."""

    def priors(self, inputs: Inputs) -> Priors:
        return mlp_priors("g", self.settings, inputs.origin)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        return mlp_start("g", self.settings, generator)

    def sample(self, inputs: Inputs) -> Law:
        weights = self.sites(inputs)
        return lambda size: mlp("g", weights, size, self.settings, inputs.origin)


class OwnLaw(Part):
    """g is the user's own network. About any origin, it is taken to first order."""

    def priors(self, inputs: Inputs) -> Priors:
        return weight_priors(self.settings.network.shapes, inputs.origin)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        return self.settings.network.start(generator)

    def sample(self, inputs: Inputs) -> Law:
        weights, network = self.sites(inputs), self.settings.network
        return lambda size: about(lambda at: network(at, size), weights, inputs.origin)


def growth_of(law: Law, curve: Curve, noise: Params, extent: Extent) -> tuple[Growth, Array, Array]:
    """In the user's units; with a grid of times, and u there."""
    first_time, time_unit, offset, unit = extent.scaling

    def rate(size: Array) -> Array:
        return law((size - offset) / unit) * (1 - offset / size) / time_unit

    time = jnp.linspace(extent.first, extent.last, SIZES)
    level = offset + unit * required(curve.size_at)((time - first_time) / time_unit)
    fastest = rate(jnp.geomspace(extent.least, extent.most, SIZES)).max()
    quantities = noise | {"initial_value": level[0], "max_growth_rate": fastest}
    return (
        Growth(rate, 0.0, extent.least, extent.least, extent.most, extent.pace, quantities),
        time,
        level,
    )


class NetworkTrajectory(Part):
    """u is a multilayer perceptron of time."""

    def prepare(self, inputs: Inputs) -> Inputs:
        counts = self.settings.ode_points, self.settings.bio_points
        grids = (np.linspace(inputs.time.min(), inputs.time.max(), count) for count in counts)
        return inputs._replace(collocation=Collocation(*grids))

    def priors(self, inputs: Inputs) -> Priors:
        return mlp_priors("u", self.settings, inputs.origin)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        return mlp_start("u", self.settings, generator)

    def sample(self, law: Law, inputs: Inputs) -> Curve:
        weights, positive = self.sites(inputs), self.settings.output == "softplus"

        def size_at(time: Floats) -> Array:
            raw = mlp("u", weights, time, self.settings, inputs.origin)
            return jax.nn.softplus(raw) if positive else raw

        if inputs.collocation is None:
            return Curve(size_at(inputs.time), size_at=size_at)
        time = jnp.asarray(inputs.collocation.ode_time)
        size, slope = jax.jvp(size_at, (time,), (jnp.ones_like(time),))
        negative = 0.0 if positive else jax.nn.relu(-size_at(inputs.collocation.bio_time))
        misses = slope - size * law(size)
        # A posterior holds the ODE per capita, or it would leave g free where u is small.
        misses = misses if inputs.collocation.tolerance is None else misses / size
        penalty = ode_penalty(misses, inputs, self.settings)
        return Curve(size_at(inputs.time), penalty, jnp.mean(jnp.square(negative)), size_at)


def ode_penalty(misses: Array, inputs: Inputs, settings: Settings) -> Array:
    """The paper's mean square; or with a tolerance, what makes the model's ODE term Normal."""
    tolerance = required(inputs.collocation).tolerance
    if tolerance is None:
        return jnp.mean(misses**2)
    standard = numpyro.deterministic(ODE_MISSES, jnp.ravel(misses / tolerance))
    points = len(inputs.time) if inputs.mask is None else jnp.sum(inputs.mask)
    return jnp.sum(standard**2) / (2 * settings.w_ode * points)
