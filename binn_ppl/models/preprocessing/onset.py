"""How a curve sets out: what its first half says of the inoculum, whatever the background.

    reading = first level + inoculum (exp(G) - 1),    dG/dt = a(t) rate (1 - a fall with size)

Many inocula fit a curve about as well, each with its own lag, so no one Gaussian holds their
posterior. Here it is a mixture: each member has one shape of lag and one decade or so of inocula,
and is weighed by its Laplace evidence. The members are fitted at once, in a few milliseconds.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import expit, softmax

from binn_ppl.models.preprocessing.phases import Phases

# With fewer times than this, a start cannot be told from the rise.
FEWEST_TIMES = 15
EARLY = 0.1
# The curve is followed to this share of its rise, and less closely on the way there.
_FOLLOWED, _MISFIT = 0.5, (0.01, 0.1)
# Over a background, a law levels off below this share of the rise. Cells that are too few to cloud
# the medium are too few to change it.
LEVELS_OFF = 0.05
# The widths of a lag in e-folding times, from none through sharp to Baranyi's, and their prior.
_WIDTHS, _WIDTH_PRIOR = np.array([0.0, 0.1, 0.4, 1.0]), np.array([0.3, 0.2, 0.2, 0.3])
# The scale of a lag in e-folding times; and the share of the rise that inocula seldom exceed.
_LAG_SCALE, _DENSE = 2.0, 0.15
_MEMBERS, _STEPS, _LEAST_DENSITY = 12, 12, 1e-3
_LEVEL, _INOCULUM, _RATE, _END = range(4)
# The prior of the rate's fall with the size, and with its log from these shares of the rise on.
_FALL, _FALL_SD = np.array([-0.45, -0.05, -0.2]), np.array([0.5, 0.15, 0.2])
_FALLS_FROM = np.array([[LEVELS_OFF], [LEVELS_OFF / 10]])


class Onset(NamedTuple):
    """The start of a curve. The arrays have an entry for each member, and none if nothing grows.

    Attributes
    ----------
    level, error, noise, rise
        The first level, its standard error, the noise of one reading there, and the rise.
    time, delay
        When it sets out, and how long it then takes to gain a share `EARLY` of its rise.
    belief, log_inoculum, spread
        The posterior of the log of the inoculum, as a mixture of Normals.
    rate, end, width
        The top rate, and the lag's end and width in e-folding times. With no lag, the width is 0.
    """

    level: float
    error: float
    noise: float
    rise: float = 0.0
    time: float = 0.0
    delay: float = 0.0
    belief: np.ndarray = np.zeros(0)
    log_inoculum: np.ndarray = np.zeros(0)
    spread: np.ndarray = np.zeros(0)
    rate: np.ndarray = np.zeros(0)
    end: np.ndarray = np.zeros(0)
    width: np.ndarray = np.zeros(0)

    @property
    def lags(self) -> np.ndarray:
        """The e-folding times that each member loses."""
        width = np.maximum(self.width, 1e-9)
        return np.where(self.width > 0, width * np.logaddexp(0, self.end / width), 0)

    @property
    def prompt_inoculum(self) -> float:
        """The inoculum that would rise as early with no lag."""
        return float(np.exp(self.belief @ (self.log_inoculum - self.lags))) if self.rise else 0.0

    @property
    def inocula_without_lag(self) -> np.ndarray:
        """If there is no lag, the ends of a likely range."""
        best = np.where(self.width == 0, self.belief, -1).argmax()
        return np.exp(self.log_inoculum[best] + self.spread[best] * np.array([-1, 1]))

    def prompt_inoculum_at(self, rate: float) -> float:
        """The same, if the culture grew at this rate."""
        return float(EARLY * self.rise / np.expm1(np.clip(rate * self.delay, 1e-3, 60)))

    def density(self, log_inoculum: np.ndarray) -> np.ndarray:
        """Of the posterior. No formula holds a real curve's start, so it rules nothing out."""
        return self.densities(log_inoculum).sum(axis=-1) + _LEAST_DENSITY

    def densities(self, log_inoculum: np.ndarray) -> np.ndarray:
        """Each member's part of the posterior density, along a new last axis."""
        score = (log_inoculum[..., None] - self.log_inoculum) / self.spread
        return self.belief * student(score, 1.0) / self.spread


