"""How each series differs from the typical one. One solution U of the ODE serves them all:

    living size of series i = k_i U(r_i t + shift_i)

The ODE has no explicit time, so another start is a shift in time, and another rate a stretch.
A series also drifts, which is process noise. In fits of format 2, that was a sum of waves here.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from binn_ppl.models.inputs import Floats, Inputs, Population
from binn_ppl.models.law.parts import Law
from binn_ppl.models.part import Clock, Part, Priors, required, standard_normal

# The standard Normal site, with a row for each series, and the effects that it stands for.
SITE, EFFECTS = "series", "series_effects"
# The series that has no effects at all. Its row of `EFFECTS` comes last.
TYPICAL = -1

# The columns of both: five single effects, then waves of drift in the size and in the baseline.
START, RATE, SIZE, BASELINE, LOSS = range(SINGLE := 5)
_DRIFT_WAVES, _WANDER_WAVES = np.arange(1, 11), np.arange(1, 4)
_DRIFT = slice(SINGLE, SINGLE + len(_DRIFT_WAVES))
_WANDER = slice(_DRIFT.stop, _DRIFT.stop + len(_WANDER_WAVES))
COLUMNS = _WANDER.stop

# The spreads: the logs of the five SDs, of the drift's two SDs and of its fastest wave, and three
# partial correlations of start, rate and size as their inverse tanh. Each has a Normal prior.
DRIFT, WANDER, _CUTOFF, _CORRELATIONS = 5, 6, 7, slice(8, 11)
NAMED = {"start": START, "rate": RATE, "size": SIZE, "drift": DRIFT}


class Own(NamedTuple):
    """For each point, how its series reads the typical curve."""

    time: Floats
    size: Array | float = 1.0
    start: Array | float = 1.0
    loss: Array | float = 1.0
    baseline: Array | float = 0.0


class Variation(Part):
    """The effects are Normal, with a covariance that a fit learns as it does the law's prior.

    The data tell only how the series differ from their own mean. So the law is that of the mean
    series, and the typical one lies off it by the mean of the site's rows, which the data leave
    at its prior. That is how the number of series enters the intervals.
    """

    def priors(self, inputs: Inputs) -> Priors:
        if inputs.population is None:
            return {}
        return {SITE: standard_normal(len(inputs.population.present), COLUMNS)}

    def sample(self, law: Law, clock: Clock, inputs: Inputs) -> Own:
        if (population := inputs.population) is None:
            return Own(clock(inputs.time))
        effects = numpyro.deterministic(
            EFFECTS, effects_of(self.sites(inputs)[SITE], population, jnp)
        )
        shift = _shift(law, effects, population)[required(inputs.series)]
        own = effects[required(inputs.series)]
        pivot = clock(population.pivot)
        elapsed = clock(inputs.time) - pivot
        drift = jnp.sum(own[:, _DRIFT] * _waves(inputs.time, _DRIFT_WAVES), axis=1)
        wander = jnp.sum(own[:, _WANDER] * _waves(inputs.time, _WANDER_WAVES), axis=1)
        return Own(
            pivot + shift + jnp.exp(own[:, RATE]) * elapsed,
            jnp.exp(own[:, SIZE] + drift),
            jnp.exp(own[:, START]),
            jnp.exp(own[:, LOSS]),
            population.baseline_unit * (own[:, BASELINE] + wander),
        )


def effects_of(site: Any, population: Population, numbers: Any = np) -> Any:
    """The effects of each series, and then of the typical one."""
    weights = population.present / population.present.sum()
    mean = (weights @ site) * (np.arange(COLUMNS) < SINGLE)
    return (numbers.concatenate([site, 0 * site[:1]]) - mean[None]) @ population.root.T


def _shift(law: Law, effects: Array, population: Population) -> Array:
    """The time that the typical curve takes from its start to that of each series."""
    if population.common_start is None:
        return (effects[:, START] - effects[:, SIZE]) / population.pace
    # All series start alike, so the shift must undo the size exactly: Simpson's rule for du/(u g).
    sizes = population.common_start * jnp.exp(-effects[:, SIZE, None] * np.array([[0, 0.5, 1]]))
    rates = jnp.maximum(law(sizes) / population.pace, 0.05) * population.pace
    return -effects[:, SIZE] * ((1 / rates) @ (np.array([1, 4, 1]) / 6))


def _waves(time: Floats, numbers: np.ndarray) -> Array:
    return np.sqrt(2) * jnp.cos(np.pi * time[:, None] * numbers[None])


def roots_of(spreads: np.ndarray, free: np.ndarray) -> np.ndarray:
    """For each row of ``spreads``, a root of the covariance of the effects that are ``free``."""
    sd = np.exp(spreads[:, :_CUTOFF]) * free[:_CUTOFF]
    a, b, c = (np.tanh(spreads[:, _CORRELATIONS]) * free[_CORRELATIONS]).T
    cutoff = np.exp(spreads[:, _CUTOFF, None])

    def matern(waves: np.ndarray) -> np.ndarray:
        heights = 1 / (1 + (waves / cutoff) ** 2)
        return heights / np.linalg.norm(heights, axis=1, keepdims=True)

    scales = np.hstack(
        [
            sd[:, :SINGLE],
            sd[:, [DRIFT]] * matern(_DRIFT_WAVES),
            sd[:, [WANDER]] * matern(_WANDER_WAVES),
        ]
    )
    correlation = np.tile(np.eye(COLUMNS), (len(spreads), 1, 1))
    correlation[:, RATE, :2] = np.column_stack([a, np.sqrt(1 - a**2)])
    rest = np.sqrt(1 - b**2)
    correlation[:, SIZE, :3] = np.column_stack([b, c * rest, np.sqrt(1 - c**2) * rest])
    return scales[:, :, None] * correlation


def inverse_of(root: np.ndarray) -> np.ndarray:
    """The inverse of a root, among the effects that are on."""
    off = np.diag(root.diagonal() == 0)
    return np.linalg.inv(root + off) - off
