"""Counts: Poisson noise, and negative binomial noise for those that scatter more."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln

from binn_ppl.errors import InputError
from binn_ppl.models.noise.base import NoiseDistribution, NoiseScale, Params

# The smallest mean, in counts. At zero, a count above it would have no finite loss.
FEWEST = 1e-9
# A variance within this share of the mean is Poisson's.
_LEAST_EXCESS = 1e-12
# From this on, Stirling's series is right to eight digits.
_LARGE = 5


@dataclass(frozen=True)
class Counting(NoiseScale):
    """The variance of a count is its mean. ``params["unit"]`` counts make a scaled value of 1."""

    def sd(self, level: Array, params: Params) -> Array:
        return jnp.sqrt(level / params["unit"])


@dataclass(frozen=True)
class Overdispersed(Counting):
    """The variance is mean + mean^2 / dispersion."""

    def priors(self) -> dict[str, dist.Distribution]:
        # 95% between 1% and 400% of the mean.
        return {"log_cv": dist.Normal(-1.5, 1.5)}

    def sd(self, level: Array, params: Params) -> Array:
        return jnp.hypot(super().sd(level, params), jnp.exp(params["log_cv"]) * level)

    def report(self, params: Mapping[str, np.ndarray], unit: float) -> dict[str, np.ndarray]:
        return {"dispersion": np.exp(-2 * params["log_cv"])}


class Counts(NoiseDistribution):
    """Whole numbers, zeros included. They bring their own noise law, which is their ``scale``."""

    scale: ClassVar[type[NoiseScale]]

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        return _ScaledCounts(level, sd, params["unit"])

    def fisher_coordinates(self, level: Array, sd: Array, params: Params) -> Array:
        # The mean is orthogonal to the squared coefficient of variation beyond Poisson's.
        mean, variance = _moments(level, sd, params["unit"])
        weight = jax.lax.stop_gradient(mean**2 / variance / np.sqrt(2))
        return jnp.stack([level / jax.lax.stop_gradient(sd), weight * (variance - mean) / mean**2])


@dataclass(frozen=True)
class Poisson(Counts):
    """Counts of independent things."""

    scale = Counting


@dataclass(frozen=True)
class NegativeBinomial(Counts):
    """Counts that scatter more than Poisson's, by a learned dispersion."""

    scale = Overdispersed


def check_counts(value: np.ndarray, stated: np.ndarray | None, censored: np.ndarray) -> None:
    """Refuse readings that cannot be counts."""
    if (wrong := (value < 0) | (np.abs(value - value.round()) > 1e-6)).any():
        raise InputError(
            f"Counts are whole numbers from zero up, and {value[wrong][0]:g} is none. Give the "
            "counts as they were made, with no blank or factor, or use distribution='normal'."
        )
    if censored.any() or (stated is not None and not np.isnan(stated).all()):
        raise InputError(
            "Counts have their own noise, so they take no sd= and no censored readings. Leave "
            "those out, or use distribution='normal'."
        )


def _moments(level: Array, sd: Array, unit: Any) -> tuple[Array, Array]:
    mean = jnp.hypot(level * unit, FEWEST)
    return mean, jnp.maximum((sd * unit) ** 2, FEWEST)


class _ScaledCounts(dist.Distribution):
    """The negative binomial with this mean and SD, which at its narrowest is Poisson's."""

    support = dist.constraints.real
    pytree_data_fields = ("mean_count", "excess", "unit")

    def __init__(self, level: Array, sd: Array, unit: Any) -> None:
        self.mean_count, variance = _moments(level, sd, unit)
        self.excess, self.unit = jnp.maximum(variance / self.mean_count - 1, _LEAST_EXCESS), unit
        super().__init__(jnp.shape(self.excess))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        excess, keys = jnp.maximum(self.excess, 1e-6), jax.random.split(key)
        rate = excess * jax.random.gamma(
            keys[0], self.mean_count / excess, self.shape(sample_shape)
        )
        # JAX's sampler works in float32, and so only for small counts.
        large = jnp.round(rate + jnp.sqrt(rate) * jax.random.normal(keys[1], rate.shape))
        small = jax.random.poisson(keys[1], jnp.minimum(rate, 1e4))
        return jnp.where(rate < 1e4, small, large) / self.unit

    def log_prob(self, value: Any, intermediates: object = None) -> Array:
        count, mean = jnp.round(value * self.unit), self.mean_count
        shape = mean / self.excess
        falling = (shape + count) * jnp.log1p(self.excess)
        return count * jnp.log(mean) - gammaln(count + 1) + _log_rising(shape, count) - falling


def _log_rising(shape: Array, count: Array) -> Array:
    """log Gamma(shape + count) / (Gamma(shape) shape^count).

    A difference of JAX's own would lose its digits near Poisson's limit, and compiles slowly.
    """

    def remainder(x: Array) -> Array:
        square = (1 / x) ** 2
        return (1 / 12 - (1 / 360 - square / 1260) * square) / x

    large = shape + _LARGE
    stirling = (large + count - 0.5) * jnp.log1p(count / large) - count
    stirling += count * jnp.log1p(_LARGE / shape) + remainder(large + count) - remainder(large)
    return stirling - sum(jnp.log1p(count / (shape + k)) for k in range(_LARGE))
