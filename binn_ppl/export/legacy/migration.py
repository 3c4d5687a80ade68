"""Bringing the contents of an older file up to format 3, whose systems and profiles are today's."""

from typing import Any

import numpy as np

from binn_ppl.inference.sites import site_positions
from binn_ppl.models.inputs import PER_POINT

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
_PER_POINT = ("stats.leverage", *(f"inputs.{name}" for name in (*PER_POINT, "culture")))
_ABSENT_IN_1 = {"baseline": 0.0, "decline": "none", "variation": "none"}


def migrated(version: int, arrays: dict[str, np.ndarray], details: dict[str, Any]) -> Contents:
    """The arrays and details of a file of this ``version``, as format 3 would hold them."""
    if version < 2:
        arrays = {_MOVED_IN_2.get(k, k): v for k, v in arrays.items() if k not in _DROPPED_IN_2}
        details = details | {"settings": details["settings"] | _ABSENT_IN_1}
    if version < 3:
        source = dict(details["source"])
        source["warnings"] = source.pop("doubts", [])
        # A growth fit kept the points with which it had been padded.
        count = len(arrays["data.time"])
        arrays = {
            k: x[:count] if k.removeprefix("rival_") in _PER_POINT else x for k, x in arrays.items()
        }
        arrays |= _series_by_series(arrays)
        # A drift that was asked for by name is now process noise.
        wanders = "auto" if "drift" in details["settings"]["variation"] else "none"
        absent = {"lag": "none", "process_noise": wanders}
        details = details | {"settings": details["settings"] | absent}
        details = details | {"source": source, "summary": None, "jax": None, "loss": _loss(arrays)}
    return {k: x for k, x in arrays.items() if k != "lag.opening"}, details


def _series_by_series(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A system's Laplace factor had its rows in the order of the sites' names, starts included."""
    if "states.unit" not in arrays or "stats.root" not in arrays:
        return {}
    mode = {k.removeprefix("mode."): x for k, x in arrays.items() if k.startswith("mode.")}
    now = site_positions(mode)
    order = np.concatenate([now[name] for name in sorted(mode)]).argsort()
    return {name: arrays[name][order] for name in ("stats.root", "stats.shapes_curve")}


def _loss(arrays: dict[str, np.ndarray]) -> list[float]:
    """Bounds on the loss at the estimate, from that of the last steps. The paper's has none."""
    sites = "mode." if "history.loss" in arrays else "draws."
    size = sum(
        np.size(x if sites == "mode." else x[0]) for k, x in arrays.items() if k.startswith(sites)
    )
    names = [f"history.{name}" for name in ("loss", "negative_elbo", "negative_log_density")]
    last = [
        np.nanmedian(arrays[name][0, -1 if sites == "mode." else -20 :])
        for name in names
        if name in arrays
    ]
    is_solved = "collocation.ode_time" not in arrays
    # A leverage, or a guide's entropy, takes under 2 for each value of the sites off that loss.
    return [-np.inf, last[0] + 2 * size + 10 if is_solved else np.inf]
