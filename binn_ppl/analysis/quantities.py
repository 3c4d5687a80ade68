"""The numbers that biologists report, for every draw, or the reason that one is missing."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.curves import GRID, Curves
from binn_ppl.analysis.outline import Outline
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.noise import Additive, Multiplicative

GROWTH_QUANTITIES = (
    "carrying_capacity",
    "max_growth_rate",
    "doubling_time",
    "inflection_time",
    "initial_value",
)
# A quantity must exist in this share of draws for a 95% interval to have both its ends.
_NEARLY_ALL = 0.975
# A plateau is in sight once the curve has slowed to this share of its fastest change.
_SLOWED = 0.5
_MISFITS = {"rise_and_fall": "outside the model", "flat_fit": "the fit missed the growth"}


class Quantity(NamedTuple):
    """Rows (see `Curves`) of one number, or None if it is missing, and a remark or the reason."""

    rows: np.ndarray | None
    note: str = ""


def growth_quantities(
    data: GrowthData, curves: Curves, outline: Outline, flags: Mapping[str, str]
) -> dict[str, Quantity]:
    """Each of `GROWTH_QUANTITIES`."""
    for code, reason in _MISFITS.items():
        if code in flags:
            return dict.fromkeys(GROWTH_QUANTITIES, Quantity(None, reason))
    time = np.linspace(data.time.min(), data.time.max(), GRID)
    levels = curves.level(time, outline.typical_start)
    typical = "of the median series" if outline.start.max() > 0 else ""
    initial = Quantity(levels[:, 0].copy(), typical)
    if "no_growth" in flags:
        return dict.fromkeys(GROWTH_QUANTITIES, Quantity(None, "no growth")) | {
            "initial_value": initial
        }

    curve = curves.sampled(levels).estimate
    rising = curve[-1] >= curve[0]
    speed = np.gradient(levels, axis=1) * (1 if rising else -1)
    rates = curves.rate(np.geomspace(*outline.support, GRID))
    # At the estimate's peak. Each draw's own peak would ride on its wiggles, and be too high.
    rate = rates[:, curves.sampled(rates).estimate.argmax()].copy()
    doubling = Quantity(None, "the growth rate is not clearly above zero")
    if rising and np.mean(rate > 0) >= _NEARLY_ALL:
        doubling = Quantity(np.log(2) / np.maximum(rate, rate[rate > 0].min()))
    return {
        "carrying_capacity": _carrying_capacity(curves, outline, rising),
        "max_growth_rate": Quantity(rate, "" if rising else "the values decline"),
        "doubling_time": doubling if rising else Quantity(None, "the values decline"),
        "inflection_time": _inflection_time(time, speed, typical),
        "initial_value": initial,
    }


def _carrying_capacity(curves: Curves, outline: Outline, rising: bool) -> Quantity:
    """The first level, ahead of the curve, at which g is zero."""
    low, high = outline.support
    if rising:
        ahead = np.linspace(low + 0.6 * (high - low), high + (high - low), GRID)
    else:
        ahead = np.geomspace(low + 0.4 * (high - low), low / 2, GRID)
    push = curves.rate(ahead) * (1 if rising else -1)
    # Past the data a draw may bend back before it reaches zero, on the prior's word alone.
    # It is then continued along its slope over the last stretch of the data.
    edge = max(int(np.abs(ahead - (high if rising else low)).argmin()), 1)
    line = push[:, :1] + (push[:, [edge]] - push[:, :1]) * (ahead - ahead[0]) / (
        ahead[edge] - ahead[0]
    )
    push = np.where((push <= 0).any(axis=1, keepdims=True), push, line)
    stopped = push <= 0
    passed = np.linspace(low, high, GRID)
    speed = np.abs(passed * curves.sampled(curves.rate(passed)).estimate)
    if speed[-1 if rising else 0] > _SLOWED * speed.max() or stopped.any(1).mean() < _NEARLY_ALL:
        return Quantity(None, "no plateau in sight")
    after = np.maximum(stopped.argmax(axis=1), 1)
    before_push, after_push = (push[np.arange(len(push)), at] for at in (after - 1, after))
    share = np.clip(before_push / np.maximum(before_push - after_push, 1e-100), 0, 1)
    root = ahead[after - 1] + share * (ahead[after] - ahead[after - 1])
    # The few draws that never stop lie beyond the interval; they are put at the search's end.
    rows = np.where(stopped.any(axis=1), root, ahead[-1])
    return Quantity(rows, "" if rising else "approached from above")


def _inflection_time(time: np.ndarray, speed: np.ndarray, note: str) -> Quantity:
    """The time of the fastest change, refined by a parabola through three grid points."""
    peak = speed.argmax(axis=1)
    if np.mean((peak > 0) & (peak < len(time) - 1)) < 0.95:
        return Quantity(None, "the fastest change may lie outside the measured times")
    peak = np.clip(peak, 1, len(time) - 2)
    left, middle, right = (speed[np.arange(len(speed)), peak + shift] for shift in (-1, 0, 1))
    shift = np.clip((right - left) / np.maximum(2 * (2 * middle - left - right), 1e-100), -1, 1)
    return Quantity(time[peak] + shift * (time[1] - time[0]), note)


def noise_quantities(data: GrowthData, curves: Curves) -> dict[str, Quantity]:
    """The noise parameters in the user's units, and under min-max scaling also as fitted."""
    settings, scaling, rows = curves.settings, curves.scaling, curves.rows
    reason = "not a power law: see noise_sd" if settings.noise_parts else "no noise model under mse"
    found = dict.fromkeys(["sigma0", "alpha"], Quantity(None, reason))
    if np.ptp(data.value) == 0:
        return dict.fromkeys(found, Quantity(None, "all values are equal"))
    minmax = settings.scaling == "minmax"
    note = f"for u - {scaling.value_offset:.6g} in place of u" if scaling.value_offset else ""
    for part in settings.noise_parts:
        for name, values in part.report(rows, scaling.value_unit).items():
            found[name] = Quantity(np.asarray(values), note if name in ("sigma0", "alpha") else "")
    if isinstance(settings.noise, Additive | Multiplicative) and settings.noise_parts:
        found["alpha"] = found["alpha"]._replace(note="fixed by the noise model")
    if minmax and settings.noise_parts:
        for name, values in settings.noise.report(rows, 1.0).items():
            found[f"{name}_scaled"] = Quantity(
                values, "on values scaled to [0, 1], as in the paper"
            )
    return found
