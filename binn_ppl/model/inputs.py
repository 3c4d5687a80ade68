"""The arrays that the model reads, and how they are made from the user's data."""

from typing import Any, NamedTuple

import numpy as np

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData, require_growth_data
from binn_ppl.errors import InputError
from binn_ppl.model.networks import LawFrame
from binn_ppl.model.noise import CensoredNormal, LogNormal
from binn_ppl.model.prior import opening_weight_scale
from binn_ppl.model.scaling import Scaling
from binn_ppl.model.settings import Settings
from binn_ppl.model.sketch import monotone_sketch

# A start, a rate, a plateau and a noise level cannot come from fewer.
FEWEST_POINTS, FEWEST_TIMES = 4, 3
# Data sets are padded to a few sizes, so that they share compiled code.
SMALLEST_PADDING, _SERIES_PADDING = 512, 8
# Flat data would otherwise squeeze the law's hidden units onto a point.
_NARROWEST_LOG_RANGE = 0.4


class Tangent(NamedTuple):
    """A solved trajectory to first order: log u = log level + slopes @ (weights - origin)."""

    origin: Any
    level: Any
    slopes: Any


class Inputs(NamedTuple):
    """The data as the model sees it, in scaled units.

    Attributes
    ----------
    time, value, series
        One entry per point. ``value=None`` leaves the observations to be drawn.
    mask
        False for padding.
    limit
        The detection limit of censored noise.
    ode_time, bio_time
        Network trajectory: where the ODE and positivity terms are evaluated.
    frame, anchor_time, anchor_guess, span
        Solved trajectory: the law's frame, the time and prior log level of each start's anchor,
        and the times to solve between.
    noise_floor
        Solved trajectory: sigma stays above this, so that rounded values cannot draw it to zero.
    leverage, reference_sd
        For the MAP alone: how far the weights can follow each point, and at what sigma.
    tangent
        If given, it stands in for the solver. At its origin, the loss and gradient are the same.
    """

    time: Any
    value: Any
    series: Any = None
    mask: Any = None
    limit: Any = 0.0
    ode_time: Any = None
    bio_time: Any = None
    frame: Any = None
    anchor_time: Any = None
    anchor_guess: Any = None
    span: Any = None
    noise_floor: Any = None
    leverage: Any = None
    reference_sd: Any = None
    tangent: Tangent | None = None


def check_fittable(data: GrowthData, settings: Settings) -> None:
    """Refuse data that no fit with these settings could use."""
    require_growth_data(data)
    limits.enforce(len(data), limits.POINTS_PER_FIT, "points for one fit", "Fit them in groups.")
    times = len(np.unique(data.time))
    if times < FEWEST_TIMES:
        raise InputError(
            f"The data has only {'one time' if times == 1 else 'two times'}, and a growth law "
            f"needs at least {FEWEST_TIMES}. Check which column holds the time."
        )
    if len(data) < FEWEST_POINTS:
        raise InputError(f"Too few points: {len(data)}. A fit needs at least {FEWEST_POINTS}.")
    if not data.value.any():
        raise InputError("No growth: every value is zero. Check the value column and the blank.")
    if settings.start == "per_series":
        count = len(data.series_names)
        limits.enforce(count, limits.SERIES_WITH_OWN_START, "starts", "Fit the series in groups.")
        if len(data) < count + FEWEST_POINTS - 1:
            raise InputError("Too few points for a start per series. Use start='shared'.")
    shape = settings.distribution
    if isinstance(shape, LogNormal) and (data.value.min() <= 0 or settings.scaling == "minmax"):
        raise InputError(
            "Log-normal noise needs positive values, also after scaling. "
            "Use distribution='censored' for zeros, or 'normal'."
        )
    if isinstance(shape, CensoredNormal) and data.value.max() <= shape.limit:
        raise InputError("No growth: no value is above the detection limit. Check its units.")


