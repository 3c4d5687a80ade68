"""Signs that a source was misread, looked for in the result of every reading."""

import numpy as np
import pandas as pd

from binn_ppl.errors import listing
from binn_ppl.reading.measurements import Measurements

WARNING = "Warning: "
REPLICATES = "has several values at one time. They are taken as replicates of one curve"
_RESTARTS = (
    "has several values at one time, and its time starts again. If those are different wells, "
    "plates or channels, they are now mixed; a column that names them would part them"
)
_FEWEST_POINTS, _SMALLEST_TAG = 4, 50
_UNIT_RATIOS = np.array([1, 7, 24, 60, 168, 1440, 3600, 86400])
# Incubators run between these temperatures, and hold theirs to within this many degrees.
_COOLEST, _WARMEST, _STEADY = 15.0, 45.0, 1.5


def misreadings(found: Measurements) -> list[str]:
    """A prominent note for each sign."""
    present = ~np.isnan(found.value)
    codes, names = pd.factorize(found.series[present])
    order = np.argsort(codes, kind="stable")
    time, value = found.time[present][order], found.value[present][order]
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    curves = {
        name: (t, v)
        for name, t, v in zip(
            names, np.split(time, starts[1:]), np.split(value, starts[1:]), strict=False
        )
    }
    signs = {
        _RESTARTS: _restarts,
        REPLICATES: _repeats,
        "is the same as the times, so it may be no measurement": _is_the_time,
        "starts with a whole number far above the next, which may be a tag": _starts_with_a_tag,
    }
    typical = np.median([np.median(v) for _, v in curves.values()]) if curves else 0
    notes, seen = [], set[str]()
    for sign, shows in signs.items():
        if hits := [name for name, curve in curves.items() if name not in seen and shows(*curve)]:
            notes.append(f"{WARNING}{'each of ' * (len(hits) > 1)}{listing(hits, 4)} {sign}.")
            seen.update(hits)
    if hits := [
        name for name, (_, v) in curves.items() if _is_a_temperature(v, typical, len(curves))
    ]:
        notes.append(f"{WARNING}{listing(hits, 4)} may be a temperature, and no measurement.")
    if len(value) >= _FEWEST_POINTS and np.ptp(value) == 0:
        notes.append(f"{WARNING}every value is {value[0]:g}, so this may be the wrong column.")
    elif (
        len(curves) > 1
        and len(value) > 2 * len(curves)
        and all(np.ptp(v) == 0 for _, v in curves.values())
    ):
        notes.append(f"{WARNING}no series ever changes, so this may be a column of labels.")
    return notes


def _restarts(time: np.ndarray, value: np.ndarray) -> bool:
    steps = np.diff(time)
    # Rows in no order at all fall back about half of the time.
    if not (steps < 0).any() or np.mean(steps < 0) > 1 / 3:
        return False
    first = int(np.argmax(steps < 0))
    return first > 1 and time[first + 1] <= time[0] + (time[first] - time[0]) / 4


def _repeats(time: np.ndarray, value: np.ndarray) -> bool:
    return len(np.unique(time)) < len(time)


def _is_the_time(time: np.ndarray, value: np.ndarray) -> bool:
    if len(time) < _FEWEST_POINTS or np.ptp(time) == 0 or np.ptp(value) == 0:
        return False
    ratio = np.ptp(value) / np.ptp(time)
    in_units = np.isclose(max(ratio, 1 / ratio), _UNIT_RATIOS, rtol=0.02).any()
    off = np.abs((value - value.min()) / ratio - (time - time.min())).max()
    counts = np.array_equal(np.diff(value), np.ones(len(value) - 1)) and value[0] in (0, 1)
    return bool(counts or (in_units and off < 0.005 * np.ptp(time)))


def _starts_with_a_tag(time: np.ndarray, value: np.ndarray) -> bool:
    if len(value) < _FEWEST_POINTS or value[0] % 1 or value[0] < _SMALLEST_TAG:
        return False
    return bool(value[0] > 4 * abs(value[1]) > 0 and value[1] < value[2] < value[3])


def _is_a_temperature(value: np.ndarray, typical: float, series: int) -> bool:
    """Steady at an incubator's heat, and unlike any other series."""
    middle = np.median(value)
    if len(value) < _FEWEST_POINTS or not _COOLEST <= middle <= _WARMEST:
        return False
    steady = np.quantile(np.abs(value - middle), 0.8) < _STEADY / 2
    return bool(steady and (series == 1 or not middle / 3 < typical < 3 * middle or series == 2))
