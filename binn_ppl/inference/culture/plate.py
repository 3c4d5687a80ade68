"""What the wells of a plate share, summed over on grids, and what that says of each well.

    baseline ~ the plate's background, with an SD between wells
    log inoculum, lag ~ those of the condition, each with an SD between wells

Any well may have a value of its own instead, drawn afresh from the prior. Like wells miss the
model alike, so their likelihoods are weighted by the design effect of a cluster (Kish, 1965).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from binn_ppl.inference.culture.profile import Profile

# The chance that a well has a value of its own; and that one in which nothing grows has no cells.
_ODD, _STERILE = 0.02, 0.8
# The odds that a condition has a medium of its own, as one with a coloured drug does.
_OWN_MEDIUM = 0.05
# The correlation of the misses: between wells of a condition, and between conditions.
_WITHIN, _BETWEEN = 0.45, 0.33
# The power on a curve's own likelihood along the ridge, which rests on the law's prior alone.
_TRUSTED = 0.5
# The chances of no background at all, and of no lag.
_NO_BACKGROUND, _NO_LAG = 0.3, 0.3
# The gain that is little for a culture, as a share of its medium and of the plate's usual rise.
_LITTLE = (0.3, 0.1)
# Growth includes none at all, so a larger log evidence for that is a search that was lost.
_MOST_IDLE = 8.0
# The odds that the user subtracted a blank beforehand, and its error as a share of the rise.
_SUBTRACTED, _BLANK_ERROR = 0.7, 0.025
_BACKGROUNDS, _INOCULA = 41, 28
_LAGS = np.geomspace(0.2, 20, 15)
# SDs between wells, with the belief in each: of the log inoculum, and as shares of the lag.
_INOCULUM_SDS, _LAG_SDS = {0.05: 0.6, 0.7: 0.15, 2.5: 0.25}, {0.1: 0.7, 0.6: 0.3}
# The same as shares of the medium's reading.
_BACKGROUND_SDS = {0.005: 0.2, 0.015: 0.35, 0.04: 0.3, 0.12: 0.15}


class Cells(NamedTuple):
    """A prior on a grid: each cell's mean, the SD of the wells about it, and its probability."""

    mean: np.ndarray
    sd: np.ndarray
    prior: np.ndarray

    def density(self, value: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Along (cell, value), of values that were measured with these errors."""
        variance = self.sd[:, None] ** 2 + error**2
        own = np.exp(-((value - self.mean[:, None]) ** 2) / variance / 2) / np.sqrt(variance)
        return (1 - _ODD) * own + _ODD * self.prior @ own + 1e-100

    def moments(self, posterior: np.ndarray, value: np.ndarray, error: np.ndarray) -> np.ndarray:
        """For each value, the first two moments of the truth, summed over ``posterior``."""
        variance = self.sd[:, None] ** 2 + error**2
        own = np.exp(-((value - self.mean[:, None]) ** 2) / variance / 2) / np.sqrt(variance)
        scaled = posterior / self.density(value, error)
        weights = own * ((1 - _ODD) * scaled + _ODD * self.prior[:, None] * scaled.sum(axis=0))
        pull = self.sd[:, None] ** 2 / variance
        mean = self.mean[:, None] + pull * (value - self.mean[:, None])
        return np.sum(weights * [mean, mean**2 + pull * error**2], axis=1)


class Belief(NamedTuple):
    """A well's posterior along its profile, and the moments of its baseline and lag there."""

    mass: np.ndarray
    baseline: np.ndarray
    lag: np.ndarray
    idle: float


class Known(NamedTuple):
    """Any subtracted blank and the SD of its wells; and whether each term may be absent."""

    blank: float = 0.0
    blank_sd: float = 0.0
    no_background: bool = True
    no_lag: bool = True


def _crossed(
    mean: np.ndarray, width: np.ndarray, prior: np.ndarray, sds: dict, unit: np.ndarray
) -> Cells:
    """Each mean with each SD. A cell's own width adds to that, so that the grid has no gaps."""
    sd = np.hypot(np.outer(unit, list(sds)), width[:, None] / 2)
    belief = np.outer(prior / prior.sum(), list(sds.values()))
    return Cells(np.repeat(mean, len(sds)), sd.ravel(), belief.ravel())


def _with_none(cells: Cells, chance: float) -> Cells:
    mean, sd, prior = cells
    return Cells(np.append(mean, 0), np.append(sd, 0), np.append((1 - chance) * prior, chance))


def _backgrounds(guesses: list[tuple], known: Known, rise: float) -> Cells:
    """Finest about the wells' own best guess. The prior is Cauchy's, and seldom negative."""
    (guess, error), blank = np.array(guesses).T, known.blank
    medium = max(abs(np.median(guess) + blank), 0.03 * rise)
    precision = 1 / (error**2 + (0.02 * medium) ** 2)
    order = np.argsort(guess)
    centre = np.interp(
        0.5, (np.cumsum(precision[order]) - precision[order] / 2) / precision.sum(), guess[order]
    )
    finest = 0.03 * medium
    reach = np.arcsinh((rise + abs(centre)) / finest)
    mean = centre + finest * np.sinh(np.linspace(-reach, reach, _BACKGROUNDS))
    width = np.gradient(mean)

    # A medium, or the error of a blank that the user subtracted beforehand.
    edges = np.append(mean - width / 2, mean[-1] + width[-1] / 2)
    of_a_medium = np.arctan(10 * np.maximum(edges + blank, 0) / rise - 1)
    prior = np.diff(of_a_medium + _SUBTRACTED * np.arctan(edges / (_BLANK_ERROR * rise)))
    cells = _crossed(mean, width, prior, _BACKGROUND_SDS, np.full_like(mean, medium))
    return _with_none(cells, _NO_BACKGROUND) if known.no_background and not blank else cells


def _inocula(profiles: Sequence[Profile], rise: float) -> Cells:
    """Even in the logarithm, and finest at the top, where it is seen beside the background."""
    ends = np.array([profile.log_inoculum[[0, -1]] for profile in profiles])
    low, high = np.quantile(ends[:, 0], 0.25) - 0.5, np.quantile(ends[:, 1], 0.75) + 0.5
    mean = high + 3 - np.geomspace(high + 3 - low, 3, _INOCULA)
    width = np.gradient(mean)
    prior = width / (1 + np.exp(mean) / (0.1 * rise))
    return _crossed(mean, width, prior, _INOCULUM_SDS, np.ones_like(mean))


def _lags(time_unit: float, known: Known) -> Cells:
    """Log-normal about two e-folding times."""
    mean, prior = _LAGS * time_unit, np.exp(-(np.log(_LAGS / 2) ** 2) / 2)
    cells = _crossed(mean, np.gradient(mean), prior, _LAG_SDS, mean)
    return _with_none(cells, _NO_LAG) if known.no_lag else cells


def chances_of_growth(profiles: Sequence[Profile]) -> np.ndarray:
    """A culture seldom gains little beside its medium or the other wells, or a medium much."""
    rise, medium, idle = np.array([[x.rise, x.medium, x.idle] for x in profiles]).T
    little = np.hypot(_LITTLE[0] * medium, _LITTLE[1] * np.average(rise, weights=rise))
    return expit(-np.minimum(idle, _MOST_IDLE) + 8 * np.log(rise / little))


def _weight(count: float, correlation: float) -> float:
    return 1 / (1 + max(count - 1, 0) * correlation)


def beliefs(
    profiles: Sequence[Profile], conditions: Sequence[object], known: Known
) -> tuple[list[Belief], Cells]:
    """That of each well, and the posterior of the background."""
    grows = chances_of_growth(profiles)
    share = (grows + 1e-9) / np.sum(grows + 1e-9)
    rise = share @ [profile.rise for profile in profiles]
    time_unit = np.exp(share @ np.log([profile.time_unit for profile in profiles]))
    guesses = [well.background(1 - own) for well, own in zip(profiles, grows, strict=True)]
    backgrounds, lags = _backgrounds(guesses, known, rise), _lags(time_unit, known)
    inocula = _inocula(
        [x for x, own in zip(profiles, grows, strict=True) if own >= grows.max() / 2], rise
    )
    prior = np.outer(inocula.prior, lags.prior).ravel()

    def factors(well: Profile, power: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mass = softmax(power * well.log_likelihood) * well.width
        of_inoculum = inocula.density(well.log_inoculum, well.width / 2)
        return backgrounds.density(*well.baseline) * mass, of_inoculum, lags.density(*well.lag)

    def joint(well: Profile, power: float) -> tuple[np.ndarray, np.ndarray]:
        """Two factors of the well's likelihood, along (background, profile) and (profile, rest)."""
        first, inoculum, lag = factors(well, power)
        rest = (inoculum[:, None] * lag).reshape(len(prior), -1).T
        return tuple(np.maximum(x / x.max(), 1e-15).astype(np.float32) for x in (first, rest))

    members = {
        key: [k for k, x in enumerate(conditions) if x == key] for key in dict.fromkeys(conditions)
    }
    between = _weight(sum(min(grows[own].sum(), 1) for own in members.values()), _BETWEEN)
    log_posterior = np.log(backgrounds.prior)
    for well, idle in zip(profiles, 1 - grows, strict=True):
        level, error = well.level
        bare = backgrounds.density(np.array([level]), np.array([error]))[:, 0]
        cells = np.exp(inocula.mean)
        held = backgrounds.density(level - cells, np.hypot(error, cells / 4)) @ inocula.prior
        weight = idle * _weight(np.sum(1 - grows), _WITHIN / 2)
        log_posterior += weight * np.log(_STERILE * bare + (1 - _STERILE) * held)
    if known.blank:
        log_posterior += 2 * np.log(
            backgrounds.density(np.zeros(1), np.array([known.blank_sd]))[:, 0]
        )

    given = {}
    for key, own in members.items():
        weight = _weight(grows[own].sum(), _WITHIN)
        power = _TRUSTED / max(weight * grows[own].sum(), 1)
        logs = np.log(prior, dtype=np.float32) + sum(
            np.float32(weight * grows[k]) * np.log(np.matmul(*joint(profiles[k], power)))
            for k in own
        )
        highest = logs.max(axis=1, keepdims=True)
        total = (rest := np.exp(np.maximum(logs - highest, -30))).sum(axis=1, keepdims=True)
        shown = softmax((highest + np.log(total))[:, 0].astype(float))
        alone = _OWN_MEDIUM * (len(members) > 1) * backgrounds.prior * shown
        either = shown + alone.sum() + 1e-300
        given[key] = power, rest / total, shown / either, alone
        log_posterior += between * np.log(either)
    posterior = softmax(log_posterior)

    found = []
    for well, key, own in zip(profiles, conditions, grows, strict=True):
        power, rest, on_the_plates, alone = given[key]
        medium = posterior * on_the_plates
        medium += (1 - medium.sum()) * alone / (alone.sum() + 1e-300)
        first, second = joint(well, power)
        weights = np.maximum(medium, 1e-12).astype(np.float32)[:, None] * rest / (first @ second)
        by_background = (first * (weights @ second.T)).astype(float)
        by_lag = (second.T * (weights.T @ first)).reshape(len(inocula.mean), len(lags.mean), -1)
        found.append(
            Belief(
                by_background.sum(axis=0),
                backgrounds.moments(by_background, *well.baseline),
                lags.moments(by_lag.sum(axis=0).astype(float), *well.lag),
                1 - own,
            )
        )
    return found, backgrounds._replace(prior=posterior)
