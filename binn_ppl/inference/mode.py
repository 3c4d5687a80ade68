"""The MAP, under priors that are learned from the data along the way."""

from typing import NamedTuple

import numpy as np

from binn_ppl.errors import FitError
from binn_ppl.inference.arrow import Arrow
from binn_ppl.inference.descent import NotFinite
from binn_ppl.inference.evidence import Relearned, relearn
from binn_ppl.inference.marquardt import Minimum, Point, minimise
from binn_ppl.inference.objective import site_positions
from binn_ppl.inference.spreads import relearn_spreads
from binn_ppl.inference.starting import starting_params
from binn_ppl.inference.tangent import SOLVER_SITES
from binn_ppl.inference.target import Leverage, Target
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.prior import SKIP_SCALE
from binn_ppl.models.settings import Settings

# Squared distances to the optimum, in posterior standard deviations.
ROUGH, TIGHT, CONVERGED = 1e-3, 1e-10, 0.25
# The evidence means little until the fit is this near its optimum.
_NEAR = 10.0
# Priors that are settled cannot be bettered by more than this log evidence.
_MOST_GAIN = 3.0
NOT_CONVERGED = {
    "no_convergence": "No convergence: the optimiser stopped short of the best fit, so estimates "
    "and intervals may be wrong. Look at the plot, and raise max_steps."
}


class _Schedule(NamedTuple):
    """How the search alternates between the MAP and the priors.

    Attributes
    ----------
    steps
        The most steps in each round. There is no use in converging under a prior that will change.
    rough, tight
        The decrements at which a round ends, and at which the last run does.
    settled
        The rounds end once no prior scale, leverage or sigma moves by this share.
    damping, scoring_above
        The optimiser's first damping, and the decrement down to which it uses Fisher scoring.
    patience
        The round from which the priors are learned even if the fit is not near its optimum.
    """

    steps: tuple[int, ...]
    rough: float
    tight: float
    settled: float
    damping: float
    scoring_above: float
    patience: int


# The plain model's numbers are promised, and in their last digits they depend on the path.
_PLAIN = _Schedule((1, 3, 3, 4, 6, 10, *[20] * 5, *[40] * 4), ROUGH, TIGHT, 0.03, 0.0, np.inf, 5)
_BRISK = _Schedule((10, 10, 15, *[20] * 9), 0.1, 3e-3, 0.1, 10.0, 1.0, 3)
_ROUGH = _Schedule((10, 10), 3.0, 3.0, np.inf, 10.0, 1.0, 2)


class Mode(NamedTuple):
    """A MAP, the target of which it is one, the loss at each step, and the final curvature.

    ``log_evidence`` is the log probability of the data under the model, by Laplace's method.
    ``minimum`` is the optimiser's own record, which may also hold sites that did nothing.
    """

    params: Params
    minimum: Minimum
    target: Target
    losses: np.ndarray
    hessian: Arrow
    log_evidence: float

    def determined(self, site: str) -> float:
        """How many of a standard Normal site's values the data determine."""
        rows = site_positions(self.params)[site]
        return float(np.sum(1 - self.variances[rows]))

    @property
    def variances(self) -> np.ndarray:
        """The posterior variance of each value of the shared sites."""
        return np.sum(self.hessian.whitener**2, axis=0)

    @property
    def problems(self) -> dict[str, str]:
        """The warning, if this is not a stationary point."""
        if self.minimum.point.decrement <= CONVERGED:
            return {}
        return dict(NOT_CONVERGED)


def find_mode(
    inputs: Inputs,
    settings: Settings,
    start: Params | None = None,
    fixed_law: bool = False,
    rough: bool = False,
) -> Mode:
    """Alternate between the MAP and the evidence for the priors, until both stand still.

    With ``fixed_law``, the law's prior stays as it is.
    A ``rough`` mode is only good enough to start another search from.
    """
    plan = _PLAIN if settings.plain else _ROUGH if rough else _BRISK
    try:
        return _find_mode(inputs, settings, plan, start, fixed_law)
    except (NotFinite, np.linalg.LinAlgError) as error:
        raise FitError(
            "The loss is not a finite number at the start of the fit. Check the data for "
            "wild values, and that the noise model is finite at every positive level."
        ) from error


