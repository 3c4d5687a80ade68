"""The model's own functions at given values of its sites."""

from typing import Any

import jax
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.infer.util import log_density

from binn_ppl.compiling import compiled
from binn_ppl.models.assembly import assemble
from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params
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


@compiled()
def _loss(params: Params, inputs: Inputs, *, settings: Settings) -> Array:
    return -log_density(model, (inputs, settings), {}, params)[0]


def loss(params: Params, inputs: Inputs, settings: Settings) -> float:
    """Minus the model's log density."""
    with jax.enable_x64(True):
        return float(_loss(params, inputs, settings=settings.for_compiling()))
