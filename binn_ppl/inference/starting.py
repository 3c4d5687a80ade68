"""Where an optimiser or a sampler sets out from."""

from typing import Any

import jax
import numpy as np

from binn_ppl.inference.tangent import readout_slopes, tangent_at
from binn_ppl.inference.target import Target
from binn_ppl.models.assembly import assemble
from binn_ppl.models.baseline import baseline_at
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.variation import EFFECTS, SITE, effects_of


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
        linear = Target(inputs, tangent_at(start, inputs, settings))
        living, level = jax.device_get(_living_and_level(start, linear, settings))
    counted = slice(None) if inputs.mask is None else np.asarray(inputs.mask)
    size = living + (0.0 if inputs.background is None else inputs.background.shift)
    misses = np.asarray(inputs.value) - level
    return parts.noise.reaching(start, size[counted], misses[counted])


def _living_and_level(params: Params, linear: Target, settings: Settings) -> tuple[Any, Any]:
    inputs, grown = linear.inputs, required(linear.tangent).size
    if inputs.population is not None:
        params = params | {EFFECTS: effects_of(params[SITE], inputs.population)}
    if inputs.loss is not None or inputs.population is not None:
        bare = inputs.without_points()._replace(time=inputs.time, series=inputs.series)
        shared = settings.for_compiling()
        return readout_slopes(params, linear._replace(inputs=bare), settings=shared)[0][1:]
    return grown, np.asarray(grown) + baseline_at(inputs.background, params.get("baseline_gap", 0))