def make_inputs(data: GrowthData, settings: Settings, scaling: Scaling) -> Inputs:
    """All of ``data``, in its own order and without padding."""
    time, value = scaling.time_in(data.time), scaling.value_in(data.value)
    series = np.zeros(len(data), int)
    if settings.start == "per_series":
        series = np.unique(data.series, return_inverse=True)[1]
    limit = scaling.value_in(getattr(settings.distribution, "limit", 0.0))
    inputs = Inputs(time, value, series, np.ones(len(data), bool), limit)
    if not settings.solved:
        return inputs._replace(
            ode_time=np.linspace(time.min(), time.max(), settings.ode_points),
            bio_time=np.linspace(time.min(), time.max(), settings.bio_points),
        )
    pooled = monotone_sketch(time, value)
    sketches = [pooled]
    if series.max() > 0:
        own = [series == index for index in range(series.max() + 1)]
        sketches = [monotone_sketch(time[r], value[r]) if value[r].any() else pooled for r in own]
    anchor_time, anchor_guess, rates = np.array([_anchor(*sketch) for sketch in sketches]).T
    log_levels = np.log(np.concatenate([level for _, level in sketches]))
    slack = max(_NARROWEST_LOG_RANGE - np.ptp(log_levels), 0) / 2
    frame = LawFrame(
        log_low=np.asarray(log_levels.min() - slack),
        log_high=np.asarray(log_levels.max() + slack),
        weight_scale=opening_weight_scale(max(np.median(rates), _NARROWEST_LOG_RANGE)),
        power=np.asarray(1.0),
    )
    return inputs._replace(
        frame=frame,
        anchor_time=anchor_time,
        anchor_guess=anchor_guess,
        span=np.array([0.0, 1.0]),
        noise_floor=np.asarray(_resolution(value) / np.sqrt(12)),
    )


def _resolution(value: np.ndarray) -> float:
    """The step to which the values were evidently rounded, or zero."""
    ordered = np.sort(value[value != 0])
    gaps = np.diff(ordered)
    distinct = gaps > 1e-9 * np.abs(ordered[1:])
    # Ties show rounding. Only small gaps are steps: large ones may lie between two plateaus.
    step = gaps[distinct].min() if distinct.any() and np.mean(~distinct) > 0.1 else 0.0
    step = step if step < 0.05 * np.abs(ordered).max() else 0.0
    # A zero says only that the value was below the smallest one recorded.
    return float(np.abs(ordered).min() if (value == 0).any() else min(step, np.abs(ordered).min()))


def _anchor(time: np.ndarray, level: np.ndarray) -> tuple[float, float, float]:
    """The middle of a sketch's change, its log level there, and its typical per-capita rate."""
    middles = (time[1:] + time[:-1]) / 2
    # The square root is a compromise between where u and where log u change most.
    change = np.abs(np.diff(np.sqrt(level)))
    if change.sum() < 1e-9:
        return float(np.clip(time.mean(), 0.01, 0.99)), float(np.log(level[0])), 0.0
    middle = np.clip(np.average(middles, weights=change), 0.01, 0.99)
    log_change = np.abs(np.diff(np.log(level)))
    centre = np.average(middles, weights=log_change)
    # The duration of a steady change that is as spread out in time as this one.
    spread = 12 * (middles - centre) ** 2 + np.diff(time) ** 2
    duration = np.sqrt(np.average(spread, weights=log_change))
    return middle, float(np.interp(middle, time, np.log(level))), log_change.sum() / duration


def padded_size(count: int) -> int:
    """The next of the few array lengths for which code is compiled."""
    return max(SMALLEST_PADDING, 1 << (count - 1).bit_length())


def pad(inputs: Inputs) -> Inputs:
    """The same data with masked points and unused anchors added, up to a shared size."""
    count, starts = len(inputs.time), len(inputs.anchor_time)
    rows = np.minimum(np.arange(padded_size(count)), count - 1)
    spare = 0 if starts == 1 else -starts % _SERIES_PADDING
    return inputs._replace(
        time=inputs.time[rows],
        value=inputs.value[rows],
        series=inputs.series[rows],
        mask=np.arange(len(rows)) < count,
        anchor_time=np.pad(inputs.anchor_time, (0, spare), mode="edge"),
        anchor_guess=np.pad(inputs.anchor_guess, (0, spare), mode="edge"),
    )


def with_no_leverage(inputs: Inputs) -> Inputs:
    """The inputs of a plain MAP, in the shape that shares compiled code with the others."""
    return inputs._replace(
        leverage=np.zeros(len(inputs.time)), reference_sd=np.ones(len(inputs.time))
    )


def unpad(inputs: Inputs) -> Inputs:
    """Undo `pad`."""
    points = {
        name: getattr(inputs, name)
        for name in ("time", "value", "series", "mask", "leverage", "reference_sd")
    }
    kept = {name: values[inputs.mask] for name, values in points.items() if values is not None}
    if inputs.frame is not None:
        starts = kept["series"].max() + 1
        kept |= {name: getattr(inputs, name)[:starts] for name in ("anchor_time", "anchor_guess")}
    return inputs._replace(**kept)
