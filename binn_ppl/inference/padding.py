"""Padding data sets to a few sizes, so that they share compiled code."""

from collections.abc import Mapping

import numpy as np

from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required

_SMALL, _USUAL, _START_PADDING = 128, 512, 8
_FEWEST_SERIES = 32


def padded_size(count: int) -> int:
    """The next of the few array lengths for which code is compiled."""
    return _SMALL if count <= _SMALL else max(_USUAL, 1 << (count - 1).bit_length())


def pad(inputs: Inputs) -> Inputs:
    """The same data with masked points and unused anchors added."""
    count, anchors = len(inputs.time), required(inputs.anchors)
    rows = np.arange(padded_size(count))
    padded = inputs.rows(np.minimum(rows, count - 1))
    spare = 0 if len(anchors.time) == 1 else -len(anchors.time) % _START_PADDING
    time, guess = (np.pad(x, (0, spare), mode="edge") for x in (anchors.time, anchors.guess))
    return padded._replace(
        mask=required(padded.mask) & (rows < count),
        anchors=anchors._replace(time=time, guess=guess),
    )


def with_spare_series(inputs: Inputs) -> tuple[Inputs, int]:
    """The same with series added that are not present, and how many those are."""
    if (population := inputs.population) is None:
        return inputs, 0
    count = len(population.present)
    spare = max(_FEWEST_SERIES, 1 << (count - 1).bit_length()) - count
    present = np.pad(population.present, (0, spare))
    return inputs._replace(population=population._replace(present=present)), spare


def unpad(inputs: Inputs, count: int) -> Inputs:
    """Undo `pad`, for data of ``count`` points."""
    inputs = inputs.rows(np.arange(count))
    if (anchors := inputs.anchors) is None:
        return inputs
    starts = int(required(inputs.series).max()) + 1
    return inputs._replace(
        anchors=anchors._replace(time=anchors.time[:starts], guess=anchors.guess[:starts])
    )


def unpad_draws(draws: Mapping[str, np.ndarray], inputs: Inputs) -> Params:
    """Draws without the unused anchors."""
    starts = int(required(inputs.series).max()) + 1
    return {name: x[:, :starts] if name == "anchor" else x for name, x in draws.items()}
