"""The default fit: the MAP under a prior learned from the data, and its Laplace approximation."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from binn_ppl.errors import FitError
from binn_ppl.inference.evidence import averaged_weight_scale
from binn_ppl.inference.marquardt import Minimum, minimise
from binn_ppl.inference.objective import Estimate, Params, noise_start, unflatten
from binn_ppl.inference.tangent import tangent_at
from binn_ppl.model.inputs import Inputs, with_no_leverage
from binn_ppl.model.networks import LAW_WEIGHTS, SKIP_WEIGHTS
from binn_ppl.model.prior import SKIP_SCALE
from binn_ppl.model.settings import Settings

# Squared distances to the optimum, in posterior standard deviations.
ROUGH, TIGHT, CONVERGED = 1e-3, 1e-10, 1e-2
# Early rounds are short: there is no use in converging under a prior that is about to change.
_STEPS_IN_ROUND = (1, 3, 3, 4, 6, 10, 20, 20, 20, 20, 20, 40, 40, 40, 40)
# The rounds end once no prior scale, leverage or sigma moves by this share.
_SETTLED = 0.03
# The evidence means little until the fit is this near its optimum, or has had this many steps.
_NEAR, _ENOUGH_STEPS = 10.0, 10


class Mode(NamedTuple):
    """A MAP, the inputs under which it is one, the loss at each step, and the final curvature."""

    minimum: Minimum
    inputs: Inputs
    losses: np.ndarray
    hessian: np.ndarray

    @property
    def covariance_root(self) -> np.ndarray:
        """A matrix that turns standard Normal vectors into deviations from the MAP."""
        factor = np.linalg.cholesky(self.hessian)
        return solve_triangular(factor.T, np.eye(len(factor)))

    @property
    def problems(self) -> dict[str, str]:
        """The warning, if this is not a stationary point."""
        if self.minimum.point.decrement <= CONVERGED:
            return {}
        return {
            "no_convergence": "No convergence: the optimiser stopped short of the best fit, so "
            "estimates and intervals may be wrong. Look at the plot, and raise max_steps."
        }


def opening_rates(inputs: Inputs) -> tuple[float, float]:
    """A first guess of g at the data's lowest and highest level, in units of their typical rate."""
    time, value, series = (x[inputs.mask] for x in (inputs.time, inputs.value, inputs.series))
    own_mean_time = np.bincount(series, time) / np.bincount(series)
    return (1.5, 0.0) if (time - own_mean_time[series]) @ value >= 0 else (0.0, -2.0)


def opening_params(skip_weights: ArrayLike, inputs: Inputs, settings: Settings) -> Params:
    """A start with these skip weights, and noise wide enough to reach the data from its curve."""
    weights = {
        "g_weights": np.pad(np.asarray(skip_weights), (0, LAW_WEIGHTS - SKIP_WEIGHTS)),
        "anchor": np.zeros(len(inputs.anchor_guess)),
    }
    with jax.enable_x64(True):
        level = np.asarray(tangent_at(weights, inputs, settings).level)[inputs.mask]
    misses = (inputs.value[inputs.mask] - level) ** 2 + (0.05 * level) ** 2
    fixed = getattr(settings.noise, "alpha", None)
    log_sigma0 = {
        alpha: np.log(np.mean(misses / level ** (2 * alpha))) / 2
        for alpha in ((0.0, 0.5, 1.0) if fixed is None else (fixed,))
    }
    alpha = min(log_sigma0, key=lambda alpha: log_sigma0[alpha] + alpha * np.log(level).mean())
    return weights | noise_start(
        settings, log_sigma0=log_sigma0[alpha], alpha=alpha, noise_slope=alpha
    )


def find_mode(inputs: Inputs, settings: Settings) -> Mode:
    """Alternate between the MAP and the evidence for the prior, until both stand still."""
    rate = inputs.frame.weight_scale[0] / SKIP_SCALE
    inputs = with_no_leverage(inputs)
    at_low, at_high = opening_rates(inputs)
    # A logistic rise, or a Gompertz fall.
    line = [at_high, at_low, 0.0] if at_high == 0 else [at_high, 0.0, -at_high]
    params, runs = opening_params(np.divide(line, SKIP_SCALE), inputs, settings), []
    damping = 0.0
    for steps in _STEPS_IN_ROUND:
        runs.append(minimise(params, inputs, ROUGH, steps, settings, damping))
        damping = runs[-1].damping
        found, scale = runs[-1], inputs.frame.weight_scale
        if not np.isfinite(found.point.loss):
            raise FitError(
                "The loss is not a finite number at the start of the fit. Check the data for "
                "wild values, and that the noise model is finite at every positive level."
            )
        ready = found.point.decrement < _NEAR or steps >= _ENOUGH_STEPS
        new_scale = averaged_weight_scale(found, scale, rate) if ready else scale
        _, _, leverage, sd = found.point.curvature
        drift = leverage * np.log(sd / inputs.reference_sd), leverage - inputs.leverage
        moved = max(np.abs(change).max() for change in (np.log(new_scale / scale), *drift))
        params = {**found.params, "g_weights": found.params["g_weights"] * scale / new_scale}
        frame = inputs.frame._replace(weight_scale=new_scale)
        inputs = inputs._replace(frame=frame, leverage=leverage, reference_sd=sd)
        if moved < _SETTLED and found.point.decrement <= ROUGH:
            break
    runs.append(minimise(params, inputs, TIGHT, settings.max_steps, settings))
    # The leverage factor's barrier only steadies the search. It must not narrow the intervals.
    plain = minimise(runs[-1].params, with_no_leverage(inputs), TIGHT, 1, settings)
    losses = np.concatenate([run.losses for run in runs])
    return Mode(runs[-1], inputs, losses, plain.point.curvature.hessian)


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
    draws = unflatten(position + standard @ mode.covariance_root.T, params)
    stats = {
        "decrement": mode.minimum.point.decrement,
        "leverage": mode.minimum.point.curvature.leverage,
    }
    return Estimate(mode.inputs, draws, params, {"loss": mode.losses[None]}, stats, mode.problems)
