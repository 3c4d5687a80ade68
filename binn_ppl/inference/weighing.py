"""Weighing a baseline and a decline against having none, by the evidence of a fit with each."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from binn_ppl.errors import FitError
from binn_ppl.inference.laplace import Mode, find_mode
from binn_ppl.inference.objective import site_positions
from binn_ppl.inference.padding import pad
from binn_ppl.models.assembly import assemble
from binn_ppl.models.baseline import NO_BACKGROUND
from binn_ppl.models.hypotheses import Hypotheses, Hypothesis
from binn_ppl.models.settings import Settings

# The log of the prior odds on an unknown baseline, and on a decline that the data hint at.
_BASELINE_ODDS, _DECLINE_ODDS = 0.0, -2.0
# A hypothesis with less belief than this would hardly move the ends of a 95% interval.
_LEAST_BELIEF = 0.04


class Weighed(NamedTuple):
    """The fit with most belief, and any other that keeps enough, with the belief in it."""

    leader: Mode
    rival: Mode | None = None
    belief: float = 0.0


def weigh(open_to: Hypotheses) -> Weighed:
    """Choose the decline under the freer baseline, and then weigh the baselines."""
    *simpler, freer = open_to.baselines
    fits = {on: _attempt(open_to, Hypothesis(freer, on)) for on in open_to.declines}
    decline = max(fits, key=lambda on: _log_evidence(fits[on]) + on * _DECLINE_ODDS)
    first = fits[decline]
    second = _attempt(open_to, Hypothesis(False, decline)) if simpler else first
    sound = [fit for fit in (first, second) if isinstance(fit, Mode)]
    if not sound:
        assert isinstance(second, FitError)
        raise second
    if not simpler or len(sound) == 1:
        return Weighed(sound[0])
    belief = float(expit(_log_evidence(first) - _log_evidence(second) + _BASELINE_ODDS))
    leader, rival = sound if belief > 0.5 else sound[::-1]
    belief = min(belief, 1 - belief)
    return Weighed(leader, rival, belief) if belief >= _LEAST_BELIEF else Weighed(leader)


def _attempt(open_to: Hypotheses, hypothesis: Hypothesis) -> Mode | FitError:
    inputs, settings = pad(open_to.inputs(hypothesis)), open_to.settings
    lacks_one = inputs.background is None and settings.baseline == "auto"
    try:
        if lacks_one:
            return _without_baseline(
                find_mode(inputs._replace(background=NO_BACKGROUND), settings), settings
            )
        return find_mode(inputs, settings)
    except FitError as error:
        return error


def _log_evidence(fit: Mode | FitError) -> float:
    return fit.log_evidence if isinstance(fit, Mode) and np.isfinite(fit.log_evidence) else -1e300


def _without_baseline(mode: Mode, settings: Settings) -> Mode:
    """The same fit, less the sites that did nothing."""
    inputs = mode.target.inputs._replace(background=None)
    params = {name: mode.minimum.params[name] for name in assemble(settings).priors(inputs)}
    where = site_positions(mode.minimum.params)
    rows = np.concatenate([where[name] for name in sorted(params)])
    point = mode.minimum.point._replace(position=mode.minimum.point.position[rows])
    return mode._replace(
        minimum=mode.minimum._replace(params=params, point=point),
        target=mode.target._replace(inputs=inputs),
        hessian=mode.hessian[np.ix_(rows, rows)],
    )