def student(miss: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """The density of Student's t with 5 degrees of freedom."""
    spread = 1 + miss**2 / (5 * variance)
    return 0.3796 / (np.sqrt(variance) * spread * spread * spread)


def idle_onset(phases: Phases) -> Onset:
    """That of a well in which nothing grows. Later readings may have drifted."""
    count, noise = max(len(phases.level) // 4, 1), float(np.median(phases.noise))
    return Onset(float(np.median(phases.level[:count])), noise * (1.5 / count) ** 0.5, noise)


def onset_of(phases: Phases) -> Onset:
    """That of a curve which rises; from its trough, if it dips first."""
    rising = slice(phases.trough * phases.suspected[0], phases.peak + 1)
    time, level = phases.time[rising], phases.level[rising]
    first, noise = lowest_level(level, phases.noise[rising])
    gained = np.maximum(isotonic_regression(level).x - first, 0)
    rise = max(float(gained[-1]), noise)
    seen = slice(max(int(np.searchsorted(gained, _FOLLOWED * rise)) + 1, 5))
    share, span = gained[seen] / rise, time[seen][-1] - time[0]
    # A steep rise hides its noise in its curvature.
    blur = np.minimum(phases.noise[rising][seen], noise + 0.3 * gained[seen]) / rise
    sd = np.sqrt(blur**2 + (_MISFIT[0] * share) ** 2 + (_MISFIT[1] * share**2) ** 2)
    members = _Members((time[seen] - time[0]) / span, (level[seen] - first) / rise, share, sd)
    found, errors, log_belief = members.fitted()
    belief = softmax(log_belief)
    start = belief @ found[:, _LEVEL]
    error = np.sqrt(belief @ (errors[:, _LEVEL] ** 2 + (found[:, _LEVEL] - start) ** 2))
    return Onset(
        float(first + rise * start),
        float(rise * error),
        noise,
        rise,
        float(time[0]),
        float(max(np.interp(EARLY, share + 1e-12 * members.time, members.time), 1e-3) * span),
        belief,
        found[:, _INOCULUM] + np.log(rise),
        np.maximum(errors[:, _INOCULUM], 0.05),
        np.exp(found[:, _RATE]) / span,
        found[:, _END],
        members.width,
    )


class _Members:
    """Time runs from 0 to 1, and ``value`` is a share of the rise. ``share`` is that, smoothed."""

    def __init__(self, time: np.ndarray, value: np.ndarray, share: np.ndarray, sd: np.ndarray):
        self.time, self.value, self.sd = time, value, sd
        between = (share[1:] + share[:-1]) / 2
        self.falls = np.vstack([between, np.log1p(between / _FALLS_FROM) / np.log(1 / _FALLS_FROM)])
        low, high = share[-1] * np.array([0.15, 0.6]) + 1e-9
        early, late = np.interp([low, high], share + 1e-12 * time, time)
        apart = max(late - early, 1e-3)
        faintest = np.clip(np.log(low / 20) - 1.3 * np.log(high / low) * early / apart, -28, -6)
        centres, step = np.linspace(faintest, -0.3, _MEMBERS, retstep=True)
        centre, kind = (x.ravel() for x in np.meshgrid(centres, range(len(_WIDTHS))))
        self.width, self.log_prior, inoculum = (
            _WIDTHS[kind],
            np.log(_WIDTH_PRIOR[kind]),
            np.exp(centre),
        )
        folds = np.log1p(low / inoculum)
        rate = 1.3 * (np.log1p(high / inoculum) - folds) / apart
        rate = np.where(self.width > 0, rate, folds / max(early, 1e-3))
        self.start = np.column_stack(
            np.broadcast_arrays(0, centre, np.log(rate), rate * early - 1.1 * folds, *_FALL)
        )
        self.centre = self.start.copy()
        self.centre[:, _END] = np.maximum(self.start[:, _END], 0)
        self.precision = np.array([1, 0.55 * step, 3, 4, *_FALL_SD]) ** -2.0

    def fitted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Along (member, unknown), the modes and their standard errors; and the log beliefs."""
        found, damping, variance = self.start, np.full(len(self.start), 0.1), 2.0
        misses, slopes = self._misses(found)
        for step in range(_STEPS):
            if step == _STEPS // 2:
                variance = _overdispersion(misses[np.sum(misses**2, axis=1).argmin()])
            curvature = self._curvature(slopes, variance)
            pull = (misses[:, None] @ slopes)[:, 0] / variance + self.precision * (
                self.centre - found
            )
            damped = curvature * (1 + damping[:, None, None] * np.eye(found.shape[1]))
            trial = found + np.linalg.solve(damped, pull[..., None])[..., 0].clip(-3, 3)
            new = self._misses(trial)
            better = self._loss(trial, new[0], variance) < self._loss(found, misses, variance)
            found, damping = (
                np.where(better[:, None], trial, found),
                damping * np.where(better, 0.1, 10),
            )
            misses[better], slopes[better] = new[0][better], new[1][better]
        curvature = self._curvature(slopes, variance)
        log_evidence = -self._loss(found, misses, variance) - np.linalg.slogdet(curvature)[1] / 2
        errors = np.sqrt(np.linalg.inv(curvature).diagonal(axis1=1, axis2=2))
        return found, errors, log_evidence + self._log_prior(found)

    def _log_prior(self, found: np.ndarray) -> np.ndarray:
        """The true prior, over the Normal one of a lag's end that kept the search in bounds."""
        end, precision = found[:, _END], self.precision[_END]
        normal = (
            np.log(precision / (2 * np.pi)) / 2 - precision * (end - self.centre[:, _END]) ** 2 / 2
        )
        lag = -4 * np.log1p(np.abs(end) / (3 * _LAG_SCALE)) - np.log(_LAG_SCALE)
        lag -= np.logaddexp(0, -3 * end) + normal
        dense = np.logaddexp(0, 3 * (found[:, _INOCULUM] - np.log(_DENSE)))
        return self.log_prior + np.where(self.width > 0, lag, 0) - dense

    def _loss(self, found: np.ndarray, misses: np.ndarray, variance: float) -> np.ndarray:
        return (
            np.sum(misses**2, axis=1) / variance + (found - self.centre) ** 2 @ self.precision
        ) / 2

    def _curvature(self, slopes: np.ndarray, variance: float) -> np.ndarray:
        return slopes.swapaxes(1, 2) @ slopes / variance + np.diag(self.precision)

    def _misses(self, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along (member, point), in standard errors; and the curve's slopes along a last axis."""
        level, log_inoculum, log_rate, end = found.T[:4, :, None]
        folds, lags = np.exp(log_rate) * self.time, self.width[:, None] > 0
        width = np.where(lags, self.width[:, None], 1)
        active = np.where(lags, expit((folds - end) / width), 1)
        clock = np.diff(np.where(lags, width * np.logaddexp(0, (folds - end) / width), folds))
        law = 1 + found[:, 4:] @ self.falls
        steps = [clock * law, np.diff(active * folds) * law, -np.diff(active) * law]
        sums = np.zeros((len(steps) + len(self.falls), *folds.shape))
        np.cumsum([*steps, *(clock * fall for fall in self.falls)], axis=2, out=sums[:, :, 1:])
        size = np.exp(np.minimum(log_inoculum + sums[0], 3))
        gained = size - size[:, :1]
        slopes = np.stack([np.ones_like(size), gained, *(size * sums[1:])], axis=2)
        return (self.value - level - gained) / self.sd, slopes / self.sd[None, :, None]


def _overdispersion(misses: np.ndarray) -> float:
    """A factor on the variance. Real curves miss any formula, and for several readings in a row."""
    squares = misses @ misses
    follows = np.clip(misses[1:] @ misses[:-1] / max(squares, 1e-9), 0, 0.8)
    return float(1.5 * max(squares / max(len(misses) - 4, 1), 1) * (1 + follows) / (1 - follows))


def lowest_level(level: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """The level before the rise, and its noise."""
    blur = float(noise[0])
    # Sparse readings have more curvature than noise in their differences.
    if level[0] > 0 and np.min(level) > 0:
        blur = min(blur, 0.3 * float(level[0]))
    flat = np.maximum.accumulate(level) <= level[0] + 5 * blur
    return float(np.median(level[flat])), blur
