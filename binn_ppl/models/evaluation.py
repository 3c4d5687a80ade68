"""The model's own functions at given values of its sites."""

from typing import Any, NamedTuple

import jax
from jax import Array
from numpyro import handlers

from binn_ppl.models.assembly import assemble
from binn_ppl.models.baseline import Offsets
from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Floats, Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory import SOLVE


def size(params: Params, inputs: Inputs, settings: Settings) -> Array:
    """u at the inputs' times."""
    parts = assemble(settings)
    with handlers.block(), handlers.substitute(data=params):
        return parts.trajectory.sample(parts.law.sample(inputs), inputs).size


def growth_law(params: Params, size: Floats, inputs: Inputs, settings: Settings) -> Array:
    """The per-capita rate g at each size."""
    with handlers.block(), handlers.substitute(data=params):
        return assemble(settings).law.sample(inputs)(size)


class Readout(NamedTuple):
    """The size that growth alone gives, the living size, and the level of the readings."""

    grown: Any
    living: Any
    level: Any


def readout(params: Params, inputs: Inputs, settings: Settings) -> Readout:
    """The curve at the inputs' times."""
    parts = assemble(settings)
    with handlers.block(hide_fn=_is_site), handlers.substitute(data=params):
        law = parts.law.sample(inputs)
        own = parts.variation.sample(law, inputs)
        grown = own.size * parts.trajectory.sample(law, inputs._replace(time=own.time)).size
        living = parts.decline.sample(grown, own, inputs)
        baseline = parts.baseline.sample(inputs).baseline + own.baseline
        return Readout(grown, living, baseline + living)


def own_times(params: Params, inputs: Inputs, settings: Settings) -> Floats:
    """The time on the typical curve that each point reads."""
    parts = assemble(settings)
    with handlers.block(), handlers.substitute(data=params):
        return parts.variation.sample(parts.law.sample(inputs), inputs).time


def offsets(params: Params, inputs: Inputs, settings: Settings) -> Offsets:
    """The baseline and the noise's shift. The sites may have a leading axis of draws."""
    with handlers.block(), handlers.substitute(data=params):
        return assemble(settings).baseline.sample(inputs)


def noise_sd(params: Params, size: Floats, inputs: Inputs, settings: Settings) -> Array:
    """The noise scale sigma that each size makes."""
    return assemble(settings).noise.sd(params, size, inputs)


def value_site(
    params: Params, level: Array, sd: Array, inputs: Inputs, key: Array, settings: Settings
) -> Any:
    """The model's observed site, were its level and its noise scale the given ones."""
    # The level is given, so the times only set the number of points.
    blank = jax.numpy.zeros_like(level)
    inputs = inputs._replace(time=blank, series=blank.astype(int), population=None)
    given = handlers.substitute(handlers.seed(model, key), {**params, "level": level, "sd": sd})
    return handlers.trace(given).get_trace(inputs, settings)["value"]


def _is_site(message: dict[str, Any]) -> bool:
    return message["type"] != SOLVE
