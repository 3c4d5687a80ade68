"""Where an optimiser or a sampler sets out from."""

import jax
import numpy as np

from binn_ppl.inference.tangent import tangent_at
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings


def starting_params(
    inputs: Inputs,
    settings: Settings,
    generator: np.random.Generator | None = None,
    **given: np.ndarray,
) -> Params:
    """Each part's own start, but for the ``given`` sites.

    The noise about a solved curve starts wide enough to reach the data from it.
    """
    parts = assemble(settings)
    start = parts.start(inputs, generator or np.random.default_rng(0)) | given
    if inputs.anchors is None or inputs.value is None:
        return start
    with jax.enable_x64(True):
        level = np.asarray(tangent_at(start, inputs, settings).size)
    counted = slice(None) if inputs.mask is None else np.asarray(inputs.mask)
    return parts.noise.reaching(start, level[counted], np.asarray(required(inputs.value))[counted])
