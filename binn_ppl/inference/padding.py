"""Padding data sets to a few sizes, so that they share compiled code."""

import numpy as np

from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required

_SMALL, _USUAL, _START_PADDING = 128, 512, 8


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


def unpad(inputs: Inputs, count: int) -> Inputs:
    """Undo `pad`, for data of ``count`` points."""
    inputs = inputs.rows(np.arange(count))
    if (anchors := inputs.anchors) is None:
        return inputs
    starts = int(required(inputs.series).max()) + 1
    return inputs._replace(
        anchors=anchors._replace(time=anchors.time[:starts], guess=anchors.guess[:starts])
    )


def unpad_draws(draws: Params, inputs: Inputs) -> Params:
    """Draws without the unused anchors."""
    starts = int(required(inputs.series).max()) + 1
    return {name: x[:, :starts] if name == "anchor" else x for name, x in draws.items()}
