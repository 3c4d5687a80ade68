"""Model selection: each optional part against none, by the evidence of a fit with each."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from binn_ppl.errors import FitError, explains_singular_matrices
from binn_ppl.inference.growth.pooling import Pooling, drifted_apart, grown_sizes, is_sparse
from binn_ppl.inference.growth.wandering import Screen
from binn_ppl.inference.mode.search import Mode, find_mode
from binn_ppl.inference.mode.variance_components import Marginal
from binn_ppl.models.hypotheses import Hypotheses, Hypothesis
from binn_ppl.models.part import required
from binn_ppl.models.process.part import SITE as PROCESS
from binn_ppl.models.readout.baseline import SHIFT_SPREAD, baseline_at, learns_shift
from binn_ppl.models.settings import Settings

# Logs of prior odds against having none. A background or a lag is as likely as not, but a blank
# that is too large and yet leaves the first readings above zero is rare.
_BASELINE, _UNSIGNED_BLANK = 0.0, -1.5
# The prior of a lag is centred on a guess from the same data, which flatters it.
_LAG = -2.0
# Noise with a floor is an instrument's, and laws in its wells mostly level off.
_LEVEL = 2.0
# A decline is tried only where the data hint at one, which flatters it. But a curve that only
# falls, and far, is more often a kill than a population that settles from above.
_DECLINE, _KILL = -2.0, 2.0
# A culture that wanders hints at a decline far more often.
_AMID_WANDER = -3.0
# Process noise is fitted if a fit without it leaves these odds on it, or this belief that it
# matters. It is then weighed at these odds.
_WORTH_A_FIT, _MAY_MATTER, _WANDERS = 0.3, 0.15, -0.5
# A fit with it that loses by less than this is kept, so that the intervals allow for it.
_UNCLEAR = 3.0
# Once it beats every fit without it by this much, the other hypotheses are fitted only with it.
_PLAIN_WANDER = 4.0
# Where a plate leads us to expect it, it is fitted first. If log s is then known to within this,
# s is far from zero, and no fit without it is made.
_PLAIN_ERROR = 0.15
# A rate may well rise by this factor. Beyond it, the prior falls as this power of the factor.
_WEAK_ALLEE, _ALLEE_STEEPNESS = 1.7, 2.5
# A classical law has up to this many parameters that the data determine.
_SIMPLE_SHAPE = 3.0
# A search that ends with a larger decrement than this has not found a mode.
_LOST = 5.0
# A baseline this many SDs from zero, without which the rate would rise this much, is certain.
_PLAIN_SCORE, _PLAIN_RISE = 20.0, 25.0
# A hypothesis with less belief than this would hardly move the ends of a 95% interval.
_LEAST_BELIEF = 0.04


class Selection(NamedTuple):
    """The fit with most belief, and any other that keeps enough, with the belief in it.

    If the series turn out not to differ, ``pooled`` holds what the data allow of their spreads.
    If they do not clearly wander, ``hidden_process`` holds equally likely values of s.
    """

    leader: Mode
    rival: Mode | None = None
    belief: float = 0.0
    pooled: Marginal | None = None
    hidden_process: np.ndarray | None = None


@dataclass
class _Fits:
    """The fit of each hypothesis, with process noise if the evidence favours it."""

    pooling: Pooling
    wanders: tuple[bool, ...]
    expects_wander: bool
    unclear: tuple[tuple[Mode, Screen], ...] = ()
    best_still: float = -np.inf

    def of(self, hypothesis: Hypothesis) -> Mode | FitError:
        inputs = self.pooling.hypotheses.inputs
        if self.expects_wander and (plain := self._plainly_wandering(hypothesis)):
            return plain
        still = _attempt(self.pooling, hypothesis._replace(wanders=self.wanders[0]))
        if len(self.wanders) == 1 or isinstance(still, FitError):
            return still
        screen = Screen(still.point, inputs(hypothesis := hypothesis._replace(wanders=True)))
        best, self.best_still = still, max(self.best_still, _log_evidence(still))
        likely = (
            screen.log_bayes_factor > _WORTH_A_FIT or screen.belief_that_it_matters > _MAY_MATTER
        )
        # Series that differ also drift, unless their readings are many enough to deny it.
        likely |= is_sparse(still.inputs)
        if (likely or still.point.decrement > _LOST) and self._may_wander:
            wandering = _attempt(self.pooling, hypothesis, screen)
            gain = _log_evidence(wandering) - _log_evidence(still)
            if _log_evidence(wandering) > self.best_still + _PLAIN_WANDER:
                self.wanders = (True,)
            if gain > 0:
                return wandering
            best = wandering if isinstance(wandering, Mode) and gain > -_UNCLEAR else still
        self.unclear += ((best, screen),)
        return best

    def _plainly_wandering(self, hypothesis: Hypothesis) -> Mode | None:
        """A law that must follow the wander by itself settles very slowly, and only to lose."""
        self.expects_wander = False
        if not self._may_wander:
            return None
        fit = _attempt(self.pooling, hypothesis._replace(wanders=True))
        if isinstance(fit, FitError) or fit.point.decrement > _LOST:
            return None
        if required(fit.inputs.process).spread * fit.standard_errors(PROCESS)[0] > _PLAIN_ERROR:
            return None
        self.wanders = (True,)
        return fit

    @cached_property
    def _may_wander(self) -> bool:
        """It also mends a fixed noise formula, and must not be believed for that alone."""
        hypotheses = self.pooling.hypotheses
        if not _has_a_fixed_formula(hypotheses.settings):
            return True
        found = _under_the_default_noise(hypotheses)
        return found.leader.inputs.process is not None and found.hidden_process is None


def select_model(hypotheses: Hypotheses) -> Selection:
    """Choose the decline under the freer baseline, and then weigh the baselines."""
    fits = _Fits(Pooling(hypotheses), hypotheses.wanders, hypotheses.expects_wander)
    found = _select(hypotheses, fits)
    hidden = next((screen.quantiles for fit, screen in fits.unclear if fit is found.leader), None)
    return found._replace(pooled=fits.pooling.pooled, hidden_process=hidden)


def _select(hypotheses: Hypotheses, fitting: _Fits) -> Selection:
    *simpler, freer = hypotheses.accounts
    fits = {on: fitting.of(freer._replace(decline=on)) for on in hypotheses.declines[::-1]}
    odds = _DECLINE if len(fits) == 1 or hypotheses.phases.rises else _KILL
    if isinstance(steady := fits.get(False), Mode) and steady.inputs.process is not None:
        odds += _AMID_WANDER
    decline = max(fits, key=lambda on: _log_evidence(fits[on]) + on * odds)
    first = fits[decline]
    second = first
    simpler = [] if _is_certain(first, hypotheses.settings) else simpler
    if simpler:
        shifted = freer.baseline and _noise_has_a_floor(first)
        bare = simpler[0]._replace(decline=decline, shifted_noise=shifted)
        second = fitting.of(bare)
        if shifted and _is_rough(second):
            # A law that must bend sharply elsewhere is free to follow the noise of faint readings.
            level = fitting.of(bare._replace(levels_off=True))
            second = level if _log_evidence(level) + _LEVEL > _log_evidence(second) else second
    sound = [fit for fit in (first, second) if isinstance(fit, Mode)]
    if not sound:
        assert isinstance(second, FitError)
        raise second
    if not simpler or len(sound) == 1:
        return Selection(sound[0])
    belief = _belief_in_the_freer(sound[0], sound[1], hypotheses)
    if belief > _LEAST_BELIEF and freer.baseline and _has_a_fixed_formula(hypotheses.settings):
        belief = min(belief, _belief_under_the_default_noise(hypotheses))
    leader, rival = sound if belief > 0.5 else sound[::-1]
    belief = min(belief, 1 - belief)
    return Selection(leader, rival, belief) if belief >= _LEAST_BELIEF else Selection(leader)


@explains_singular_matrices
def _fitted(pooling: Pooling, hypothesis: Hypothesis, screen: Screen | None) -> Mode:
    if screen and screen.point.decrement < _LOST and (start := screen.resumed()):
        return find_mode(*start)
    return pooling.fit(pooling.hypotheses.inputs(hypothesis))


def _attempt(
    pooling: Pooling, hypothesis: Hypothesis, screen: Screen | None = None
) -> Mode | FitError:
    try:
        fit = _fitted(pooling, hypothesis, screen)
    except FitError as error:
        return error
    if fit.inputs.process is not None and is_sparse(fit.inputs):
        with suppress(FitError, np.linalg.LinAlgError):
            return max(fit, drifted_apart(fit), key=_log_evidence)
    return fit


def _is_rough(fit: Mode | FitError) -> bool:
    return isinstance(fit, Mode) and fit.determined("g_weights") > 3 * _SIMPLE_SHAPE


def _is_certain(fit: Mode | FitError, settings: Settings) -> bool:
    """Whether the baseline is so plain that a fit without one would be wasted.

    Without it, the rate would have to rise from next to nothing, or the size start below zero.
    """
    if settings.baseline != "auto" or isinstance(fit, FitError):
        return False
    prior = fit.inputs.background
    if prior is None or not prior.log_range or fit.point.decrement > _LOST:
        return False
    baseline = baseline_at(prior, fit.params["baseline_gap"])
    error = (prior.top - baseline) * prior.spread * fit.standard_errors("baseline_gap")[0]
    if abs(baseline) < _PLAIN_SCORE * error:
        return False
    level = baseline + grown_sizes(fit)
    if level.min() <= 0:
        return bool(level.min() < baseline / 2)
    rates = np.diff(np.log(level))
    return bool(baseline > 0 and rates.max() > _PLAIN_RISE * abs(rates[0]))


def _has_a_fixed_formula(settings: Settings) -> bool:
    """Whether the noise law was chosen, and is not a fact of the readings as that of counts is."""
    return not (learns_shift(settings) or settings.of_counts)


def _under_the_default_noise(hypotheses: Hypotheses) -> Selection:
    return select_model(Hypotheses(hypotheses.data, replace(hypotheses.settings, noise="power")))


def _belief_under_the_default_noise(hypotheses: Hypotheses) -> float:
    """A baseline also bends a fixed noise formula, and must not be believed for that alone."""
    found = _under_the_default_noise(hypotheses)
    prior = found.leader.inputs.background
    return 1 - found.belief if prior is not None and prior.log_range else found.belief


def _belief_in_the_freer(freer: Mode, bare: Mode, hypotheses: Hypotheses) -> float:
    log_ratio, odds, prior = (
        _log_evidence(freer) - _log_evidence(bare),
        _BASELINE,
        freer.inputs.background,
    )
    if prior is not None and prior.log_range:
        site = freer.params["baseline_gap"]
        # Its prior was centred on a guess from the same data. The true one is even in the log.
        log_ratio += site**2 / 2 + np.log(np.sqrt(2 * np.pi) * prior.spread / prior.log_range)
        if baseline_at(prior, site) < 0 < hypotheses.phases.level[:3].mean():
            odds = _UNSIGNED_BLANK
    else:
        odds = _LAG
    # Only the law's prior tells the two apart, and a complex law fits that prior less surely.
    followed = min(fit.determined("g_weights") for fit in (freer, bare))
    log_ratio /= max(followed / _SIMPLE_SHAPE, 1)
    if hypotheses.settings.baseline == "auto":
        odds += _allee_penalty(bare) - _allee_penalty(freer)
    return float(expit(log_ratio + odds))


def _allee_penalty(fit: Mode) -> float:
    """Minus the log of the prior that g rises as steeply with size as it does in this fit.

    A baseline that is too low makes just such a law, and is far more common than a true one.
    """
    inputs, log_size = fit.inputs, np.log(grown_sizes(fit))
    rates = np.diff(log_size)[log_size[1:] >= required(inputs.frame).log_low]
    if len(rates) == 0 or rates.max() <= 0:
        return 0.0
    rise = rates.max() / max(rates[0], rates.max() / 100)
    return _ALLEE_STEEPNESS * max(float(np.log(rise / _WEAK_ALLEE)), 0)


def _noise_has_a_floor(fit: Mode | FitError) -> bool:
    """Whether the noise clearly stops shrinking at low levels, as an instrument's does.

    If so, the fit without a baseline must allow for that too, or it would lose for that reason.
    """
    if isinstance(fit, FitError) or fit.inputs.background is None:
        return False
    inputs = fit.inputs
    least = fit.params["noise_shift"] - 1.5 * fit.standard_errors("noise_shift")[0]
    shift = required(inputs.background).shift * np.exp(SHIFT_SPREAD * least)
    return bool(shift > np.exp(required(inputs.frame).log_low))


def _log_evidence(fit: Mode | FitError) -> float:
    """Laplace's method means nothing far from a mode, so such a fit loses to any other."""
    if isinstance(fit, FitError) or not np.isfinite(fit.log_evidence):
        return -1e300
    odds = 0.0 if fit.inputs.process is None else _WANDERS
    return fit.log_evidence + odds if fit.point.decrement < _LOST else -1e9 - fit.point.loss
