"""The size u(t): the solution of the ODE, or a network that a penalty ties to the ODE."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from binn_ppl.models.inputs import Anchors, Collocation, Floats, Inputs
from binn_ppl.models.law.parts import Law, Multiscale
from binn_ppl.models.mlp import mlp, mlp_priors, mlp_start
from binn_ppl.models.part import Params, Part, Priors, required, standard_normal
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory.legs import solve_legs
from binn_ppl.models.trajectory.solver import solve

# Keeps exp(log u) and its square finite, however wild a trial step is.
LOG_SIZE_BOUND = 60.0
ODE_MISSES = "ode_misses"


class Curve(NamedTuple):
    """u at the points' times, and the mean squares of its ODE residual and its negative part."""

    size: Array
    ode_penalty: Array | float = 0.0
    positivity_penalty: Array | float = 0.0


class SolvedTrajectory(Part):
    """u solves du/dt = u g(u). It obeys the ODE and is positive, so it has no penalties."""

    def priors(self, inputs: Inputs) -> Priors:
        return {"anchor": standard_normal(len(required(inputs.anchors).guess))}

    def sample(self, law: Law, inputs: Inputs) -> Curve:
        assert isinstance(law, Multiscale)
        anchor = self.sites(inputs)["anchor"]
        if inputs.tangent is not None:
            origin, size, slopes, time, pace = inputs.tangent
            moved = jnp.concatenate([anchor, law.weights]) - origin
            return Curve(jnp.exp(slopes @ moved + pace * (inputs.time - time)) * size)
        given = required(inputs.anchors), law.frame, inputs.legs, inputs.time, inputs.series
        anchors, frame, legs, time, series = jax.tree.map(jnp.asarray, given)
        anchors, steps = placed(anchors, anchor), self.settings.ode_steps
        if legs is None:
            log_size = solve(law.weights, frame, anchors, time, series * (len(anchor) > 1), steps)
        else:
            log_size = solve_legs(law.weights, frame, anchors, legs, time, series, steps)
        return Curve(jnp.exp(jnp.clip(log_size, -LOG_SIZE_BOUND, LOG_SIZE_BOUND)))


def placed(anchors: Anchors, site: Array) -> Anchors:
    """The same, with log u at this value of their site as the guess."""
    spread = 1 if anchors.spread is None else anchors.spread
    return anchors._replace(guess=anchors.guess + spread * site)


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
