"""A log-logistic curve through the responses of an experiment's doses, as a NumPyro model."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from binn_ppl.models.inputs import Booleans, Floats

# Stands for a dose of zero: no curve that the priors allow has left its plateau there.
LOG_OF_ZERO = -1e3


class Responses(NamedTuple):
    """A response for each dose, as a share of the largest.

    Attributes
    ----------
    log_dose
        Counted from the middle of the doses above zero.
    error, relative_error
        The two parts of the standard error. The second is a share of the curve's height, since a
        share of the response itself would give low responses too much weight.
    log_range
        The width of those doses, in the log.
    direction
        1 if the response falls with the dose, and -1 if it rises.
    lowest
        The lowest response if that is below zero, as where a drug kills; else 0.
    """

    log_dose: Floats
    value: Floats
    error: Floats
    relative_error: Floats
    mask: Booleans
    log_range: Floats
    direction: Floats
    lowest: Floats


def log_logistic(
    log_dose: Any, log_ec50: Any, hill: Any, top: Any, bottom: Any, numbers: Any
) -> Any:
    """bottom + (top - bottom) / (1 + (dose / ec50)^hill), in a form that cannot overflow."""
    return bottom + (top - bottom) * (1 - numbers.tanh(hill * (log_dose - log_ec50) / 2)) / 2


def dose_model(responses: Responses) -> None:
    """Each response has its own error, and all share a scatter about the curve."""
    log_ec50 = numpyro.sample("log_ec50", dist.Normal(0.0, 1 + responses.log_range / 2))
    steepness = numpyro.sample("steepness", dist.LogNormal(0.6, 0.8))
    top = numpyro.sample("top", dist.LogNormal(0.0, 0.7))
    # Most inhibitors can stop growth. So a flat response means an EC50 beyond the doses.
    # Once a dose kills, zero is no limit: the plateau may lie well below the lowest response.
    kills, depth = (
        responses.lowest < 0,
        jnp.where(responses.lowest < 0, 3 * responses.lowest - 0.2, 0),
    )
    floor = numpyro.sample("floor", dist.Beta(jnp.where(kills, 2.5, 0.5), 2.5))
    floor = numpyro.deterministic("bottom_share", depth + (1 - depth) * floor)
    scatter = numpyro.sample("scatter", dist.LogNormal(-4.5, 1.5))
    hill = responses.direction * steepness
    curve = log_logistic(responses.log_dose, log_ec50, hill, top, floor * top, jnp)
    with numpyro.plate("dose", len(responses.value)), handlers.mask(mask=responses.mask):
        error = jnp.sqrt(responses.error**2 + (responses.relative_error * curve) ** 2 + scatter**2)
        numpyro.sample("response", dist.Normal(curve, error), obs=responses.value)
