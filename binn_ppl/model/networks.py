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
BANK_SIZES = (4, 9, 20)
SKIP_WEIGHTS = 3
UNIT_BANK = np.tile(np.repeat(np.arange(len(BANK_SIZES)), BANK_SIZES), 2)
UNIT_READS_LOG = np.repeat([False, True], sum(BANK_SIZES))
LAW_WEIGHTS = SKIP_WEIGHTS + len(UNIT_BANK)
_UNIT_CENTRE = np.tile(np.concatenate([np.linspace(-0.05, 1.05, n) for n in BANK_SIZES]), 2)
# Each unit turns over in about the distance to its neighbour.
_UNIT_GAIN = 0.9 * (np.array(BANK_SIZES)[UNIT_BANK] - 1)
# The skip inputs come first: 1, then 1 - position in u, then 1 - position in log u.
_IS_HIDDEN = np.arange(LAW_WEIGHTS) >= SKIP_WEIGHTS
_READS_LOG = np.concatenate([[True, False, True], UNIT_READS_LOG])
_GAIN = np.concatenate([[0.0, -1.0, -1.0], _UNIT_GAIN])
_BIAS = np.concatenate([np.ones(SKIP_WEIGHTS), -_UNIT_GAIN * _UNIT_CENTRE])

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


def _features(log_level: Array, frame: LawFrame) -> tuple[Array, Array]:
    """The skip inputs (1, u, log u) and hidden units along a new last axis, and their slopes."""
    low, high = frame.log_low - _REACH_BELOW, frame.log_high + _REACH_ABOVE
    below_top = jnp.clip(log_level, low, high)[..., None] - frame.log_high
    moving = ((log_level > low) & (log_level < high))[..., None]
    span = frame.log_high - frame.log_low

    def per_unit(constant: Any) -> Array:
        return jnp.reshape(constant, (1,) * log_level.ndim + (-1,))

    # Each unit reads u or log u as a position from 0 to 1 across the data's range.
    reads_log, is_hidden = per_unit(_READS_LOG), per_unit(_IS_HIDDEN)
    power = jnp.where(is_hidden, 1.0, frame.power)
    grown = jnp.where(is_hidden, jnp.exp(below_top), jnp.exp(frame.power * below_top)) - 1
    whole = jnp.where(is_hidden, jnp.exp(-span), jnp.exp(-frame.power * span)) - 1
    position = jnp.where(reads_log, 1 + below_top / span, 1 - grown / whole)
    pace = jnp.where(reads_log, 1 / span, -power * (grown + 1) / whole) * per_unit(_GAIN) * moving
    signal = per_unit(_GAIN) * position + per_unit(_BIAS)
    hidden = jnp.tanh(signal)
    return jnp.where(is_hidden, hidden, signal), jnp.where(is_hidden, 1 - hidden**2, 1) * pace


def law_and_slope(weights: Array, log_level: Array, frame: LawFrame) -> tuple[Array, Array]:
    """g and dg/dlog u at each log level."""
    values, slopes = _features(log_level, frame)
    return values @ (frame.weight_scale * weights), slopes @ (frame.weight_scale * weights)


@jax.custom_jvp
def multiscale_law(weights: Array, log_level: Array, frame: LawFrame) -> Array:
    """g at each log level. Logistic and Gompertz laws need the skip weights alone."""
    return law_and_slope(weights, log_level, frame)[0]


@multiscale_law.defjvp
def _multiscale_law_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # Summing over the units first spares a Jacobian from carrying a tangent for each of them.
    _, log_level, frame = primals
    rate, slope = law_and_slope(*primals)
    return rate, law_and_slope(tangents[0], log_level, frame)[0] + slope * tangents[1]
