"""Noise models: how large the noise is at each level, and what shape it has.

Both kinds see the model's scaled units, in which the default preset puts the largest level near 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import log_ndtr
from jax.typing import ArrayLike

from binn_ppl import _import_order  # noqa: F401
from binn_ppl.errors import InputError

Params = Mapping[str, Array]


class NoisePart:
    """What a noise scale and a noise distribution share: parameters of their own."""

    def priors(self) -> dict[str, dist.Distribution]:
        """A prior on the whole real line for each parameter. The fit starts at their means."""
        return {}

    def report(self, params: Mapping[str, np.ndarray], unit: float) -> dict[str, np.ndarray]:
        """Rows for `Fit.summary`, from draws. A scaled value of 1 is ``unit`` to the user."""
        return {name: params[name] for name in self.priors() if params[name].ndim == 1}


class NoiseScale(NoisePart):
    """How the noise's size depends on the level. Subclass it to add your own."""

    def sd(self, level: Array, params: Params) -> Array:
        """sigma(u) at positive levels."""
        raise NotImplementedError


class NoiseDistribution(NoisePart):
    """The shape of the noise. Subclass it to add your own."""

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        """The distribution of observations. It must hold in any unit of ``level`` and ``sd``."""
        raise NotImplementedError


def _require_number(name: str, value: object, above: float = -np.inf) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and above < float(value) < np.inf):
        raise InputError(f"{name} must be a finite number above {above:g}, not {value!r}.")


def _log_sd_prior() -> dist.Distribution:
    # 95% between 0.1% and 300% of the largest level.
    return dist.Normal(-3.0, 2.0)


@dataclass(frozen=True)
class PowerLaw(NoiseScale):
    """sigma(u) = sigma0 |u|^alpha. The prior on alpha spans additive to beyond multiplicative."""

    alpha_mean: float = 0.5
    alpha_sd: float = 0.6

    def __post_init__(self) -> None:
        _require_number("alpha_mean", self.alpha_mean)
        _require_number("alpha_sd", self.alpha_sd, above=0)

    def priors(self) -> dict[str, dist.Distribution]:
        return {"log_sigma0": _log_sd_prior(), "alpha": dist.Normal(self.alpha_mean, self.alpha_sd)}

    def sd(self, level: Array, params: Params) -> Array:
        return jnp.exp(params["log_sigma0"] + params["alpha"] * jnp.log(level))

    def report(self, params: Mapping[str, np.ndarray], unit: float) -> dict[str, np.ndarray]:
        alpha = params["alpha"]
        return {"sigma0": np.exp(params["log_sigma0"]) * unit ** (1 - alpha), "alpha": alpha}


class _FixedPower(NoiseScale):
    alpha: float

    def priors(self) -> dict[str, dist.Distribution]:
        return {"log_sigma0": _log_sd_prior()}

    def sd(self, level: Array, params: Params) -> Array:
        return jnp.exp(params["log_sigma0"]) * level**self.alpha

    def report(self, params: Mapping[str, np.ndarray], unit: float) -> dict[str, np.ndarray]:
        alpha = np.full_like(params["log_sigma0"], self.alpha)
        return PowerLaw().report({**params, "alpha": alpha}, unit)


@dataclass(frozen=True)
class Additive(_FixedPower):
    """sigma(u) = sigma0."""

    alpha = 0


@dataclass(frozen=True)
class Multiplicative(_FixedPower):
    """sigma(u) = sigma0 |u|."""

    alpha = 1


@dataclass(frozen=True)
class PowerLawWithFloor(PowerLaw):
    """sigma(u)^2 = sigma_floor^2 + (sigma0 |u|^alpha)^2: instrument noise beside the sample's."""

    # The floor is the additive part, so the prior keeps the power law from imitating it.
    alpha_mean: float = 1.0
    alpha_sd: float = 0.4

    def priors(self) -> dict[str, dist.Distribution]:
        return {**super().priors(), "log_sigma_floor": dist.Normal(-5.0, 2.0)}

    def sd(self, level: Array, params: Params) -> Array:
        return jnp.sqrt(jnp.exp(2 * params["log_sigma_floor"]) + super().sd(level, params) ** 2)

    def report(self, params: Mapping[str, np.ndarray], unit: float) -> dict[str, np.ndarray]:
        floor = np.exp(params["log_sigma_floor"]) * unit
        return {**super().report(params, unit), "sigma_floor": floor}


@dataclass(frozen=True)
class NeuralScale(NoiseScale):
    """log sigma(u) is a small tanh network of sqrt(u), beside a straight line in log u."""

    units: int = 8

    def __post_init__(self) -> None:
        _require_number("units", self.units, above=1)

    def priors(self) -> dict[str, dist.Distribution]:
        return {
            "log_sigma0": _log_sd_prior(),
            "noise_slope": dist.Normal(0.5, 0.6),
            "noise_weights": dist.Normal(0.0, 0.3).expand([self.units]).to_event(1),
        }

    def sd(self, level: Array, params: Params) -> Array:
        centres = np.linspace(0, 1, self.units)
        hidden = jnp.tanh(self.units * (jnp.sqrt(level)[:, None] - centres[None, :]))
        line = params["log_sigma0"] + params["noise_slope"] * jnp.log(level)
        return jnp.exp(line + hidden @ params["noise_weights"])

    def report(self, params: Mapping[str, np.ndarray], unit: float) -> dict[str, np.ndarray]:
        return {}


@dataclass(frozen=True)
class Normal(NoiseDistribution):
    """Normal noise, as in the paper."""

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        return dist.Normal(level, sd)


@dataclass(frozen=True)
class StudentT(NoiseDistribution):
    """Heavy tails, for outliers. sigma(u) is the scale; ``df`` is learned unless it is given."""

    df: float | None = None

    def __post_init__(self) -> None:
        if self.df is not None:
            _require_number("df", self.df, above=0)

    def priors(self) -> dict[str, dist.Distribution]:
        # df is 1 plus this, exponentiated: 95% between 1.4 and 45.
        return {} if self.df else {"log_excess_df": dist.Normal(1.4, 1.2)}

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        return dist.StudentT(self.df or 1 + jnp.exp(params["log_excess_df"]), level, sd)

    def report(self, params: Mapping[str, np.ndarray], unit: float) -> dict[str, np.ndarray]:
        return {} if self.df else {"degrees_of_freedom": 1 + np.exp(params["log_excess_df"])}


@dataclass(frozen=True)
class LogNormal(NoiseDistribution):
    """Positive, skewed values: the median is u, and log values spread by sigma(u) / u."""

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        return dist.LogNormal(jnp.log(level), sd / level)


@dataclass(frozen=True)
class CensoredNormal(NoiseDistribution):
    """Normal noise, where a value at or below ``limit`` (in your units) means "at most that"."""

    limit: float = 0.0

    def __post_init__(self) -> None:
        _require_number("limit", self.limit)

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        return _LeftCensoredNormal(level, sd, params["limit"])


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


SCALES: dict[str, type[NoiseScale]] = {
    "power": PowerLaw,
    "additive": Additive,
    "multiplicative": Multiplicative,
    "power_floor": PowerLawWithFloor,
    "neural": NeuralScale,
}
DISTRIBUTIONS: dict[str, type[NoiseDistribution]] = {
    "normal": Normal,
    "student_t": StudentT,
    "lognormal": LogNormal,
    "censored": CensoredNormal,
}
