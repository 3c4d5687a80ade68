"""The paper's networks: multilayer perceptrons from one number to one number."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Floats
from binn_ppl.models.part import Params, Priors, standard_normal
from binn_ppl.models.settings import Settings

_ACTIVATIONS = {
    "tanh": jnp.tanh,
    "sigmoid": jax.nn.sigmoid,
    "silu": jax.nn.silu,
    "relu": jax.nn.relu,
}


def _shapes(name: str, settings: Settings) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    for layer, shape in enumerate(pairwise([1, *[settings.width] * settings.depth, 1])):
        shapes[f"{name}_w{layer}"] = shape
        shapes[f"{name}_b{layer}"] = shape[1:]
    return shapes


def mlp_priors(name: str, settings: Settings) -> Priors:
    """The sites of the network called ``name``."""
    return {site: standard_normal(*shape) for site, shape in _shapes(name, settings).items()}


def mlp_start(name: str, settings: Settings, generator: np.random.Generator) -> Params:
    """Glorot-normal weights and zero biases."""
    return {
        site: generator.normal(0, np.sqrt(2 / sum(shape)), shape)
        if len(shape) == 2
        else np.zeros(shape)
        for site, shape in _shapes(name, settings).items()
    }


def mlp(name: str, weights: Params, x: Floats, settings: Settings) -> Array:
    """The network called ``name`` at each entry of ``x``."""
    activation = _ACTIVATIONS[settings.activation]
    hidden = activation(x[:, None] * weights[f"{name}_w0"] + weights[f"{name}_b0"][None])
    for layer in range(1, settings.depth):
        hidden = activation(
            hidden @ weights[f"{name}_w{layer}"] + weights[f"{name}_b{layer}"][None]
        )
    last = settings.depth
    return hidden @ weights[f"{name}_w{last}"][:, 0] + weights[f"{name}_b{last}"][0]
