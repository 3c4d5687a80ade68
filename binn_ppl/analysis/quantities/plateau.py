"""The carrying capacity, if the data come near enough to a plateau to show one."""

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.quantities.quantity import NEARLY_ALL, Quantity
from binn_ppl.compiling import GRID
from binn_ppl.inference import corrections

# A plateau is in sight once the curve has slowed to this share of its fastest change.
_SLOWED, _STOPPED, _REACHED = 0.5, 0.1, 0.03


def carrying_capacity(curves: Curves, values: FittedValues, rising: bool) -> Quantity:
    """The first level, ahead of the curve, at which g is zero."""
    if not rising and curves.inputs.loss is not None:
        return Quantity(None, "the values decline")
    low, high = values.living_support
    has_loss = curves.inputs.loss is not None and curves.inputs.loss.weight_scale.any()
    note = "of growth alone, before the decline" if has_loss else ""
    if curves.inputs.process is not None and (found := _wandered_about(curves, low, high, note)):
        return found
    passed = np.linspace(low, high, GRID)
    speed = np.abs(passed * curves.sampled(curves.law(passed)).estimate)
    speed_left = speed[-1 if rising else 0] / (speed.max() or 1)
    if rising:
        # A curve that has all but stopped has a plateau, even if its level is vague.
        reach = 3 if speed_left < _STOPPED and not curves.settings.plain else 1
        ahead = np.linspace(low + 0.6 * (high - low), high + reach * (high - low), GRID)
    else:
        ahead = np.geomspace(low + 0.4 * (high - low), low / 2, GRID)
    push = curves.law(ahead) * (1 if rising else -1)
    edge = max(int(np.abs(ahead - (high if rising else low)).argmin()), 1)
    push = corrections.continued(push, ahead, edge)
    stopped = push <= 0
    if speed_left > _SLOWED or stopped.any(1).mean() < NEARLY_ALL:
        return Quantity(None, "no plateau in sight")
    after = np.maximum(stopped.argmax(axis=1), 1)
    before_push, after_push = (push[np.arange(len(push)), at] for at in (after - 1, after))
    share = np.clip(before_push / np.maximum(before_push - after_push, 1e-100), 0, 1)
    root = ahead[after - 1] + share * (ahead[after] - ahead[after - 1])
    if (
        rising
        and curves.is_revised
        and curves.has_mode
        and speed_left < _REACHED
        and stopped[0].any()
    ):
        root = np.minimum(np.where(stopped.any(axis=1), root, np.inf), _furthest(curves, root[0]))
        stopped = np.ones((len(root), 1), bool)
    # The few draws that never stop lie beyond the interval; they are put at the search's end.
    rows = curves.baseline + np.where(stopped.any(axis=1), root, ahead[-1])
    if not rising:
        return Quantity(rows, "approached from above")
    return Quantity(rows, note)


def _furthest(curves: Curves, root: float) -> float:
    """A bound on the zeros of g, from Newton's step. A draw that grazes zero must not run on."""
    before, there = curves.law(root * np.array([0.97, 1.0])).T
    return float(root * (1 + 3.5 * 0.03 * there.std() / max(before[0] - there[0], 1e-300)))


def _wandered_about(curves: Curves, low: float, high: float, note: str) -> Quantity | None:
    """If the path has been on both sides of a zero of g: each draw's zero that is nearest to it."""
    size = np.union1d(np.geomspace(low / 4, 4 * high, GRID // 2), np.linspace(low, high, GRID // 2))
    rates = curves.law(size)
    estimate = curves.sampled(rates).estimate
    stable = (estimate[:-1] > 0) & (estimate[1:] <= 0) & (size[:-1] >= low) & (size[1:] <= high)
    if not stable.any():
        return None
    centre = np.flatnonzero(stable)[-1]
    crosses = (rates[:, :-1] > 0) & (rates[:, 1:] <= 0)
    at = np.where(crosses, np.abs(np.log(size[1:] / size[centre])), np.inf).argmin(axis=1)
    before, after = (rates[np.arange(len(at)), at + k] for k in (0, 1))
    root = size[at] + np.diff(size)[at] * np.clip(before / np.maximum(before - after, 1e-100), 0, 1)
    root = np.where(crosses.any(axis=1), root, np.where(rates[:, centre] > 0, size[-1], 0))
    rows = curves.baseline + root
    if np.mean(root < size[-1]) < NEARLY_ALL:
        return Quantity(rows, "the data set it no upper limit", "lower")
    return Quantity(rows, note)
