"""How much of the first reading is cells: the curve's onset, with what is known of the background.

The per-capita rate is a slope over the living size, so it depends on this more than on all else.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from binn_ppl.data.growth import Plate
from binn_ppl.models.preprocessing.onset import Onset, student

_GRID, _SHARES = 600, (np.arange(40) + 0.5) / 40
# The SD of the log of an inoculum about what the other wells make it; and the share that is unlike.
_LIKE_THE_OTHERS, _UNLIKE = 0.7, 0.1
# The others overrule the shape of a well's start up to this factor.
_MOST_OVERRULED = 30.0
# The share of wells that have another background.
ODD = 0.05
# As shares of the rise: the error of a blank that was subtracted before the data came to us, and
# the median of a background that was not.
_UNSEEN_BLANK, _USUAL_BACKGROUND = 0.01, 0.09


class Inoculum(NamedTuple):
    """Its posterior.

    Attributes
    ----------
    sizes
        Equally likely values, in order.
    backgrounds
        The baseline that goes with them: a median between the ends of 95%.
    member, lagging
        The likeliest of the onset's members at the median; and the belief in a lag that matters.
    """

    sizes: np.ndarray
    backgrounds: np.ndarray
    member: int
    lagging: float


def vague_density(background: np.ndarray, rise: float) -> np.ndarray:
    """That of a background which nothing else tells: zero, or even in its log; rarely below 0."""
    even = np.where(background > -_UNSEEN_BLANK * rise, 0.2, 0.04) / (
        np.abs(background) + 0.02 * rise
    )
    return even + 0.2 * student(background, (_UNSEEN_BLANK * rise / 3) ** 2)


def inoculum_over(onset: Onset, plate: Plate, blank: float) -> Inoculum:
    """Over a background that is off any one of the plate's by the SD between wells.

    The curve does not choose among those: it has had its say on them already.
    """
    sizes = _grid(onset, onset.level - min(plate.backgrounds))
    if plate.lags:
        other = ODD * vague_density(onset.level - sizes + blank, onset.rise)
        densities = _as_the_others(onset, plate, sizes) + other
    else:
        # The user gave this background, so its tails are lighter: Student's, with 11 degrees.
        miss, variance = (
            onset.level - sizes - plate.backgrounds[0],
            plate.between**2 + _blur(onset, sizes),
        )
        densities = (1 + miss[None] ** 2 / (11 * variance)) ** -6 / np.sqrt(variance)
    found = _posterior(onset, sizes, densities)
    # Where the first level is vague, the plate knows the background better than the curve does.
    least, median, most = found.backgrounds
    reach = ndtri(0.975) * (plate.between or np.inf)
    least = max(least, min(*plate.backgrounds, median) - reach)
    most = min(most, max(*plate.backgrounds, median) + reach)
    return found._replace(backgrounds=np.array([least, median, most]))


def inoculum_alone(onset: Onset) -> Inoculum:
    """With no word on the background: it may be absent, subtracted with some error, or left in."""
    sizes = _grid(onset, onset.level)
    left, rise, blur = onset.level - sizes, onset.rise, _blur(onset, sizes)
    subtracted = sum(student(left, blur + (k * _UNSEEN_BLANK * rise) ** 2) for k in (0, 1, 5))
    positive = np.maximum(left, 1e-9 * rise)
    usual = student(np.log(positive / (_USUAL_BACKGROUND * rise)), 1.0) / positive
    prior = (0.2 * subtracted + 0.4 * usual * (left > _UNSEEN_BLANK * rise / 2))[None]
    found = _posterior(onset, sizes, prior)
    # Here all rests on priors, and a lag passes for a baseline far more easily than the reverse.
    vaguer = _posterior(onset, sizes, prior, trust=0.5)
    return found._replace(sizes=np.maximum(found.sizes, vaguer.sizes))


def is_odd(onset: Onset, plate: Plate, blank: float, rise: float, share: float = ODD) -> bool:
    """Whether another background, as this ``share`` of wells has, explains a start better."""
    if not onset.rise:
        miss = onset.level - np.array(plate.backgrounds)
        like = student(miss, plate.between**2 + onset.error**2).mean()
        return bool(like < ODD * vague_density(np.asarray(onset.level + blank), rise))
    sizes = _grid(onset, onset.level - min(plate.backgrounds))
    own, other = onset.density(np.log(sizes)), vague_density(onset.level - sizes + blank, rise)
    return bool(
        (1 - share) * own @ _as_the_others(onset, plate, sizes).mean(axis=0) < share * own @ other
    )


def _as_the_others(onset: Onset, plate: Plate, sizes: np.ndarray) -> np.ndarray:
    """Along (background, size), the first level's density, times a factor on the onset's prior."""
    miss = onset.level - sizes - np.array(plate.backgrounds)[:, None]
    densities = student(miss, plate.between**2 + _blur(onset, sizes))
    if not plate.lags:
        return densities
    lagging = onset.prompt_inoculum_at(plate.rate) * np.exp(plate.lags)
    expected = np.where(np.array(plate.inocula) > 0, plate.inocula, lagging)
    like, own = (
        student(np.log(sizes / expected[:, None]), _LIKE_THE_OTHERS**2),
        onset.density(np.log(sizes)),
    )
    weights = np.minimum(own.sum() / (like @ own), _MOST_OVERRULED)
    return densities * ((1 - _UNLIKE) * like * weights[:, None] + _UNLIKE)


def _grid(onset: Onset, most: float) -> np.ndarray:
    least = np.exp(onset.log_inoculum[onset.belief > 1e-4].min() - 3)
    return np.geomspace(min(least, 1e-3 * onset.rise), 2 * max(most, onset.rise), _GRID)


def _blur(onset: Onset, sizes: np.ndarray) -> np.ndarray:
    """The variance of the first level, and of the grid's steps."""
    return onset.error**2 + np.gradient(sizes) ** 2


def _posterior(
    onset: Onset, sizes: np.ndarray, densities: np.ndarray, trust: float = 1.0
) -> Inoculum:
    joint = (densities * onset.density(np.log(sizes))) ** trust
    weights = np.mean(joint / joint.sum(axis=1, keepdims=True), axis=0)
    below = weights.cumsum() - weights / 2
    least, median, most = np.interp([0.025, 0.5, 0.975], below, sizes)
    # The fit will see the first readings again, so they must not count here.
    down, up = np.hypot([most - median, median - least], 3 * ndtri(0.975) * onset.error)
    members = onset.densities(np.log(sizes))
    lagging = members @ np.minimum(onset.lags / 0.5, 1) ** 2 / members.sum(axis=1)
    return Inoculum(
        np.interp(_SHARES, below, sizes),
        onset.level - median + np.array([-down, 0, up]),
        int(onset.densities(np.log(median)).argmax()),
        float(weights @ lagging),
    )
