"""Padding a growth fit's inputs to a few shapes, so that other data share their compiled code."""

import numpy as np

from binn_ppl.models.inputs import Background, Inputs, Steps
from binn_ppl.models.part import Params, required
from binn_ppl.models.population.variation import SITE
from binn_ppl.models.settings import Settings

_SMALL, _USUAL, _FEWEST_SERIES = 128, 512, 32


def padded_size(count: int, usual: int = _USUAL) -> int:
    """The next of the few array lengths for which code is compiled."""
    return _SMALL if count <= _SMALL else max(usual, 1 << (count - 1).bit_length())


def with_spare_points(inputs: Inputs) -> Inputs:
    """The same with points added that do not count."""
    if inputs.anchors is None:
        return inputs
    # The filter of process noise costs so much a point that one more length repays its compiling.
    count, usual = len(inputs.time), _USUAL if inputs.process is None else _USUAL // 2
    rows = np.arange(padded_size(count, usual))
    padded = inputs.rows(np.minimum(rows, count - 1))
    return padded._replace(mask=required(padded.mask) & (rows < count))


def with_spare_parts(inputs: Inputs, settings: Settings) -> Inputs:
    """The same with series that are not present, and a baseline or a step of zero."""
    if (population := inputs.population) is not None:
        count = len(population.present)
        present = np.arange(max(_FEWEST_SERIES, 1 << (count - 1).bit_length())) < count
        inputs = inputs._replace(population=population._replace(present=present))
    if inputs.background is None and settings.baseline == "auto" and inputs.anchors is not None:
        inputs = inputs._replace(background=Background(*np.zeros(5)))
    # On a plate, a well or two may have a step.
    if inputs.steps is None and inputs.instrument.alpha is not None:
        inputs = inputs._replace(steps=Steps(np.zeros(1), np.full(1, -1), np.zeros(1), np.zeros(1)))
    return inputs


def with_spare_sites(params: Params, padded: Inputs) -> Params:
    """The sites of `with_spare_parts`. Those added are standard Normal, and at their mode."""
    if padded.background is not None:
        params = dict.fromkeys(["baseline_gap", "noise_shift"], np.zeros(())) | params
    if padded.steps is not None:
        params = {"steps": np.zeros(1)} | params
    if padded.population is not None:
        spare = len(padded.population.present) - len(params[SITE])
        params = params | {SITE: np.pad(params[SITE], [(0, spare), (0, 0)])}
    return params
