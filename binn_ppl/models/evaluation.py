"""The model's own functions at given values of its sites."""

from typing import Any

import jax
from jax import Array
from numpyro import handlers

from binn_ppl.models.assembly import assemble
from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Floats, Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings


def size(params: Params, inputs: Inputs, settings: Settings) -> Array:
    """u at the inputs' times."""
    parts = assemble(settings)
    with handlers.block(), handlers.substitute(data=params):
        return parts.trajectory.sample(parts.law.sample(inputs), inputs).size


def growth_law(params: Params, size: Floats, inputs: Inputs, settings: Settings) -> Array:
    """The per-capita rate g at each size."""
    with handlers.block(), handlers.substitute(data=params):
        return assemble(settings).law.sample(inputs)(size)


def noise_sd(params: Params, level: Floats, inputs: Inputs, settings: Settings) -> Array:
    """The noise scale sigma at each level."""
    return assemble(settings).noise.sd(params, level, inputs)


def value_site(params: Params, level: Array, inputs: Inputs, key: Array, settings: Settings) -> Any:
    """The model's observed site, were its level the given one."""
    # The level is given, so the times only set the number of points.
    blank = jax.numpy.zeros_like(level)
    inputs = inputs._replace(time=blank, series=blank.astype(int))
    given = handlers.substitute(handlers.seed(model, key), {**params, "level": level})
    return handlers.trace(given).get_trace(inputs, settings)["value"]
