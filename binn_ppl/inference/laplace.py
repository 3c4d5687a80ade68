"""The default fit: the MAP under a prior learned from the data, and its Laplace approximation."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from binn_ppl.errors import FitError
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.evidence import Relearned, relearn
from binn_ppl.inference.marquardt import Minimum, Point, minimise
from binn_ppl.inference.objective import site_positions, unflatten
from binn_ppl.inference.starting import starting_params
from binn_ppl.inference.tangent import SOLVER_SITES
from binn_ppl.inference.target import Leverage, Target
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.prior import SKIP_SCALE
from binn_ppl.models.settings import Settings

# Squared distances to the optimum, in posterior standard deviations.
ROUGH, TIGHT, CONVERGED = 1e-3, 1e-10, 1e-2
# The evidence means little until the fit is this near its optimum, or has had this many steps.
_NEAR, _ENOUGH_STEPS = 10.0, 10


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
    """

    steps: tuple[int, ...]
    rough: float
    tight: float
    settled: float
    damping: float
    scoring_above: float


# The plain model's numbers are promised, and in their last digits they depend on the path.
_PLAIN = _Schedule((1, 3, 3, 4, 6, 10, *[20] * 5, *[40] * 4), ROUGH, TIGHT, 0.03, 0.0, np.inf)
_BRISK = _Schedule((10, 10, 10, 10, 10, 10, 15, 15, 20, 20), 0.1, 3e-3, 0.1, 10.0, 1.0)


class Mode(NamedTuple):
    """A MAP, the target of which it is one, the loss at each step, and the final curvature.

    ``log_evidence`` is the log probability of the data under the model, by Laplace's method.
    """

    minimum: Minimum
    target: Target
    losses: np.ndarray
    hessian: np.ndarray
    log_evidence: float

    def determined(self, site: str) -> float:
        """How many of a standard Normal site's values the data determine."""
        rows = site_positions(self.minimum.params)[site]
        return float(np.sum(1 - np.linalg.inv(self.hessian).diagonal()[rows]))

    @property
    def problems(self) -> dict[str, str]:
        """The warning, if this is not a stationary point."""
        if self.minimum.point.decrement <= CONVERGED:
            return {}
        return {
            "no_convergence": "No convergence: the optimiser stopped short of the best fit, so "
            "estimates and intervals may be wrong. Look at the plot, and raise max_steps."
        }


def find_mode(inputs: Inputs, settings: Settings, start: Params | None = None) -> Mode:
    """Alternate between the MAP and the evidence for the prior, until both stand still."""
    leverage = Leverage.none(inputs)
    rate = float(required(inputs.frame).weight_scale[0]) / SKIP_SCALE
    plan = _PLAIN if settings.plain else _BRISK
    params, runs = start or _start(inputs, settings, plan), []
    damping = plan.damping
    for steps in plan.steps:
        target = Target(inputs, None, leverage)
        found = minimise(params, target, plan.rough, steps, settings, damping, plan.scoring_above)
        runs.append(found)
        if not np.isfinite(found.point.loss):
            raise FitError(
                "The loss is not a finite number at the start of the fit. Check the data for "
                "wild values, and that the noise model is finite at every positive level."
            )
        ready = found.point.decrement < _NEAR or steps >= _ENOUGH_STEPS
        new = relearn(found, inputs, rate) if ready else Relearned(inputs, found.params, 0.0, 0.0)
        _, _, share, sd = found.point.curvature
        drift = share * np.log(sd / leverage.reference_sd), share - leverage.share
        moved = max(new.moved, *(np.abs(change).max() for change in drift))
        inputs, params, damping, leverage = (
            new.inputs,
            new.params,
            found.damping,
            Leverage(share, sd),
        )
        if moved < plan.settled and found.point.decrement <= plan.rough:
            break
    target = Target(inputs, None, leverage)
    runs.append(
        minimise(params, target, plan.tight, settings.max_steps, settings, 0.0, plan.scoring_above)
    )
    plain = plain_point(runs[-1].params, inputs, settings)
    volume = -np.linalg.slogdet(plain.curvature.hessian / (2 * np.pi))[1] / 2
    log_evidence = float(volume - plain.loss + new.log_gain)
    losses = np.concatenate([run.losses for run in runs])
    return Mode(runs[-1], target, losses, plain.curvature.hessian, log_evidence)


def _start(inputs: Inputs, settings: Settings, plan: _Schedule) -> Params:
    """With a late loss, the growth is first fitted alone, or the two would chase each other."""
    start = starting_params(inputs, settings)
    if inputs.loss is None or not inputs.loss.weight_scale.any():
        return start
    growth = inputs._replace(mask=required(inputs.mask) & (inputs.time <= inputs.loss.onset))
    target = Target(growth, None, Leverage.none(inputs))
    start = starting_params(growth, settings, loss_weights=0 * start["loss_weights"])
    grown = minimise(start, target, _NEAR, _ENOUGH_STEPS, settings, plan.damping, 0.0).params
    kept = {
        name: grown[name] for name in grown if name in (*SOLVER_SITES, "baseline_gap", "doomed")
    }
    return starting_params(inputs, settings, **kept)


def plain_point(params: Params, inputs: Inputs, settings: Settings) -> Point:
    """The loss and curvature without the leverage term, which would narrow the intervals."""
    return minimise(params, Target(inputs, None, Leverage.none(inputs)), TIGHT, 1, settings).point


def covariance_root(hessian: np.ndarray) -> np.ndarray:
    """A matrix that turns standard Normal vectors into deviations from the MAP."""
    return solve_triangular(np.linalg.cholesky(hessian).T, np.eye(len(hessian)))


def standard_draws(generator: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Standard Normal vectors, with exactly that mean and covariance if they are many enough.

    Otherwise one seed's luck would narrow or widen the same interval in every fit.
    """
    draws = generator.standard_normal((count, size))
    if count < 3 * size:
        return draws
    draws -= draws.mean(axis=0)
    return solve_triangular(np.linalg.cholesky(draws.T @ draws / count), draws.T, lower=True).T


def laplace(mode: Mode, settings: Settings) -> Estimate:
    """Gaussian draws of all sites, noise parameters included, around the MAP."""
    position, params = mode.minimum.point.position, mode.minimum.params
    standard = standard_draws(np.random.default_rng(settings.seed), settings.draws, len(position))
    draws = unflatten(position + standard @ covariance_root(mode.hessian).T, params)
    stats = {
        "decrement": mode.minimum.point.decrement,
        "leverage": mode.minimum.point.curvature.leverage,
    }
    return Estimate(
        mode.target.inputs, draws, params, {"loss": mode.losses[None]}, stats, mode.problems
    )
