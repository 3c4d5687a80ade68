"""What each series of profiles has to itself: its uncertain start, and its wander about the law.

Cells lie in patches, which last. So residuals correlate along space and through time, and a fit
that took them as independent would have bands that are too narrow.
"""

from typing import Any

import numpy as np

from binn_ppl.models.inputs import Space
from binn_ppl.models.part import Params
from binn_ppl.models.space import traits

COARSE, FINE, WANDER = "profile[coarse]", "profile[fine]", "profile[wander]"
# Starts and wanders vary as counts do, by the root of the size; but not without bound below this.
_FAINT, _EMPTY = 0.1, 1e-3
# The prior SD of a start's broad waves. It is not learned: their centre is the first profile.
_COARSE_SD = 0.08
# The wander is a Brownian motion, up to this multiple of the data's span, in each of some waves.
_HORIZON, _IN_TIME, _IN_SPACE = 4 / 3, np.arange(5) + 0.5, np.arange(16)


def site_sizes(space: Space) -> dict[str, int]:
    """How many values each series has of each site."""
    knots = len(space.knots)
    sizes = {COARSE: max(knots // 3, 2), FINE: knots, WANDER: len(space.wander_scale)}
    return sizes | ({} if space.has_traits is None else {traits.STRAYS: 2})


def fine_scales(space: Space, numbers: Any = np) -> Any:
    """Along (series, knot), the prior SD of the log of a start."""
    return numbers.hypot(
        space.roughness / numbers.sqrt(numbers.exp(space.guess) + _FAINT), space.edge
    )


def log_starts(params: Params, space: Space, numbers: Any = np) -> Any:
    """Along (..., series, knot), and then the logs of its traits."""
    count, ones = params[COARSE].shape[-1], (None,) * (params[COARSE].ndim - 2)
    waves = numbers.cos(np.pi * np.arange(count)[:, None] * space.knots[None])
    coarse = params[COARSE] @ waves * (_COARSE_SD * np.sqrt(2 / count))
    coarse /= numbers.sqrt(numbers.exp(space.guess) + _FAINT)[ones]
    starts = space.guess[ones] + coarse + fine_scales(space, numbers)[ones] * params[FINE]
    if space.has_traits is None:
        return starts
    return numbers.concatenate([starts, traits.log_traits(params, space, numbers)], axis=-1)


def wander_scales(amplitude: float, reach: float) -> np.ndarray:
    """The prior SD of each wave, if the wander at a size of 1 reaches ``amplitude`` in the end."""
    spectrum = 1 / (1 + (_IN_SPACE / reach) ** 2)
    in_time = np.sqrt(2 * _HORIZON) / (np.pi * _IN_TIME)
    return amplitude * np.outer(in_time, np.sqrt(2) * spectrum / np.linalg.norm(spectrum)).ravel()


def wander_waves(elapsed: Any, position: Any, space: Space, numbers: Any = np) -> Any:
    """Along (point, wave), how much each value of the site adds to the wander."""
    share = numbers.minimum(elapsed / _HORIZON, 1)[:, None]
    in_time = numbers.sin(np.pi * _IN_TIME[None] * share)
    in_space = numbers.cos(np.pi * _IN_SPACE[None] * position[:, None])
    waves = (in_time[:, :, None] * in_space[:, None, :]).reshape(len(position), -1)
    return waves * space.wander_scale[None]


def wandered(size: Any, wander: Any, numbers: Any = np) -> Any:
    """The size that a series has where the PDE gives ``size``."""
    return size * numbers.exp(wander / numbers.sqrt(size + _FAINT))


def wander_reach(size: Any, numbers: Any = np) -> Any:
    """By how much a wander of 1 moves a size, to first order."""
    return (size + _EMPTY) / numbers.sqrt(size + _FAINT)
