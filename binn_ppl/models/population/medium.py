"""What the medium reads, from how all the wells of a plate set out:

    first level of well i = b_i + inoculum_i,    b_i ~ Normal(the plate's b, SD between wells)

A sterile well has no inoculum. Any other has exp(h) times the one that would rise as early with no
lag, where h is the lag in e-folding times. So faint inocula show b nearly as well as sterile wells
do, and dense ones only by the shape of their start. The posterior is summed over a grid.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from binn_ppl.data.growth import Plate
from binn_ppl.models.preprocessing.inoculum import ODD, vague_density
from binn_ppl.models.preprocessing.onset import EARLY, Onset, student
from binn_ppl.models.preprocessing.phases import COUNTS

# The grid of h goes below 0, since the inoculum that needs no lag is only a rough guess.
_LAGS = np.arange(-3, 10, 0.1)
# By what share of itself an inoculum may differ from what the plate's h makes it: by pipetting, and
# by a share of how much the wells differ in when they rise.
_PIPETTING, _SCATTERS = 0.05, np.array([0.0, 0.3, 1.0])
# The prior of the SD between wells: its median as a share of the reading, and the SD of its log.
_BETWEEN, _BETWEEN_SPREAD, _BETWEEN_NODES = 0.025, 0.8, np.linspace(-3, 3, 11)
# By how many e-folding times like wells differ, if it is their inocula that do, and if their lags.
_APART = np.array([1.5, 0.4])
# As a share of the rise. Readings with no noise at all would make it zero.
_LEAST_BETWEEN = 1e-5
# More wells than this would add little but time. Nor would more nodes, once they are weighed.
_MOST_WELLS, _MOST_NODES = 48, 200
_SHARES = (np.arange(20) + 0.5) / 20


class _Nodes(NamedTuple):
    """Each is one account of the plate. Its wells share their lag, or else their inoculum."""

    lag: np.ndarray
    scatter: np.ndarray
    between: np.ndarray
    same_inoculum: np.ndarray
    idle_inoculated: np.ndarray


def has_background(onsets: Sequence[Onset], blank: float) -> bool:
    """Whether there is any sign of one: a blank, sterile wells, or starts that are far too high."""
    level, _, noise, rise, prompt = _table(onsets).T
    counts = (noise < level) & (level < COUNTS * rise)
    if not rise.any() or (counts[rise > 0].mean() > 0.5 and not blank):
        return False
    unexplained = (np.abs(level - prompt) > np.maximum(prompt, 3 * noise))[rise > 0]
    return bool(blank or not rise.all() or unexplained.mean() > 0.5)


def medium_of(
    onsets: Sequence[Onset], conditions: Sequence[str], blank: float, blank_sd: float
) -> Plate:
    """From these wells, and a ``blank`` that was subtracted from them. One of them must rise."""
    # In an order of their own, so that the sums do not depend on the order of the file.
    ordered = sorted(onsets, key=lambda onset: onset[:4])
    growing, idle = (_thinned([x for x in ordered if bool(x.rise) == on]) for on in (True, False))
    level, error, noise, rise, _ = _table(growing + idle).T
    # One rate serves all, since the error of a well's own would swamp how early it rises.
    rate = float(
        np.median([np.log1p(EARLY * x.rise / x.prompt_inoculum) / x.delay for x in growing])
    )
    prompt = np.array([onset.prompt_inoculum_at(rate) for onset in growing + idle])
    typical = max(_BETWEEN * abs(np.quantile(level, 0.25) + blank), np.median(noise) / 2)
    typical = max(typical, _LEAST_BETWEEN * rise.max())
    earliest, usual_rise = np.quantile(prompt[rise > 0], 0.9), float(np.median(rise[rise > 0]))
    nodes, log_prior = _grid(np.hypot(typical, blank_sd), growing, prompt[rise > 0], earliest)

    log_prior += _what_differs(onsets, conditions, rate)[nodes.same_inoculum.astype(int)]

    lag, scatter, between, same, inoculated = (column[:, None] for column in nodes)
    inoculum = np.exp(lag) * np.where(same, earliest * ((rise > 0) | inoculated), prompt)
    left, variance = level - inoculum, between**2 + error**2 + (scatter * inoculum) ** 2
    if blank:  # It counts as two sterile wells.
        left, variance = (
            np.pad(left, [(0, 0), (0, 2)]),
            np.hstack([variance, np.tile(between**2, 2)]),
        )
    centre, precision = _robust_mean(left, variance)
    other = vague_density(left + blank, usual_rise)
    density = (1 - ODD) * student(left - centre[:, None], variance) + ODD * other
    log_prior += np.log(vague_density(centre + blank, usual_rise) / precision**0.5)
    belief = softmax(np.log(density).sum(axis=1) + log_prior)

    # Evenly through the posterior, so that its tails keep their share.
    order, shares = np.argsort(centre, kind="stable"), (np.arange(_MOST_NODES) + 0.5) / _MOST_NODES
    picked = order[np.searchsorted(belief[order].cumsum(), shares)]
    backgrounds = _quantiles(centre[picked], precision[picked] ** -0.5)
    spread, some = (
        float(np.median(nodes.between[picked])),
        picked[(_SHARES * _MOST_NODES).astype(int)],
    )
    lags, inocula = nodes.lag[some], nodes.same_inoculum[some] * earliest * np.exp(nodes.lag[some])
    return Plate(
        tuple(backgrounds.tolist()), spread, tuple(lags.tolist()), tuple(inocula.tolist()), rate
    )


def _what_differs(onsets: Sequence[Onset], conditions: Sequence[str], rate: float) -> np.ndarray:
    """How likely it is that wells of one condition rise so far apart: by inocula, and by lags."""
    early = defaultdict(list)
    for onset, condition in zip(onsets, conditions, strict=True):
        if onset.rise:
            early[condition].append(np.log(onset.prompt_inoculum_at(rate)))
    spreads = [np.std(sorted(own), ddof=1) for own in early.values() if len(own) > 1]
    if not spreads:
        return np.zeros(2)
    return np.log(student(np.asarray(np.median(spreads)), _APART**2))


def _table(onsets: Sequence[Onset]) -> np.ndarray:
    return np.array([[*onset[:4], onset.prompt_inoculum] for onset in onsets])


def _grid(
    between: float, growing: Sequence[Onset], prompts: np.ndarray, earliest: float
) -> tuple[_Nodes, np.ndarray]:
    """Wells that do not grow may be sterile, or hold an inoculum that a drug keeps down."""
    axes = np.meshgrid(range(len(_LAGS)), _SCATTERS, _BETWEEN_NODES, range(3), indexing="ij")
    at, scatter, standard, kind = (axis.ravel() for axis in axes)
    apart = min(np.std(np.log(prompts)), 1.0)
    scatter = np.hypot(_PIPETTING, apart * scatter)
    nodes = _Nodes(
        _LAGS[at], scatter, between * np.exp(_BETWEEN_SPREAD * standard), kind > 0, kind > 1
    )

    def said(onset: Onset, prompt: float) -> np.ndarray:
        log_inocula = np.log([[prompt], [earliest]]) + _LAGS
        return np.log(onset.density(log_inocula))

    # Like wells miss the onset's formula alike, so together they count as one.
    shapes = np.mean(list(map(said, growing, prompts)), axis=0)[(kind > 0).astype(int), at]
    return nodes, shapes - standard**2 / 2 + np.log([0.45, 0.45, 0.1])[kind]


def _thinned(wells: list[Onset]) -> list[Onset]:
    count = min(len(wells), _MOST_WELLS)
    return [wells[k] for k in np.linspace(0, len(wells) - 1, count).round().astype(int)]


def _robust_mean(values: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre of each row under `student`, and its precision."""
    centre = np.sum(values / variance, axis=1) / np.sum(1 / variance, axis=1)
    for _ in range(8):
        weights = 6 / (5 * variance + (values - centre[:, None]) ** 2)
        centre = np.sum(weights * values, axis=1) / weights.sum(axis=1)
    return centre, 0.7 * weights.sum(axis=1)


def _quantiles(means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Of an even mixture of Normals."""
    grid = np.sort((means + sds * np.linspace(-3, 3, 9)[:, None]).ravel())
    return np.interp(_SHARES, ndtr((grid[:, None] - means) / sds).mean(axis=1), grid)
