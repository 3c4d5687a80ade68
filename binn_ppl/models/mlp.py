"""The paper's networks: multilayer perceptrons, as they are or to first order in their weights."""

import re
from collections.abc import Callable
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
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
# Beside a site's centre, an origin may hold its prior SD under the site's name with this ending.
SPREAD = "_sd"


def _shapes(name: str, settings: Settings, inputs: int, outputs: int) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    for layer, shape in enumerate(pairwise([inputs, *[settings.width] * settings.depth, outputs])):
        shapes[f"{name}_w{layer}"] = shape
        shapes[f"{name}_b{layer}"] = shape[1:]
    return shapes


def mlp_priors(
    name: str, settings: Settings, origin: Params | None, inputs: int = 1, outputs: int = 1
) -> Priors:
    """The sites of the network called ``name``, centred on any ``origin``."""
    return weight_priors(_shapes(name, settings, inputs, outputs), origin)


def weight_priors(shapes: dict[str, tuple[int, ...]], origin: Params | None) -> Priors:
    if origin is None:
        return {site: standard_normal(*shape) for site, shape in shapes.items()}
    return {
        site: dist.Normal(origin[site], origin.get(site + SPREAD, 1.0)).to_event()
        for site in shapes
    }


def mlp_start(
    name: str, settings: Settings, generator: np.random.Generator, inputs: int = 1, outputs: int = 1
) -> Params:
    """Glorot-normal weights and zero biases."""
    return {
        site: generator.normal(0, np.sqrt(2 / sum(shape)), shape)
        if len(shape) == 2
        else np.zeros(shape)
        for site, shape in _shapes(name, settings, inputs, outputs).items()
    }


def mlp(name: str, weights: Params, x: Floats, settings: Settings, origin: Params | None) -> Array:
    """The network of one input and one output called ``name``, at each entry of ``x``."""
    return layers(name, weights, x[:, None], settings, origin)[:, 0]


def layers(
    name: str, weights: Params, x: Floats, settings: Settings, origin: Params | None
) -> Array:
    """From (point, input) to (point, output). With an ``origin``, to first order about it."""
    if origin is not None:
        own = {site: weights[site] for site in _shapes(name, settings, 1, 1)}
        return about(lambda at: layers(name, at, x, settings, None), own, origin)
    activation, last = _ACTIVATIONS[settings.activation], settings.depth
    first, final = weights[f"{name}_w0"], weights[f"{name}_w{last}"]
    # Products with one row or one column are cheaper when written as such.
    hidden = activation((x * first if len(first) == 1 else x @ first) + weights[f"{name}_b0"][None])
    for layer in range(1, last):
        hidden = activation(
            hidden @ weights[f"{name}_w{layer}"] + weights[f"{name}_b{layer}"][None]
        )
    if final.shape[1] == 1:
        return (hidden @ final[:, 0] + weights[f"{name}_b{last}"][0])[:, None]
    return hidden @ final + weights[f"{name}_b{last}"][None]


def about(network: Callable[[Params], Array], weights: Params, origin: Params | None) -> Array:
    """To first order about any ``origin``."""
    if origin is None:
        return network(weights)
    centre = {site: jnp.asarray(origin[site]) for site in weights}
    change = {site: (weights[site] - at).astype(at.dtype) for site, at in centre.items()}
    return jnp.add(*jax.jvp(network, (centre,), (change,)))


def hidden_units(name: str, weights: Params, x: np.ndarray, settings: Settings) -> np.ndarray:
    """The first layer of a network of one input, along (point, unit)."""
    with jax.enable_x64(True):
        signal = x[:, None] * weights[f"{name}_w0"] + weights[f"{name}_b0"][None]
        return np.asarray(_ACTIVATIONS[settings.activation](signal))


def network_of(site: str) -> str:
    """The name of the network whose weight or bias this site is, or nothing."""
    match = re.fullmatch(r"(u|g|d|weights\[.*\])_(?:w|b|param)\d+", site, re.DOTALL)
    return match[1] if match else ""
