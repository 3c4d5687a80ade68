"""Readings that are not what they seem: lone spikes, and values pinned at a floor or a ceiling."""

import numpy as np

from binn_ppl.data.growth import GrowthData

# A spike lies this many local noise SDs from where its neighbours put it.
_SPIKE, _NEIGHBOURS, _FEWEST_POINTS = 8.0, 16, 10
# A smaller share of the series' range moves nothing, however precise the neighbours are.
_LEAST_SPIKE = 0.01
_MOST_HIGHER = 4.0
# A limit is mostly a round number. Any other value must recur more often to count as one.
_TIES_IF_ROUND, _TIES = 4, 7


def limits_of(data: GrowthData) -> tuple[np.ndarray, np.ndarray]:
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


def spikes_of(
    time: np.ndarray, value: np.ndarray, series: np.ndarray, exact: np.ndarray
) -> np.ndarray:
    """Which of the ``exact`` readings stand alone, far from the others of their series."""
    spikes = np.zeros(len(time), bool)
    order = np.lexsort((time, series))
    order = order[exact[order]]
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        if (np.diff(time[rows]) == 0).any():
            continue
        # Many spikes are heavy-tailed noise, which is a matter for the noise model.
        for _ in range(1 + len(rows) // 30):
            if (spike := _worst_spike(time[rows], value[rows])) is None:
                break
            spikes[rows[spike]] = True
            rows = np.delete(rows, spike)
    return spikes


def _worst_spike(time: np.ndarray, value: np.ndarray) -> int | None:
    if len(time) < _FEWEST_POINTS:
        return None
    off = surprises(time, value)
    # A spike also makes its neighbours look odd, and an end is judged only from one side.
    suspects = dict.fromkeys([*np.argsort(-np.abs(off))[:2], 0, len(time) - 1])
    scores = {at: _spike_score(time, value, at, off[at]) for at in suspects}
    worst = max(scores, key=lambda at: scores[at])
    return int(worst) if scores[worst] > _SPIKE else None


def _spike_score(time: np.ndarray, value: np.ndarray, at: int, off: float) -> float:
    others, times = np.delete(value, at), np.delete(time, at)
    beside = value[[max(at - 1, 0), min(at + 1, len(value) - 1)]]
    if 0 < at < len(value) - 1:
        jump = max(value[at] - beside.max(), beside.min() - value[at], 0) or abs(off) / 2
    else:
        # An end that carries on the way that the curve was going may be fast growth or death.
        inwards = value if at == 0 else value[::-1]
        jump, before = inwards[0] - inwards[1], inwards[1] - inwards[2]
        onward = jump * (inwards[1] - np.median(inwards)) > 0
        if onward and (abs(jump) > np.ptp(others) or 0 < jump * before < 10 * before**2):
            return 0.0
    if abs(jump) <= _LEAST_SPIKE * np.ptp(others):
        return 0.0
    near = np.argsort(np.abs(times - time[at]), kind="stable")[:_NEIGHBOURS]
    misses = surprises(times, others)[near]
    # The noise may grow with the level, and many of the neighbours may lie lower.
    here = abs(np.mean(others[near[:2]]))
    higher = np.clip(here / np.maximum(np.abs(others[near]), 1e-300), 1, _MOST_HIGHER)
    rough = np.sqrt(np.mean((misses * higher) ** 2))
    step = np.diff(np.unique(value)).min(initial=np.inf)
    return min(abs(off), abs(jump)) / max(rough, min(step, abs(jump)) / 3)


def surprises(time: np.ndarray, value: np.ndarray) -> np.ndarray:
    """How far each point is from the curve through its neighbours, in units of one point's noise.

    That curve is a cubic through two on each side. Near the ends, it is a straight line.
    """
    count = len(time)

    def through(at: np.ndarray, others: np.ndarray) -> np.ndarray:
        nodes = time[others]
        apart = nodes[:, :, None] - nodes[:, None, :]
        away = np.broadcast_to(time[at][:, None, None] - nodes[:, None, :], apart.shape)
        weights = np.divide(away, apart, np.ones(apart.shape), where=apart != 0).prod(axis=2)
        return (value[at] - (weights * value[others]).sum(1)) / np.sqrt(1 + (weights**2).sum(1))

    inner, edge = np.arange(2, count - 2), np.array([0, 1, count - 2, count - 1])
    ends = through(edge, edge[:, None] + np.array([[1, 2], [-1, 1], [-1, 1], [-2, -1]]))
    return np.concatenate([ends[:2], through(inner, inner[:, None] + [-2, -1, 1, 2]), ends[2:]])
