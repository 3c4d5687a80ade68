"""The built-in shapes of the noise."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import log_ndtr
from jax.typing import ArrayLike

from binn_ppl.models.noise.base import NoiseDistribution, Params, require_number
from binn_ppl.models.noise.counts import Counts, NegativeBinomial, Poisson


def _of_a_normal(mean: Array, sd: Array) -> Array:
    """Its Fisher coordinates."""
    return jnp.stack([mean / jax.lax.stop_gradient(sd), np.sqrt(2) * jnp.log(sd)])


@dataclass(frozen=True)
class Normal(NoiseDistribution):
    """Normal noise, as in the paper."""

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        return dist.Normal(level, sd)

    def fisher_coordinates(self, level: Array, sd: Array, params: Params) -> Array:
        return _of_a_normal(level, sd)


@dataclass(frozen=True)
class StudentT(NoiseDistribution):
    """Heavy tails, for outliers. sigma(u) is the scale; ``df`` is learned unless it is given."""

    df: float | None = None

    def __post_init__(self) -> None:
        if self.df is not None:
            require_number("df", self.df, above=0)

    def priors(self) -> dict[str, dist.Distribution]:
        # df is 1 plus this, exponentiated: 95% between 1.4 and 45.
        return {} if self.df else {"log_excess_df": dist.Normal(1.4, 1.2)}

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        return dist.StudentT(self._degrees(params), level, sd)

    def excess(self, miss: Array, params: Params) -> Array:
        return (self._degrees(params) + miss**2) / (self._degrees(params) + 1)

    def _degrees(self, params: Params) -> Array | float:
        return self.df or 1 + jnp.exp(params["log_excess_df"])

    def report(self, params: Mapping[str, np.ndarray], unit: float) -> dict[str, np.ndarray]:
        return {} if self.df else {"degrees_of_freedom": 1 + np.exp(params["log_excess_df"])}


@dataclass(frozen=True)
class LogNormal(NoiseDistribution):
    """Positive, skewed values: the median is u, and log values spread by sigma(u) / u."""

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        return dist.LogNormal(jnp.log(level), sd / level)

    def fisher_coordinates(self, level: Array, sd: Array, params: Params) -> Array:
        return _of_a_normal(jnp.log(level), sd / level)


@dataclass(frozen=True)
class CensoredNormal(NoiseDistribution):
    """Normal noise, where a value at or below ``limit`` (in your units) means "at most that"."""

    limit: float = 0.0

    def __post_init__(self) -> None:
        require_number("limit", self.limit)

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        return _LeftCensoredNormal(level, sd, params["limit"])

    def fisher_coordinates(self, level: Array, sd: Array, params: Params) -> Array:
        return _of_a_normal(level, sd)


class _LeftCensoredNormal(dist.Distribution):
    # NumPyro's own version clips the CDF, which leaves no gradient far in the tail.
    support = dist.constraints.real
    pytree_data_fields = ("loc", "scale", "limit")

    def __init__(self, loc: Array, scale: Array, limit: Array) -> None:
        self.loc, self.scale, self.limit = loc, scale, limit
        super().__init__(jnp.broadcast_shapes(jnp.shape(loc), jnp.shape(scale)))

    def sample(self, key: Array | None, sample_shape: tuple[int, ...] = ()) -> Array:
        assert key is not None
        noise = jax.random.normal(key, sample_shape + self.batch_shape)
        return jnp.maximum(self.loc + self.scale * noise, self.limit)

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        below = log_ndtr((self.limit - self.loc) / self.scale)
        density = dist.Normal(self.loc, self.scale).log_prob(value)
        return jnp.where(value <= self.limit, below, density)


def implies_no_background(shape: NoiseDistribution) -> bool:
    """Whether readings of this shape are of the cells alone, and not of a medium too."""
    return isinstance(shape, LogNormal | Counts)


DISTRIBUTIONS: dict[str, type[NoiseDistribution]] = {
    "normal": Normal,
    "student_t": StudentT,
    "lognormal": LogNormal,
    "censored": CensoredNormal,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
}
