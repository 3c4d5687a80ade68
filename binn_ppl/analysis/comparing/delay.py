"""A drug that acts only from some time on: all doses grow alike at first, and part later."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.comparing.conditions import Condition

# In the log of the size: the least growth that counts as shared, and the parting that is looked at.
_SHARED_GROWTH, _PARTED = 0.5, 0.7
# Before they part, a treated culture keeps at least this share of the control's rate.
_ALIKE = 0.75
# No reading is known better than this share of itself, since wells differ.
_LEAST_ERROR = 0.02
_FEWEST_TIMES, _MOST_CANDIDATES = 5, 200


class _LogCurve(NamedTuple):
    """The log of a condition's mean size above the baseline, and its standard error."""

    log: np.ndarray
    error: np.ndarray


def _log_curve(condition: Condition, time: np.ndarray, baseline: float) -> _LogCurve:
    sizes, sds = [], []
    for fit in condition.fits:
        data, sd = fit.data, fit.values.sd
        sd = np.full(len(data), np.std(data.value - fit.values.fitted)) if sd is None else sd
        for name in data.series_names:
            rows = np.flatnonzero(data.series == name)
            rows = rows[np.argsort(data.time[rows])]
            sizes.append(np.interp(time, data.time[rows], data.value[rows]) - baseline)
            sds.append(np.interp(time, data.time[rows], sd[rows]))
    size, sd = np.mean(sizes, axis=0), np.linalg.norm(sds, axis=0) / len(sds)
    size = np.maximum(size, sd + 1e-300)
    return _LogCurve(np.log(size), np.hypot(sd / size, _LEAST_ERROR))


def time_of_parting(doses: Sequence[Condition]) -> float | None:
    """The time from which a dose falls behind the lowest, if they clearly grew alike before it."""
    if len(doses := [condition for condition in doses if condition.fits]) < 2:
        return None
    control, *treated = doses
    time = np.unique(control.fits[0].data.time)
    time = time[time <= min(max(fit.data.time.max() for fit in one.fits) for one in treated)]
    if len(time) < _FEWEST_TIMES:
        return None
    baseline = float(np.median([fit.values.baseline for fit in control.fits]))
    lowest = _log_curve(control, time, baseline)
    curves = (_log_curve(condition, time, baseline) for condition in treated)
    slowest = max(curves, key=lambda own: np.sum(np.abs(lowest.log - own.log)))
    apart, error = lowest.log - slowest.log, np.hypot(lowest.error, slowest.error)
    apart *= np.sign(apart.sum())
    # Only until they have parted. Later, the control's own slowing would bend the line.
    far = apart - 2 * error > np.average(apart[:3], weights=error[:3] ** -2) + _PARTED
    count = int(far.argmax()) + 1 if far.any() else int(apart.argmax()) + 1
    if count < _FEWEST_TIMES:
        return None
    time, apart, error = time[:count], apart[:count], error[:count]

    def line(parting: float, sloped: bool) -> tuple[float, np.ndarray, np.ndarray]:
        """A broken line: its misfit; its start, later slope and any earlier one; their errors."""
        terms = [time**0, np.maximum(time - parting, 0), *[np.minimum(time, parting)] * sloped]
        design = np.array(terms).T / error[:, None]
        found = np.linalg.lstsq(design, apart / error)[0]
        misfit = np.sum((design @ found - apart / error) ** 2)
        return misfit, found, np.sqrt(np.diag(np.linalg.pinv(design.T @ design)))

    candidates = time[1 : -1 : 1 + count // _MOST_CANDIDATES]
    parting = float(min(candidates, key=lambda at: line(at, False)[0]))
    (_, (_, later, earlier), errors), before = line(parting, True), time <= parting
    weights = 1 / slowest.error[:count][before]
    rate = np.polyfit(time[before], slowest.log[:count][before], 1, w=weights)[0]
    alike = abs(earlier) + 2 * errors[2] < (1 / _ALIKE - 1) * rate
    parts = later > max(4 * errors[1], 2 * abs(earlier), (1 - _ALIKE) * rate)
    return parting if alike and parts and rate * (parting - time[0]) > _SHARED_GROWTH else None
