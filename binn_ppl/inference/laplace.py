"""The default fit: the MAP under a prior learned from the data, and its Laplace approximation."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from binn_ppl.errors import FitError
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.evidence import Relearned, relearn
from binn_ppl.inference.marquardt import Minimum, Point, minimise
from binn_ppl.inference.objective import unflatten
from binn_ppl.inference.starting import starting_params
from binn_ppl.inference.target import Leverage, Target
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.prior import SKIP_SCALE
from binn_ppl.models.settings import Settings

# Squared distances to the optimum, in posterior standard deviations.
ROUGH, TIGHT, CONVERGED = 1e-3, 1e-10, 1e-2
# Early rounds are short: there is no use in converging under a prior that is about to change.
_STEPS_IN_ROUND = (1, 3, 3, 4, 6, 10, 20, 20, 20, 20, 20, 40, 40, 40, 40)
# The rounds end once no prior scale, leverage or sigma moves by this share.
_SETTLED = 0.03
# The evidence means little until the fit is this near its optimum, or has had this many steps.
_NEAR, _ENOUGH_STEPS = 10.0, 10


class Mode(NamedTuple):
    """A MAP, the target of which it is one, the loss at each step, and the final curvature.

    ``log_evidence`` is the log probability of the data under the model, by Laplace's method.
    """

    minimum: Minimum
    target: Target
    losses: np.ndarray
    hessian: np.ndarray
    log_evidence: float

    @property
    def problems(self) -> dict[str, str]:
        """The warning, if this is not a stationary point."""
        if self.minimum.point.decrement <= CONVERGED:
            return {}
        return {
            "no_convergence": "No convergence: the optimiser stopped short of the best fit, so "
            "estimates and intervals may be wrong. Look at the plot, and raise max_steps."
        }


def find_mode(inputs: Inputs, settings: Settings) -> Mode:
    """Alternate between the MAP and the evidence for the prior, until both stand still."""
    leverage = Leverage.none(inputs)
    rate = float(required(inputs.frame).weight_scale[0]) / SKIP_SCALE
    params, runs = starting_params(inputs, settings), []
    damping = 0.0
    for steps in _STEPS_IN_ROUND:
        found = minimise(params, Target(inputs, None, leverage), ROUGH, steps, settings, damping)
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
        if moved < _SETTLED and found.point.decrement <= ROUGH:
            break
    target = Target(inputs, None, leverage)
    runs.append(minimise(params, target, TIGHT, settings.max_steps, settings))
    plain = plain_point(runs[-1].params, inputs, settings)
    volume = -np.linalg.slogdet(plain.curvature.hessian / (2 * np.pi))[1] / 2
    log_evidence = float(volume - plain.loss + new.log_gain)
    losses = np.concatenate([run.losses for run in runs])
    return Mode(runs[-1], target, losses, plain.curvature.hessian, log_evidence)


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
