"""Weighing a baseline and a decline against having none, by the evidence of a fit with each."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import expit

from binn_ppl.errors import FitError
from binn_ppl.inference.arrow import Arrow
from binn_ppl.inference.mode import Mode
from binn_ppl.inference.objective import site_positions
from binn_ppl.inference.padding import pad
from binn_ppl.inference.spreads import Marginal
from binn_ppl.inference.tangent import tangent_at
from binn_ppl.inference.varying import Varying
from binn_ppl.models.assembly import assemble
from binn_ppl.models.baseline import NO_BACKGROUND, SHIFT_SPREAD, baseline_at, learns_shift
from binn_ppl.models.hypotheses import Hypotheses, Hypothesis
from binn_ppl.models.part import required
from binn_ppl.models.settings import Settings
from binn_ppl.models.variation import SITE

# Logs of prior odds against having none. A background or a lag is as likely as not, but a blank
# that is too large and yet leaves the first readings above zero is rare.
_BASELINE, _UNSIGNED_BLANK = 0.0, -1.5
# A decline is tried only where the data hint at one, which flatters it. But a curve that only
# falls, and far, is more often a kill than a population that settles from above.
_DECLINE, _KILL = -2.0, 2.0
# A rate may well rise by this factor. Beyond it, the prior falls as this power of the factor.
_WEAK_ALLEE, _ALLEE_STEEPNESS = 1.7, 2.5
# A classical law has up to this many parameters that the data determine.
_SIMPLE_SHAPE = 3.0
# A search that ends with a larger decrement than this has not found a mode.
_LOST = 5.0
# A baseline this many SDs from zero, without which the rate would rise this much, is beyond doubt.
_PLAIN_SCORE, _PLAIN_RISE = 20.0, 25.0
# A hypothesis with less belief than this would hardly move the ends of a 95% interval.
_LEAST_BELIEF = 0.04


class Weighed(NamedTuple):
    """The fit with most belief, and any other that keeps enough, with the belief in it.

    If the series turn out not to differ, ``unseen`` holds what the data allow of their spreads.
    """

    leader: Mode
    rival: Mode | None = None
    belief: float = 0.0
    unseen: Marginal | None = None


def weigh(open_to: Hypotheses) -> Weighed:
    """Choose the decline under the freer baseline, and then weigh the baselines."""
    varying = Varying(open_to)
    return _weigh(open_to, varying)._replace(unseen=varying.unseen)


def _weigh(open_to: Hypotheses, varying: Varying) -> Weighed:
    *simpler, freer = open_to.baselines
    fits = {on: _attempt(varying, Hypothesis(freer, on)) for on in open_to.declines[::-1]}
    odds = _DECLINE if len(fits) == 1 or open_to.phases.rises else _KILL
    decline = max(fits, key=lambda on: _log_evidence(fits[on]) + on * odds)
    first = fits[decline]
    second = first
    simpler = [] if _is_beyond_doubt(first, open_to.settings) else simpler
    if simpler:
        second = _attempt(varying, Hypothesis(False, decline, _noise_has_a_floor(first)))
    sound = [fit for fit in (first, second) if isinstance(fit, Mode)]
    if not sound:
        assert isinstance(second, FitError)
        raise second
    if not simpler or len(sound) == 1:
        return Weighed(sound[0])
    belief = _belief_in_baseline(sound[0], sound[1], open_to)
    if belief > _LEAST_BELIEF and not learns_shift(open_to.settings):
        belief = min(belief, _belief_under_the_default_noise(open_to))
    leader, rival = sound if belief > 0.5 else sound[::-1]
    belief = min(belief, 1 - belief)
    return Weighed(leader, rival, belief) if belief >= _LEAST_BELIEF else Weighed(leader)


def _attempt(varying: Varying, hypothesis: Hypothesis) -> Mode | FitError:
    inputs, settings = pad(varying.open_to.inputs(hypothesis)), varying.open_to.settings
    lacks_one = inputs.background is None and settings.baseline == "auto"
    try:
        mode = varying.fit(inputs._replace(background=NO_BACKGROUND) if lacks_one else inputs)
    except FitError as error:
        return error
    return _without_baseline(mode, settings) if lacks_one else mode


def _is_beyond_doubt(fit: Mode | FitError, settings: Settings) -> bool:
    """Whether the baseline is so plain that a fit without one would be wasted.

    Without it, the rate would have to rise from next to nothing, or the size start below zero.
    """
    if settings.baseline != "auto" or isinstance(fit, FitError):
        return False
    prior = fit.target.inputs.background
    if prior is None or not prior.log_range or fit.minimum.point.decrement > _LOST:
        return False
    baseline = baseline_at(prior, fit.params["baseline_gap"])
    (row,) = site_positions(fit.params)["baseline_gap"]
    error = (prior.top - baseline) * prior.spread * np.sqrt(fit.variances[row])
    if abs(baseline) < _PLAIN_SCORE * error:
        return False
    level = baseline + _grown_sizes(fit, settings)
    if level.min() <= 0:
        return bool(level.min() < baseline / 2)
    rates = np.diff(np.log(level))
    return bool(baseline > 0 and rates.max() > _PLAIN_RISE * abs(rates[0]))


def _belief_under_the_default_noise(open_to: Hypotheses) -> float:
    """A baseline also bends a fixed noise formula, and must not be believed for that alone."""
    found = weigh(Hypotheses(open_to.data, replace(open_to.settings, noise="power")))
    prior = found.leader.target.inputs.background
    return 1 - found.belief if prior is not None and prior.log_range else found.belief


def _grown_sizes(fit: Mode, settings: Settings) -> np.ndarray:
    """The typical curve at even times."""
    inputs = fit.target.inputs
    time = np.linspace(0, 1, len(inputs.time))
    along = inputs._replace(time=time, series=np.zeros(len(time), int), population=None)
    with jax.enable_x64(True):
        return np.asarray(tangent_at(fit.params, along, settings).size)


def _belief_in_baseline(unknown: Mode, known: Mode, open_to: Hypotheses) -> float:
    settings = open_to.settings
    prior, site = required(unknown.target.inputs.background), unknown.params["baseline_gap"]
    # The fit's prior was centred on a guess from the same data. The true one is even in the log.
    centring = site**2 / 2 + np.log(np.sqrt(2 * np.pi) * prior.spread / prior.log_range)
    log_ratio = _log_evidence(unknown) + centring - _log_evidence(known)
    # Only the law's prior tells the two apart, and a complex law fits that prior less surely.
    followed = min(fit.determined("g_weights") for fit in (unknown, known))
    log_ratio /= max(followed / _SIMPLE_SHAPE, 1)
    unsigned = baseline_at(prior, site) < 0 < open_to.phases.level[:3].mean()
    odds = _UNSIGNED_BLANK if unsigned else _BASELINE
    odds += _allee_penalty(known, settings) - _allee_penalty(unknown, settings)
    return float(expit(log_ratio + odds))


def _allee_penalty(fit: Mode, settings: Settings) -> float:
    """Minus the log of the prior that g rises as steeply with size as it does in this fit.

    A baseline that is too low makes just such a law, and is far more common than a true one.
    """
    inputs, log_size = fit.target.inputs, np.log(_grown_sizes(fit, settings))
    rates = np.diff(log_size)[log_size[1:] >= required(inputs.frame).log_low]
    if len(rates) == 0 or rates.max() <= 0:
        return 0.0
    rise = rates.max() / max(rates[0], rates.max() / 100)
    return _ALLEE_STEEPNESS * max(float(np.log(rise / _WEAK_ALLEE)), 0)


def _noise_has_a_floor(fit: Mode | FitError) -> bool:
    """Whether the noise clearly stops shrinking at low levels, as an instrument's does.

    If so, the fit without a baseline must allow for that too, or it would lose for that reason.
    """
    if isinstance(fit, FitError):
        return False
    inputs, (row,) = fit.target.inputs, site_positions(fit.params)["noise_shift"]
    least = fit.params["noise_shift"] - 1.5 * np.sqrt(fit.variances[row])
    shift = required(inputs.background).shift * np.exp(SHIFT_SPREAD * least)
    return bool(shift > np.exp(required(inputs.frame).log_low))


def _log_evidence(fit: Mode | FitError) -> float:
    """Laplace's method means nothing far from a mode, so such a fit loses to any other."""
    if isinstance(fit, FitError) or not np.isfinite(fit.log_evidence):
        return -1e300
    return (
        fit.log_evidence if fit.minimum.point.decrement < _LOST else -1e9 - fit.minimum.point.loss
    )


def _without_baseline(mode: Mode, settings: Settings) -> Mode:
    """The same fit, less the sites that did nothing."""
    inputs = mode.target.inputs._replace(background=None)
    params = {name: mode.minimum.params[name] for name in assemble(settings).priors(inputs)}
    where = site_positions(mode.minimum.params)
    rows = np.concatenate([where[name] for name in sorted(params) if name != SITE])
    corner, blocks = mode.hessian.corner, mode.hessian.blocks
    hessian = Arrow(
        corner[np.ix_(rows, rows)], blocks and blocks._replace(edge=blocks.edge[:, :, rows])
    )
    return mode._replace(params=params, target=mode.target._replace(inputs=inputs), hessian=hessian)
