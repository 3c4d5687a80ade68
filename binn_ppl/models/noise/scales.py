"""The built-in noise laws: sigma as a function of the level."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from binn_ppl.models.noise.base import NoiseScale, Params, require_number
from binn_ppl.models.noise.counts import Counting, Overdispersed

# NumPyro takes longer to make a distribution than a fit takes over a step.
_normal = cache(dist.Normal)


def _log_sd_prior() -> dist.Distribution:
    # 95% between 0.1% and 300% of the largest level.
    return _normal(-3.0, 2.0)


@dataclass(frozen=True)
class PowerLaw(NoiseScale):
    """sigma(u) = sigma0 |u|^alpha. The prior on alpha spans additive to beyond multiplicative."""

    alpha_mean: float = 0.5
    alpha_sd: float = 0.6

    def __post_init__(self) -> None:
        require_number("alpha_mean", self.alpha_mean)
        require_number("alpha_sd", self.alpha_sd, above=0)

    def priors(self) -> dict[str, dist.Distribution]:
        return {"log_sigma0": _log_sd_prior(), "alpha": _normal(self.alpha_mean, self.alpha_sd)}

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
        require_number("units", self.units, above=1)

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


SCALES: dict[str, type[NoiseScale]] = {
    "power": PowerLaw,
    "additive": Additive,
    "multiplicative": Multiplicative,
    "power_floor": PowerLawWithFloor,
    "neural": NeuralScale,
}
# With those that only counts have, which no one asks for by name.
BUILT_IN_SCALES = SCALES | {"counting": Counting, "overdispersed": Overdispersed}
