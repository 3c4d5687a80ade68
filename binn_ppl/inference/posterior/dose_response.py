"""NUTS on the dose-response model, compiled once for all curves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, potential_energy

from binn_ppl.compiling import compiled
from binn_ppl.models.dose_response import Responses, dose_model

_CHAINS, _WARMUP, _DRAWS, _PADDING = 4, 400, 1000, 16
# On the real line, where NUTS moves.
_START = {"log_ec50": 0.0, "steepness": 0.5, "top": 0.0, "floor": -2.0, "scatter": -2.5}


@compiled()
def _chain(responses: Responses, seed: Any) -> dict[str, Array]:
    start, sites = ravel_pytree(_START)
    kernel = NUTS(
        potential_fn=lambda z: potential_energy(dose_model, (responses,), {}, sites(z)),
        target_accept_prob=0.95,
    )
    first, rest = jax.random.split(jax.random.key(seed))
    state = kernel.init(rest, _WARMUP, start + 0.3 * jax.random.normal(first, jnp.shape(start)))

    def step(state: Any, _: None) -> tuple[Any, dict[str, Array]]:
        state = kernel.sample(state, (), {})
        return state, constrain_fn(dose_model, (responses,), {}, sites(state.z), True)

    return jax.lax.scan(step, state, length=_WARMUP + _DRAWS)[1]


def sample_curve(responses: Responses, seed: int) -> tuple[dict[str, np.ndarray], float]:
    """Draws of each site, and the R-hat of the EC50."""
    spare = -len(responses.value) % _PADDING
    per_dose = ("log_dose", "value", "error", "relative_error")
    padded = responses._replace(
        **{name: np.pad(getattr(responses, name), (0, spare), "edge") for name in per_dose},
        mask=np.pad(responses.mask, (0, spare)),
    )
    with jax.enable_x64(True):
        seeds = np.random.default_rng(seed).integers(2**31, size=_CHAINS)
        chains = jax.device_get([_chain(padded, own) for own in seeds])
    draws = {name: np.stack([chain[name][_WARMUP:] for chain in chains]) for name in chains[0]}
    r_hat = float(split_gelman_rubin(draws["log_ec50"]))
    return {name: values.ravel() for name, values in draws.items()}, r_hat
