"""The laws g(u) and D(u): weights on one basis, or the paper's perceptrons."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Floats, Inputs, Space
from binn_ppl.models.mlp import mlp, mlp_priors, mlp_start
from binn_ppl.models.part import Hyperprior, Params, Part, Priors, required, standard_normal
from binn_ppl.models.space.solver import Laws

# The basis is 1, u, log u, and waves. The densest reading is near 1, and the laws level off above.
CONSTANT, LINEAR, POWER = range(3)
MIDDLE, _DENSEST, _WAVES = 0.5, 1.3, np.arange(1, 17)
WEIGHTS = 3 + len(_WAVES)
# A power of u plus this is a D that all but vanishes at zero.
FAINTEST = 0.005
# The waves run from this far below zero, so that they leave a law free there.
_MARGIN = 0.2
# The prior median of D: it spreads a front over a seventh of the space in the time of the data.
TYPICAL_D, _LOG_D_SD, _LARGEST_LOG_D = 0.01, 2.5, 5.0
# Larger waves let a law shut diffusion off at one density, to follow what no equation explains.
_AMPLITUDES, _REACHES = np.geomspace(0.02, 0.6, 7), (1.5, 4.0, 10.0)


def basis(size: Any, numbers: Any = np) -> Any:
    """Along (size, weight)."""
    size = numbers.clip(size, 0, _DENSEST)[:, None]
    log = numbers.log((size + FAINTEST) / (MIDDLE + FAINTEST))
    waves = numbers.sin(np.pi * _WAVES[None] * (size + _MARGIN) / (_DENSEST + 2 * _MARGIN))
    return numbers.concatenate([size * 0 + 1, size - MIDDLE, log, waves], axis=1)


def _waves(amplitude: float, reach: float) -> np.ndarray:
    spectrum = (1 + (_WAVES / reach) ** 2) ** -1.0
    return amplitude * spectrum / np.linalg.norm(spectrum) * np.sqrt(2)


def g_scales(rate: float, amplitude: float = 0.2, reach: float = 3.0) -> np.ndarray:
    """The prior SD of each weight of g, for a culture of about this rate."""
    return rate * np.concatenate([[2, 3, amplitude / 4], _waves(amplitude, reach)])


def d_scales(trend: float = 1.0, amplitude: float = 0.3, reach: float = 3.0) -> np.ndarray:
    """The prior SD of each weight of log D."""
    return np.concatenate([[_LOG_D_SD, 1.5 * trend, trend], _waves(amplitude, reach)])


def law_weights(params: Params, space: Space, numbers: Any = np) -> Any:
    """Those of g and then of log D, along the last axis."""
    ones = (None,) * (np.ndim(params["g_weights"]) - 1)
    log_d = space.d_mean[ones] + space.d_scale[ones] * params["d_weights"]
    return numbers.concatenate([space.g_scale[ones] * params["g_weights"], log_d], axis=-1)


@dataclass(frozen=True)
class BasisLaws:
    """Call it on sizes for g and D there."""

    weights: Array

    def __call__(self, size: Floats) -> tuple[Array, Array]:
        # Summing over the basis first spares a Jacobian from carrying a slope for each member.
        held, weights = jax.lax.stop_gradient(size), self.weights.reshape(2, WEIGHTS).T
        values, slopes = jax.jvp(lambda u: basis(u, jnp), (held,), (jnp.ones_like(held),))
        both = values @ weights + (slopes @ jax.lax.stop_gradient(weights)) * (size - held)[:, None]
        return both[:, 0], jnp.exp(jnp.minimum(both[:, 1], _LARGEST_LOG_D))


class SpatialLaws(Part):
    """g and log D are linear in their weights. The data set how far each may bend."""

    def priors(self, inputs: Inputs) -> Priors:
        return dict.fromkeys(["d_weights", "g_weights"], standard_normal(WEIGHTS))

    def hyperpriors(self, inputs: Inputs) -> list[Hyperprior]:
        space = required(inputs.space)
        rate, bends = float(space.g_scale[CONSTANT]) / 2, list(product(_AMPLITUDES, _REACHES))
        of_g = np.array([g_scales(rate, *bend) for bend in bends])
        of_d = np.array([d_scales(trend, *bend) for trend, bend in product((0.15, 1.0), bends)])

        def prior(site: str, name: str, candidates: np.ndarray) -> Hyperprior:
            def applied(inputs: Inputs, scale: np.ndarray) -> Inputs:
                changed: dict[str, Any] = {name: scale}
                return inputs._replace(space=required(inputs.space)._replace(**changed))

            scale = np.asarray(getattr(space, name))
            # Even in the log of the amplitude, tailing off where bends would dwarf the law.
            log_prior = np.resize([-3 * amplitude for amplitude, _ in bends], len(candidates))
            return Hyperprior(site, scale, candidates, log_prior, applied)

        return [prior("g_weights", "g_scale", of_g), prior("d_weights", "d_scale", of_d)]

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        """Fisher and KPP's laws."""
        logistic = np.pad([0.6 / 2, -1 / 3], (0, WEIGHTS - 2))
        return {"d_weights": np.zeros(WEIGHTS), "g_weights": logistic}

    def sample(self, inputs: Inputs) -> Laws:
        return BasisLaws(law_weights(self.sites(inputs), required(inputs.space), jnp))


class NetworkLaws(Part):
    """g and D are multilayer perceptrons of u."""

    def priors(self, inputs: Inputs) -> Priors:
        return mlp_priors("d", self.settings, None) | mlp_priors("g", self.settings, None)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        return mlp_start("d", self.settings, generator) | mlp_start("g", self.settings, generator)

    def sample(self, inputs: Inputs) -> Laws:
        weights = self.sites(inputs)

        def laws(size: Array) -> tuple[Array, Array]:
            growth, raw = (mlp(name, weights, size, self.settings, None) for name in "gd")
            return growth, TYPICAL_D * jax.nn.softplus(raw)

        return laws
