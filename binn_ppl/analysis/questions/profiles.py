"""How much worse the best fit gets as one quantity is held at other values."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtri

from binn_ppl.analysis.curves import bands
from binn_ppl.errors import FitError, warn

# From a value and the search's state beside it, to the deviance there and the new state.
Held = Callable[[float, Any], tuple[float, Any]]
# Each step aims to raise the root of the deviance by this, and a side ends that far past the limit.
_RISE, _PAST, _MOST_STEPS, _TRIES = 0.3, 4.0, 50, 3
# A positive quantity is followed this far in its logarithm, and is identifiable within that.
FARTHEST, WIDEST = np.log(30), np.log(4)
_LOST = (
    "The profile's search found no best fit {}. Raise max_steps. In a system, very fast rates may "
    "be too stiff to solve."
)


def walked(
    held: Held, start: Any, centre: float, step: float, farthest: float, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Places on both sides of ``centre``, in order, and the deviance at each above the least."""
    bands.check_level(level)
    least, start = held(centre, start)
    for _ in range(_TRIES):
        least, start = (least, start) if np.isfinite(least) else held(centre, start)
    if not np.isfinite(least):
        raise FitError(_LOST.format("to set out from"))
    found = {centre: least}
    for way in (1, -1):
        place, state, length, before = centre, start, step, found[centre]
        for _ in range(_MOST_STEPS):
            place += way * length
            deviance, after = held(place, state)
            if not np.isfinite(deviance):
                place, length = place - way * length, length / 3
                if length < step / 10:
                    break
                continue
            found[place], state, least = deviance, after, min(least, deviance)
            if deviance - least > chdtri(1, 1 - level) + _PAST or abs(place - centre) > farthest:
                break
            rise = abs(np.sqrt(deviance - least) - np.sqrt(max(before - least, 0)))
            length = min(length * np.clip(_RISE / (rise + 1e-9), 0.5, 2), farthest / 8)
            before = deviance
        if not np.isfinite(deviance) and before - least < chdtri(1, 1 - level):
            warn(_LOST.format("past one of its ends, so the interval may close further on"))
    places, deviances = np.array(sorted(found.items())).T
    return places, deviances - least


def ends_of(places: np.ndarray, deviance: np.ndarray, level: float) -> np.ndarray:
    """Where the deviance last crosses its limit on each side, or infinity."""
    over, ends = np.sqrt(deviance) - np.sqrt(chdtri(1, 1 - level)), np.array([-np.inf, np.inf])
    inside = np.flatnonzero(over <= 0)
    for side, (last, next_out) in enumerate([inside[0] - [0, 1], inside[-1] + [0, 1]]):
        if 0 <= next_out < len(places):
            ends[side] = np.interp(0, over[[last, next_out]], places[[last, next_out]])
    return ends


def profile(
    name: str,
    places: np.ndarray,
    deviance: np.ndarray,
    value_at: Callable[[Any], Any],
    widest: float,
    level: float,
) -> xr.Dataset:
    """The quantity is identifiable if its interval spans less than ``widest``, in ``places``."""
    deviance = deviance - deviance.min()
    ends = ends_of(places, deviance, level)
    best, (lower, upper) = float(value_at(places[deviance.argmin()])), np.sort(value_at(ends))
    identifiable, closed = (
        bool(np.ptp(ends) < widest),
        np.isfinite(ends[np.argsort(value_at(ends))]),
    )
    allowed = {
        (True, True): f"{lower:.3g} to {upper:.3g}",
        (True, False): f"any value above {lower:.3g}",
        (False, True): f"any value below {upper:.3g}",
        (False, False): "every value that was tried",
    }[tuple(closed.tolist())]
    verdict = f"{name} is {'' if identifiable else 'not '}identifiable: the data allow {allowed}."
    attrs = {"quantity": name, "estimate": best, "lower": float(lower), "upper": float(upper)}
    attrs |= {"level": level, "identifiable": identifiable, "verdict": verdict}
    return xr.Dataset({"deviance": ("value", deviance)}, {"value": value_at(places)}, attrs).sortby(
        "value"
    )
