"""Where a search sets out from."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter, minimum_filter1d

from binn_ppl.models.culture import terms
from binn_ppl.models.culture.frame import PLAIN, Frame, roughness
from binn_ppl.models.culture.points import Points
from binn_ppl.models.culture.priors import POSITION
from binn_ppl.models.culture.readings import Readings
from binn_ppl.models.culture.well import State, Well
from binn_ppl.models.part import unrepeated
from binn_ppl.models.settings import Settings

# The SDs with which a search sets out, so that the data may use these terms before they shrink.
_OPENING = {"spline": 3.0, "gompertz": 0.3, "process": 0.05, "start": 0.5}
# The same is wider for process noise that is asked for, or that competes with replicates' effects.
_WIDER = 3.0
# In SDs of the noise.
_JUMP = 5.0


def starts_at(
    log_inocula: Iterable[float], alive: Iterable[bool], well: Well, settings: Settings
) -> list[State]:
    """Paths that follow the readings closely, so that they are not all taken for noise."""
    noise, sd = _noise(well, Readings(settings))
    shared = well, noise, _jumps(well.points, sd), settings.process_noise == "learned"
    return [_start(x, on, *shared) for x, on in zip(log_inocula, alive, strict=True)]


def _start(
    log_inoculum: float,
    alive: bool,
    well: Well,
    noise: np.ndarray,
    jumps: np.ndarray,
    wanders: bool,
) -> State:
    (points, frame, priors), (of_jumps, raised) = well, jumps
    coefficients, free = priors.coefficients.mean.copy(), priors.coefficients.scale > 0
    inoculum, path = np.exp(log_inoculum), np.zeros(priors.steps.scale.shape)
    if free[terms.BASELINE]:
        gap = min(inoculum, abs(frame.lowest) / 2 + frame.scatter)
        below = min(frame.first - inoculum, frame.lowest - gap)
        coefficients[terms.BASELINE] = below if alive else frame.first
    else:
        inoculum = max(frame.first - coefficients[terms.BASELINE], min(inoculum, frame.scatter))
    # The sketch is smoothed across a jump, and so will not do beside one.
    beside = (minimum_filter1d(of_jumps, 7) < 0.5) & (points.row >= 0)
    size = np.where(beside, points.value, points.sketch) - coefficients[terms.BASELINE]
    size, path[:, terms.WANDER] = size - raised, raised

    # Where the readings are too faint to follow, it is an exponential after a lag.
    plain = np.log(PLAIN * frame.rise + inoculum)
    early = np.maximum(np.log(inoculum), plain + np.minimum(points.time - points.rises, 0))
    faint = (
        (points.time < points.rises)
        & (size < inoculum + 5 * frame.scatter)
        & (size > inoculum - 5 * frame.scatter)
    )
    fog, clears, fall = _humps(points, frame)
    faint |= points.time < clears
    seen = np.log(np.maximum(size, min(inoculum, frame.scatter)))
    path[:, terms.LOG_SIZE] = np.where(
        faint, np.minimum(early, np.log(inoculum + 5 * frame.scatter)), seen
    )
    if not alive:
        path[:, terms.LOG_SIZE], path[:, terms.WANDER] = log_inoculum, size + raised
    coefficients[terms.INOCULUM] = np.median(path[points.first, terms.LOG_SIZE])
    coefficients[terms.LAG] = free[terms.LAG] * max(frame.rises - plain + np.log(inoculum), 0)
    # A hump that set out as cells would be explained by an ever lower baseline.
    shapes = terms.humps(points.time[:, None], np) * (alive and free[terms.DRIFT][-1])
    fogged = (size - np.exp(path[:, terms.LOG_SIZE])) * (points.time < clears + 1) * (clears > 0)
    coefficients[terms.DRIFT][-len(terms.FOG_PEAKS) :] = np.linalg.pinv(shapes) @ fogged
    coefficients[terms.LAW][1] = alive * np.tanh(frame.onset)

    spreads = priors.spread_mean.copy()
    opening = _OPENING | {"wander": 2 * frame.scatter if alive else frame.rise / 10}
    opening["process"] *= _WIDER if wanders or path.shape[1] > 2 else 1
    opening |= {} if alive else {"drift": frame.rise}
    spreads[[POSITION[name] for name in ("fog", "decline")]] = np.log(
        np.exp(spreads[[POSITION["fog"], POSITION["decline"]]]) + np.array([fog, fall])
    )
    spreads[[POSITION[name] for name in opening]] = np.log(list(opening.values()))
    weights = np.ones_like(path)
    weights[:, :2] = of_jumps[:, None]
    weights[np.diff(raised, prepend=0) > 0, terms.LOG_SIZE] = 1
    return State(
        coefficients,
        path,
        spreads,
        noise,
        np.ones(len(free)),
        weights,
        leverage=np.zeros(len(path)),
        determined=np.zeros(len(path)),
        damped=np.zeros(len(path)),
        rates_determined=np.zeros(()),
    )


def _humps(points: Points, frame: Frame) -> tuple[float, float, float]:
    """How far the sketch falls back before its rise, and by when; and how far from its peak."""
    own = points.series == points.series[-1]
    level, early = points.sketch[own], points.time[own] < frame.rises
    fall = np.maximum.accumulate(level) - level
    hump = np.minimum(fall, level.max(where=early, initial=level[0]) - level[0])
    hump *= early
    clears = points.time[own][hump.argmax()] * (hump.max() > 2 * _JUMP * frame.scatter)
    return hump.max() / 2, clears, fall[-1] / frame.rise / 3


def _noise(well: Well, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """Its parameters and its SD at each point, from how far readings lie off their neighbours."""
    points, frame, _ = well
    size = np.maximum(points.sketch - frame.lowest, 0) + readings.least(0, frame)
    read = (points.row >= 0) & (points.bound == 0)
    read |= (points.row >= 0) & (read.sum() < 4)
    sigma0, alpha = roughness(
        points.value[read],
        size[read],
        frame.rounding * np.sqrt(12),
        getattr(readings.scale, "alpha", None),
    )
    known = {"log_sigma0": np.log(min(1.5 * sigma0, 0.3)), "alpha": alpha, "noise_slope": alpha}
    each = [
        np.broadcast_to(known.get(name, unrepeated(prior).mean), prior.shape())
        for name, prior in readings.priors.items()
    ]
    return np.concatenate([*each, 0.0], axis=None, dtype=float), sigma0 * size**alpha


def _jumps(points: Points, sd: np.ndarray) -> np.ndarray:
    """Weights for the steps, and how far jumps upwards have raised the reading.

    A jump must start out as one, or the first pass would smooth it away.
    """
    weights, raised = np.ones(len(sd)), np.zeros(len(sd))
    for series in np.unique(points.series):
        read = np.flatnonzero((points.row >= 0) & (points.series == series))
        if len(read) < 5 or np.any(points.step[read[1:]] == 0):
            continue
        steps = np.diff(points.value[read])
        jumps = steps - median_filter(steps, 5, mode="mirror")
        # A spike of a reading or two mostly goes back, and is for the readings' own heavy tail.
        near = sliding_window_view(np.pad(jumps, 1), 5)
        lasting = np.min((jumps[1:-1, None] + near * [1, 1, 0, 1, 1]) ** 2, axis=1)
        lasting = np.maximum(lasting - (jumps[1:-1] / 4) ** 2, 0)
        # Where the curve's own steps are as large, a jump cannot be told from them.
        usual = (_JUMP * sd[read[2:-1]]) ** 2 + median_filter(np.abs(steps), 5)[1:-1] ** 2
        weights[read[2:-1]] = 1 / (1 + (lasting / usual) ** 3)
        up = np.zeros(len(sd))
        up[read[1:]] = jumps.clip(0) * (weights[read[1:]] < 0.5)
        raised += np.cumsum(up) * (points.series == series)
    return np.array([weights, raised])
