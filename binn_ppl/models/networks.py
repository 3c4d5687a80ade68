"""The paper's two networks: one for the size u(t), and one for the law g(u)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from binn_ppl.models.inputs import Collocation, Floats, Inputs
from binn_ppl.models.mlp import mlp, mlp_priors, mlp_start
from binn_ppl.models.part import Params, Part, Priors, required
from binn_ppl.models.settings import Settings

Law = Callable[[Floats], Array]
ODE_MISSES = "ode_misses"


class Curve(NamedTuple):
    """u at the points' times, and the mean squares of its ODE residual and its negative part."""

    size: Array
    ode_penalty: Array | float = 0.0
    positivity_penalty: Array | float = 0.0


class NetworkLaw(Part):
    """g is a multilayer perceptron of u."""

    def priors(self, inputs: Inputs) -> Priors:
        return mlp_priors("g", self.settings, inputs.origin)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        return mlp_start("g", self.settings, generator)

    def sample(self, inputs: Inputs) -> Law:
        weights = self.sites(inputs)
        return lambda size: mlp("g", weights, size, self.settings, inputs.origin)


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
            return Curve(size_at(inputs.time))
        time = jnp.asarray(inputs.collocation.ode_time)
        size, slope = jax.jvp(size_at, (time,), (jnp.ones_like(time),))
        negative = 0.0 if positive else jax.nn.relu(-size_at(inputs.collocation.bio_time))
        misses = slope - size * law(size)
        # A posterior holds the ODE per capita, or it would leave g free where u is small.
        misses = misses if inputs.collocation.tolerance is None else misses / size
        penalty = ode_penalty(misses, inputs, self.settings)
        return Curve(size_at(inputs.time), penalty, jnp.mean(jnp.square(negative)))


def ode_penalty(misses: Array, inputs: Inputs, settings: Settings) -> Array:
    """The paper's mean square; or with a tolerance, what makes the model's ODE term Normal."""
    tolerance = required(inputs.collocation).tolerance
    if tolerance is None:
        return jnp.mean(misses**2)
    standard = numpyro.deterministic(ODE_MISSES, jnp.ravel(misses / tolerance))
    points = len(inputs.time) if inputs.mask is None else jnp.sum(inputs.mask)
    return jnp.sum(standard**2) / (2 * settings.w_ode * points)
