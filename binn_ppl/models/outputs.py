"""What the growth model shows in the user's units, and the factors of what the user knows."""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from binn_ppl.models.knowledge import Growth, log_constraints, log_priors
from binn_ppl.models.settings import Settings


def shown(growth: Growth, time: Array, trajectory: Array) -> dict[str, Any]:
    """Deterministic sites, by name. Compiled code leaves out those that nothing reads."""
    sites = {
        "u": growth.baseline + growth.sizes,
        "growth_law": growth.law(growth.sizes),
        "t": time,
        "trajectory": trajectory,
        "carrying_capacity": growth.carrying_capacity,
        "max_growth_rate": growth.quantities["max_growth_rate"],
    }
    return {name: numpyro.deterministic(name, x) for name, x in sites.items()}


def noise_quantities(sites: dict[str, Any], settings: Settings, unit: Any) -> dict[str, Any]:
    """sigma0 and alpha, if the noise law has them."""
    alpha = sites.get("alpha", getattr(settings.noise, "alpha", None))
    if alpha is None or "log_sigma0" not in sites:
        return {}
    return {"alpha": alpha, "sigma0": jnp.exp(sites["log_sigma0"]) * unit ** (1 - alpha)}


def log_knowledge(growth: Growth, settings: Settings, readings: Any) -> tuple[dict, list]:
    """The log factor of each prior, and of each constraint."""
    priors = log_priors(growth, dict(settings.quantity_priors))
    if "alpha" in priors and settings.priors != "flat":
        # The site has a Normal like that prior already.
        like = dist.Normal(settings.noise.alpha_mean, settings.noise.alpha_sd)
        priors["alpha"] -= like.log_prob(growth.quantity("alpha")) - like.log_prob(like.loc)
    return priors, log_constraints(growth, settings.constraints, readings)
