"""Readings that are pinned at a floor or a ceiling."""

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.models.noise.distributions import CensoredNormal
from binn_ppl.models.settings import Settings

# A limit is mostly a round number. Any other value must recur more often to count as one.
_TIES_IF_ROUND, _TIES = 4, 7


def with_limits(data: GrowthData, settings: Settings) -> GrowthData:
    """The same, with readings at a limit censored there."""
    # Counts recur, and are often zero, with no floor or ceiling.
    at_face_value = settings.plain or settings.of_counts
    value, bound = (data.value, data.censored) if at_face_value else _limits_of(data)
    if isinstance(shape := settings.distribution, CensoredNormal):
        # The user has said where the floor is.
        below = (data.value <= shape.limit) & (data.censored <= 0)
        bound = np.where(below, -1, np.where(bound < 0, data.censored, bound))
        value = np.where(below, shape.limit, data.value)
    own = {"source": data.source, "events": data.events, "sd": data.sd}
    return GrowthData(data.time, value, data.series, censored=bound, **own)  # type: ignore[arg-type]


def _limits_of(data: GrowthData) -> tuple[np.ndarray, np.ndarray]:
    """Each value, and -1, 0 or 1 for a reading that is at most, exactly or at least that."""
    value, bound = data.value.copy(), data.censored.copy()
    exact = bound == 0
    if len(distinct := np.unique(value[exact])) < 6:
        return value, bound
    if _pinned(value[exact], distinct[::-1]):
        bound[exact & (value == distinct[-1])] = 1
    lowest = exact & (value == distinct[0])
    if distinct[0] != 0 and _pinned(value[exact], distinct):
        bound[lowest] = -1
    # Noise that is clipped at zero leaves values just above it. A detection limit leaves a gap.
    elif distinct[0] == 0 and lowest.sum() > 1 and distinct[1] > 2 * (distinct[5] - distinct[1]):
        bound[lowest], value[lowest] = -1, distinct[1]
    return value, bound


def _pinned(value: np.ndarray, inwards: np.ndarray) -> bool:
    """Whether the extreme value recurs more often than rounding would explain."""
    counts = [np.sum(value == level) for level in inwards[:6]]
    gaps = np.abs(np.diff(inwards))
    is_round = float(f"{inwards[0]:.1e}") == float(f"{inwards[0]:.9e}")
    if counts[0] < max(_TIES_IF_ROUND if is_round else _TIES, 3 * max(counts[1:])):
        return False
    # On a quiet plateau the nearest values are one step of rounding apart, and recur too.
    return bool(gaps[:5].mean() > 2.5 * gaps.min() or counts[0] >= 10 * max(counts[1:]))
