"""Where an optimiser or a sampler sets out from."""

from typing import Any

import numpy as np

from binn_ppl.compiling import PIECE, in_pieces
from binn_ppl.inference.mode.tangent import linearised, readout_slopes
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.population.variation import EFFECTS, SITE, effects_of
from binn_ppl.models.readout.baseline import baseline_at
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
    living, level = _living_and_level(start, inputs, settings)
    counted = np.flatnonzero(required(inputs.mask))
    size = living[counted] + (0.0 if inputs.background is None else inputs.background.shift)
    return parts.noise.reaching(start, size, np.asarray(inputs.value)[counted] - level[counted])


def _living_and_level(params: Params, inputs: Inputs, settings: Settings) -> Any:
    if inputs.population is not None:
        params = params | {EFFECTS: effects_of(params[SITE], inputs.population)}
    if inputs.loss or inputs.population or inputs.steps:

        def piece(time: np.ndarray, series: np.ndarray) -> np.ndarray:
            bare = inputs.without_points()._replace(time=time, series=series)
            linear = linearised(params, bare, settings)
            return np.array(
                readout_slopes(params, linear, settings=settings.for_compiling())[0][1:]
            )

        return in_pieces(piece, np.asarray(inputs.time), np.asarray(inputs.series), size=PIECE)
    grown = np.asarray(required(linearised(params, inputs, settings).tangent).size)
    return grown, grown + baseline_at(inputs.background, params.get("baseline_gap", 0))