def regain_mode(inputs: Inputs, settings: Settings, near: Params) -> Mode:
    """A finished fit's own mode, from its estimate. Learning its priors anew could lead away."""
    there = plain_point(near, inputs, settings).curvature
    target = Target(inputs, None, Leverage(there.leverage, there.sd))
    return _finish(near, target, settings, _BRISK, [], 0.0)


def _find_mode(
    inputs: Inputs, settings: Settings, plan: _Schedule, start: Params | None, fixed_law: bool
) -> Mode:
    leverage = Leverage.none(inputs)
    rate = float(required(inputs.frame).weight_scale[0]) / SKIP_SCALE
    params, damping, runs = start or _start(inputs, settings, plan), plan.damping, []
    for done, steps in enumerate(plan.steps):
        target = Target(inputs, None, leverage)
        found = minimise(params, target, plan.rough, steps, settings, damping, plan.scoring_above)
        runs.append(found)
        new = Relearned(inputs, found.params, 0.0, 0.0)
        if found.point.decrement < _NEAR or done >= plan.patience:
            new = new if fixed_law else relearn(found, inputs, rate)
            new = new if inputs.population is None else _with_new_spreads(new, found)
        inputs, params, damping, moved = new.inputs, new.params, found.damping, new.moved
        share, sd = found.point.curvature.leverage, found.point.curvature.sd
        drift = share * np.log(sd / leverage.reference_sd), share - leverage.share
        moved = max(moved, *(np.abs(change).max() for change in drift))
        leverage = Leverage(share, sd)
        if moved < plan.settled and found.point.decrement <= plan.rough:
            break
    return _finish(params, Target(inputs, None, leverage), settings, plan, runs, new.log_gain)


def _finish(
    params: Params,
    target: Target,
    settings: Settings,
    plan: _Schedule,
    runs: list[Minimum],
    log_gain: float,
) -> Mode:
    """The last run, under priors that no longer change."""
    found = minimise(
        params, target, plan.tight, settings.max_steps, settings, 0, plan.scoring_above
    )
    plain = plain_point(found.params, target.inputs, settings)
    volume = (len(plain.position) * np.log(2 * np.pi) - plain.hessian.log_determinant) / 2
    losses = np.concatenate([run.losses for run in (*runs, found)])
    return Mode(
        found.params,
        found,
        target,
        losses,
        plain.hessian,
        float(volume - plain.loss + min(log_gain, _MOST_GAIN)),
    )


def _with_new_spreads(so_far: Relearned, found: Minimum) -> Relearned:
    """Also with a solver's span that holds the times which the series now read."""
    new = relearn_spreads(found, so_far.inputs, so_far.params)
    inputs, anchors = new.inputs, required(new.inputs.anchors)
    time = found.point.curvature.time
    needed = np.array([min(time.min(), anchors.span[0]), max(time.max(), anchors.span[1])])
    inputs = inputs._replace(anchors=anchors._replace(span=np.clip(needed, anchors.span[0] - 1, 3)))
    return Relearned(
        inputs, new.params, max(so_far.moved, new.moved), so_far.log_gain + new.log_gain
    )


def _start(inputs: Inputs, settings: Settings, plan: _Schedule) -> Params:
    """With a late loss, the growth is first fitted alone, or the two would chase each other."""
    start = starting_params(inputs, settings)
    if inputs.loss is None or not inputs.loss.weight_scale.any():
        return start
    growth = inputs._replace(mask=required(inputs.mask) & (inputs.time <= inputs.loss.onset))
    target = Target(growth, None, Leverage.none(inputs))
    start = starting_params(growth, settings, loss_weights=0 * start["loss_weights"])
    grown = minimise(start, target, _NEAR, plan.steps[0], settings, plan.damping, 0.0).params
    kept = {
        name: grown[name] for name in grown if name in (*SOLVER_SITES, "baseline_gap", "doomed")
    }
    return starting_params(inputs, settings, **kept)


def plain_point(params: Params, inputs: Inputs, settings: Settings) -> Point:
    """The loss and curvature without the leverage term, which would narrow the intervals."""
    return minimise(params, Target(inputs, None, Leverage.none(inputs)), TIGHT, 1, settings).point
