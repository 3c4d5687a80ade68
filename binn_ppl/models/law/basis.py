"""The default's law as a function: fixed tanh units at several scales, and learned weights."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from binn_ppl.models.inputs import LawFrame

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
# Each unit's gain on the three positions that it may read: in log u, in u, and in a power of u.
_GAINS = _GAIN * np.array([_READS_LOG, ~_READS_LOG & _IS_HIDDEN, ~_READS_LOG & ~_IS_HIDDEN])
_BIAS = np.concatenate([np.ones(SKIP_WEIGHTS), -_UNIT_GAIN * _UNIT_CENTRE])

# This far outside the data, in log u, the law's input levels off, so no solution can blow up.
REACH_BELOW, REACH_ABOVE = 4.0, 1.5


def features(log_level: Any, frame: LawFrame, numbers: Any = jnp) -> tuple[Any, Any]:
    """The skip inputs (1, u, log u) and hidden units along a new last axis, and their slopes."""
    low, high = frame.log_low - REACH_BELOW, frame.log_high + REACH_ABOVE
    below_top = numbers.clip(log_level, low, high)[..., None] - frame.log_high
    moving = ((log_level > low) & (log_level < high))[..., None]
    span = frame.log_high - frame.log_low

    def per_unit(constant: Any) -> Array:
        return numbers.reshape(constant, (1,) * log_level.ndim + (-1,))

    # A position runs from 0 to 1 across the data's range. Few are shared by many units.
    positions, paces = [1 + below_top / span], [moving / span]
    if frame.offset is not None:
        offset = frame.offset * numbers.exp(-frame.log_high)
        lifted, top = numbers.exp(below_top) + offset, 1 + offset
        width = numbers.log(top / (numbers.exp(-span) + offset))
        positions = [1 + numbers.log(lifted / top) / width]
        paces = [moving * numbers.exp(below_top) / (lifted * width)]
    for power in (1.0, frame.power):
        grown, whole = numbers.exp(power * below_top), numbers.exp(-power * span) - 1
        positions.append(1 - (grown - 1) / whole)
        paces.append(-power * grown / whole * moving)
    signal, pace = (
        sum(own * per_unit(gain) for own, gain in zip(shared, _GAINS, strict=True))
        for shared in (positions, paces)
    )
    signal, is_hidden = signal + per_unit(_BIAS), per_unit(_IS_HIDDEN)
    hidden = numbers.tanh(signal)
    return numbers.where(is_hidden, hidden, signal), numbers.where(
        is_hidden, 1 - hidden**2, 1
    ) * pace


def law_and_slope(
    weights: Any, log_level: Any, frame: LawFrame, numbers: Any = jnp
) -> tuple[Any, Any]:
    """g and dg/dlog u at each log level."""
    values, slopes = features(log_level, frame, numbers)
    return values @ (frame.weight_scale * weights), slopes @ (frame.weight_scale * weights)


@jax.custom_jvp
def multiscale_law(weights: Array, log_level: Array, frame: LawFrame) -> Array:
    """g at each log level. Logistic and Gompertz laws need the skip weights alone."""
    return law_and_slope(weights, log_level, frame)[0]


def _multiscale_law_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    # Summing over the units first spares a Jacobian from carrying a tangent for each of them.
    weights, log_level, frame = primals
    rate, slope = law_and_slope(*primals)
    change = jnp.zeros_like(rate)
    if moves(tangents[0]):
        change += law_and_slope(tangents[0], log_level, frame)[0]
    if moves(tangents[1]):
        change += slope * tangents[1]
    if moves(tangents[2]):
        change += partial_change(
            lambda moved: law_and_slope(weights, log_level, moved)[0], frame, tangents[2]
        )
    return rate, change


multiscale_law.defjvp(_multiscale_law_jvp, symbolic_zeros=True)


def moves(tangent: Any) -> bool:
    """Whether a derivative is being taken with respect to any of these arrays."""
    return not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(tangent))


def partial_change(function: Any, primals: Any, tangents: Any) -> Array:
    """The change of ``function(primals)``, at no cost for the arrays that stand still."""
    values, structure = jax.tree.flatten(primals)
    changes = {k: leaf for k, leaf in enumerate(jax.tree.leaves(tangents)) if moves(leaf)}

    def of_moving(moving: dict[int, Array]) -> Array:
        return function(
            jax.tree.unflatten(structure, [moving.get(k, x) for k, x in enumerate(values)])
        )

    return jax.jvp(of_moving, ({k: values[k] for k in changes},), (changes,))[1]
