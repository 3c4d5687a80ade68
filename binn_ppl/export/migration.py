"""Bringing the contents of an older file up to the present format."""

from typing import Any

import numpy as np

Contents = tuple[dict[str, np.ndarray], dict[str, Any]]

# Format 1 kept every part's arrays, and the optimiser's, among the inputs.
_MOVED_IN_2 = {
    "inputs.limit": "instrument.limit",
    "inputs.noise_floor": "instrument.rounding",
    "inputs.anchor_time": "anchors.time",
    "inputs.anchor_guess": "anchors.guess",
    "inputs.span": "anchors.span",
    "inputs.ode_time": "collocation.ode_time",
    "inputs.bio_time": "collocation.bio_time",
}
_DROPPED_IN_2 = ("inputs.leverage", "inputs.reference_sd")
_ABSENT_IN_1 = {"baseline": 0.0, "decline": "none", "variation": "none"}


def migrated(version: int, arrays: dict[str, np.ndarray], details: dict[str, Any]) -> Contents:
    """The arrays and details of a file of this ``version``, as today's would hold them."""
    if version < 2:
        arrays = {_MOVED_IN_2.get(k, k): v for k, v in arrays.items() if k not in _DROPPED_IN_2}
        details = details | {"settings": details["settings"] | _ABSENT_IN_1}
    return arrays, details
