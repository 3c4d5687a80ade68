"""The model's own functions at given values of its sites."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.infer.util import log_density

from binn_ppl.compiling import compiled
from binn_ppl.models.assembly import assemble
from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Floats, Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.readout.baseline import Offsets
from binn_ppl.models.settings import Settings


def law(params: Params, inputs: Inputs, settings: Settings) -> Any:
    """g as a function of the size; or a system's equations."""
    with handlers.block(), handlers.substitute(data=params):
        return assemble(settings).law.sample(inputs)


def size(params: Params, inputs: Inputs, settings: Settings) -> Array:
    """u at the inputs' times."""
    parts = assemble(settings)
    with handlers.block(), handlers.substitute(data=params):
        return parts.trajectory.sample(parts.law.sample(inputs), inputs).size


@compiled()
def _sizes(params: Params, inputs: Inputs, *, settings: Settings) -> Array:
    return size(params, inputs, settings)


def sizes(params: Params, inputs: Inputs, settings: Settings) -> np.ndarray:
    """`size`, compiled, and in float64."""
    with jax.enable_x64(True):
        return np.asarray(_sizes(params, inputs, settings=settings.for_compiling()))


class Readout(NamedTuple):
    """The size that growth alone gives, the living size, and the level of the readings."""

    grown: Any
    living: Any
    level: Any


def readout(params: Params, inputs: Inputs, settings: Settings) -> Readout:
    """The curve at the inputs' times."""
    parts = assemble(settings)
    with handlers.block(), handlers.substitute(data=params):
        law = parts.law.sample(inputs)
        own = parts.variation.sample(law, parts.lag.sample(inputs), inputs)
        grown = own.size * parts.trajectory.sample(law, inputs._replace(time=own.time)).size
        living = parts.decline.sample(grown, own, inputs)
        baseline = parts.baseline.sample(inputs).baseline + own.baseline
        moves = parts.steps.sample(inputs) + parts.background.sample(inputs)
        return Readout(grown, living, baseline + moves + living)


def own_times(params: Params, inputs: Inputs, settings: Settings) -> Floats:
    """The time on the typical curve that each point reads."""
    parts = assemble(settings)
    with handlers.block(), handlers.substitute(data=params):
        law, clock = parts.law.sample(inputs), parts.lag.sample(inputs)
        return parts.variation.sample(law, clock, inputs).time


def activity(params: Params, inputs: Inputs, settings: Settings) -> Any:
    """a as a function of the time."""
    with handlers.block(), handlers.substitute(data=params):
        return assemble(settings).lag.activity(inputs)


def offsets(params: Params, inputs: Inputs, settings: Settings) -> Offsets:
    """The baseline and the noise's shift. The sites may have a leading axis of draws."""
    with handlers.block(), handlers.substitute(data=params):
        return assemble(settings).baseline.sample(inputs)


@compiled()
def _loss(params: Params, inputs: Inputs, *, settings: Settings) -> Array:
    return -log_density(model, (inputs, settings), {}, params)[0]


def loss(params: Params, inputs: Inputs, settings: Settings) -> float:
    """Minus the model's log density."""
    with jax.enable_x64(True):
        return float(_loss(params, inputs, settings=settings.for_compiling()))
