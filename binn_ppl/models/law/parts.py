"""The growth law g(u): the multiscale network of the default, or the paper's perceptron."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Floats, Inputs, LawFrame
from binn_ppl.models.law.basis import LAW_WEIGHTS, multiscale_law
from binn_ppl.models.mlp import mlp, mlp_priors, mlp_start
from binn_ppl.models.part import Params, Part, Priors, required, standard_normal

Law = Callable[[Floats], Array]


@dataclass(frozen=True)
class Multiscale:
    """One multiscale law. Call it on sizes for their per-capita rates."""

    weights: Array
    frame: LawFrame

    def __call__(self, size: Floats) -> Array:
        return multiscale_law(self.weights, jnp.log(jnp.maximum(size, 0)), self.frame)


class MultiscaleLaw(Part):
    """g is linear in its weights, over hidden units that are spread across the data's range."""

    def priors(self, inputs: Inputs) -> Priors:
        return {"g_weights": standard_normal(LAW_WEIGHTS)}

    def sample(self, inputs: Inputs) -> Law:
        return Multiscale(self.sites(inputs)["g_weights"], required(inputs.frame))


class NetworkLaw(Part):
    """g is a multilayer perceptron of u."""

    def priors(self, inputs: Inputs) -> Priors:
        return mlp_priors("g", self.settings, inputs.origin)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        return mlp_start("g", self.settings, generator)

    def sample(self, inputs: Inputs) -> Law:
        weights = self.sites(inputs)
        return lambda size: mlp("g", weights, size, self.settings, inputs.origin)
