"""The networks: the paper's two MLPs, and the default preset's multiscale law."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.model.settings import Settings

Weights = Mapping[str, Array]

_ACTIVATIONS = {
    "tanh": jnp.tanh,
    "sigmoid": jax.nn.sigmoid,
    "silu": jax.nn.silu,
    "relu": jax.nn.relu,
}


def mlp_shapes(name: str, settings: Settings) -> dict[str, tuple[int, ...]]:
    """The shape of each site of the MLP called ``name``."""
    shapes: dict[str, tuple[int, ...]] = {}
    for layer, shape in enumerate(pairwise([1, *[settings.width] * settings.depth, 1])):
        shapes[f"{name}_w{layer}"] = shape
        shapes[f"{name}_b{layer}"] = shape[1:]
    return shapes


def mlp(name: str, weights: Weights, x: Array, settings: Settings) -> Array:
    """The MLP called ``name`` at each entry of ``x``."""
    activation = _ACTIVATIONS[settings.activation]
    hidden = activation(x[:, None] * weights[f"{name}_w0"] + weights[f"{name}_b0"][None])
    for layer in range(1, settings.depth):
        hidden = activation(
            hidden @ weights[f"{name}_w{layer}"] + weights[f"{name}_b{layer}"][None]
        )
    last = settings.depth
    return hidden @ weights[f"{name}_w{last}"][:, 0] + weights[f"{name}_b{last}"][0]


# The multiscale law has one hidden layer of tanh units, in banks from broad to sharp, spread
# evenly over u and over log u. That layer is fixed, so g is linear in the weights that are
# learned. This is what makes the posterior nearly Gaussian.
BANK_SIZES = (4, 8, 16)
SKIP_WEIGHTS = 3
UNIT_BANK = np.tile(np.repeat(np.arange(len(BANK_SIZES)), BANK_SIZES), 2)
UNIT_READS_LOG = np.repeat([False, True], sum(BANK_SIZES))
LAW_WEIGHTS = SKIP_WEIGHTS + len(UNIT_BANK)
_UNIT_CENTRE = np.tile(np.concatenate([np.linspace(-0.05, 1.05, n) for n in BANK_SIZES]), 2)
_UNIT_GAIN = 0.6 * (np.array(BANK_SIZES)[UNIT_BANK] - 1)

# This far outside the data, in log u, the law's input levels off, so no solution can blow up.
_REACH_BELOW, _REACH_ABOVE = 4.0, 1.5


class LawFrame(NamedTuple):
    """Where the multiscale law sits, in scaled units.

    Attributes
    ----------
    log_low, log_high
        The range of log u over which the hidden units are spread.
    weight_scale
        The prior standard deviation of each weight. Zero switches a weight off.
    power
        The second skip input is u to this power: 1, unless the law is to be Richards.
    """

    log_low: Any
    log_high: Any
    weight_scale: Any
    power: Any


def law_features(log_level: Array, frame: LawFrame) -> Array:
    """The skip inputs (1, u, log u) and the hidden units, along a new last axis."""
    low, high = frame.log_low - _REACH_BELOW, frame.log_high + _REACH_ABOVE
    log_u = jnp.clip(log_level, low, high)[..., None]
    span = frame.log_high - frame.log_low
    along_log = (log_u - frame.log_low) / span

    def along(power: Array | float) -> Array:
        return 1 - jnp.expm1(power * (log_u - frame.log_high)) / jnp.expm1(-power * span)

    def units(constant: np.ndarray) -> np.ndarray:
        return constant.reshape((1,) * log_level.ndim + (-1,))

    position = jnp.where(units(UNIT_READS_LOG), along_log, along(1.0))
    hidden = jnp.tanh(units(_UNIT_GAIN) * (position - units(_UNIT_CENTRE)))
    skip = [jnp.ones_like(log_u), 1 - along(frame.power), 1 - along_log]
    return jnp.concatenate([*skip, hidden], axis=-1)


def multiscale_law(weights: Array, log_level: Array, frame: LawFrame) -> Array:
    """g at each log level. Logistic and Gompertz laws need the skip weights alone."""
    return law_features(log_level, frame) @ (frame.weight_scale * weights)
