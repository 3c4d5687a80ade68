"""The NLL-BINN as one NumPyro model. Every fit, score and diagnostic gets its objective here."""

import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro import handlers

from binn_ppl.data.growth import GrowthData
from binn_ppl.models.assembly import assemble
from binn_ppl.models.culture.model import CultureInputs, culture
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.networks import growth_of
from binn_ppl.models.outputs import log_knowledge, noise_quantities, shown
from binn_ppl.models.preparation import prepare
from binn_ppl.models.settings import Settings


def model(
    inputs: Inputs | CultureInputs | GrowthData, settings: Settings | None = None
) -> dict[str, Array]:
    """d log u = a(t) g(u) dt + s dW, observed with noise of size sigma(u).

    In space, du/dt = a(t) [div(D(u) grad u) + u g(u)].

    Parameters
    ----------
    inputs
        `GrowthData`, or the scaled arrays from `model_args` or `Fit.model_args`.
    settings
        By default, the ``auto`` preset.

    Returns
    -------
    dict
        For growth, its deterministic sites in your units: ``growth_law`` along ``u``,
        ``trajectory`` along ``t``, ``carrying_capacity`` and ``max_growth_rate``.

    References
    ----------
    Crossley and Baker, A likelihood-based framework for simultaneously learning both noise and
    growth dynamics using biologically-informed neural networks.

    Examples
    --------
    >>> numpyro.handlers.seed(binn_ppl.model, 0)(*binn_ppl.model_args(data))
    """
    placed = getattr(inputs, "position", None) is not None
    settings = settings or (Settings.of(geometry="line") if placed else Settings())
    inputs = prepare(inputs, settings) if isinstance(inputs, GrowthData) else inputs
    if isinstance(inputs, CultureInputs):
        return culture(inputs, settings)
    assert isinstance(inputs, Inputs)
    parts = assemble(settings)

    law = parts.law.sample(inputs)  # g(u), in space with D(u); or a system's equations
    clock = parts.lag.sample(inputs)  # the integral of a(t)
    curve = parts.trajectory.sample(law, inputs._replace(time=clock))  # a network, or solved
    level = numpyro.deterministic("level", curve.size)
    noise = parts.noise.sites(inputs)
    readings = parts.noise.sample(level, noise, inputs)  # with noise of size sigma(u)

    mask = jnp.ones(len(inputs.time), bool) if inputs.mask is None else inputs.mask
    total = jnp.sum(mask) if settings.reduction == "sum" else 1
    point_weight = handlers.scale(scale=settings.w_data * total / jnp.maximum(jnp.sum(mask), 1))
    with numpyro.plate("point", len(inputs.time)), handlers.mask(mask=mask), point_weight:
        numpyro.sample("value", readings, obs=inputs.value)
    numpyro.factor("ode", -settings.w_ode * total * curve.ode_penalty)
    if inputs.extent is None:
        numpyro.factor("bio", -settings.w_bio * total * curve.positivity_penalty)
        return {}

    of_noise = noise_quantities(noise, settings, inputs.extent.scaling[-1])
    growth, *course = growth_of(law, curve, of_noise, inputs.extent)
    priors, constraints = log_knowledge(growth, settings, count := inputs.extent.readings)
    # Untrained networks miss by thousands of SDs, and Adam would not forget such gradients.
    tamed = jnp.arcsinh if settings.reduction == "mean" else jnp.asarray
    penalty = curve.positivity_penalty - tamed(sum(constraints) / count)
    numpyro.factor("bio", -settings.w_bio * total * penalty)
    numpyro.factor("priors", total * sum(tamed(x / count) for x in priors.values()))
    return shown(growth, *course)
