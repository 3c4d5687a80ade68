"""The carrying capacity, if the data come near enough to a plateau to show one."""

import numpy as np

from binn_ppl.analysis.curves import GRID, Curves
from binn_ppl.analysis.outline import Outline
from binn_ppl.analysis.quantity import NEARLY_ALL, Quantity

# A plateau is in sight once the curve has slowed to this share of its fastest change.
_SLOWED, _STOPPED = 0.5, 0.1


def carrying_capacity(curves: Curves, outline: Outline, rising: bool) -> Quantity:
    """The first level, ahead of the curve, at which g is zero."""
    if not rising and curves.inputs.loss is not None:
        return Quantity(None, "the values decline")
    low, high = outline.living_support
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
    # Past the data a draw may bend back before it reaches zero, on the prior's word alone.
    # It is then continued along its slope over the last stretch of the data.
    edge = max(int(np.abs(ahead - (high if rising else low)).argmin()), 1)
    line = push[:, :1] + (push[:, [edge]] - push[:, :1]) * (ahead - ahead[0]) / (
        ahead[edge] - ahead[0]
    )
    push = np.where((push <= 0).any(axis=1, keepdims=True), push, line)
    stopped = push <= 0
    if speed_left > _SLOWED or stopped.any(1).mean() < NEARLY_ALL:
        return Quantity(None, "no plateau in sight")
    after = np.maximum(stopped.argmax(axis=1), 1)
    before_push, after_push = (push[np.arange(len(push)), at] for at in (after - 1, after))
    share = np.clip(before_push / np.maximum(before_push - after_push, 1e-100), 0, 1)
    root = ahead[after - 1] + share * (ahead[after] - ahead[after - 1])
    # The few draws that never stop lie beyond the interval; they are put at the search's end.
    rows = curves.baseline + np.where(stopped.any(axis=1), root, ahead[-1])
    if not rising:
        return Quantity(rows, "approached from above")
    has_loss = curves.inputs.loss is not None and curves.inputs.loss.weight_scale.any()
    return Quantity(rows, "of growth alone, before the decline" if has_loss else "")
