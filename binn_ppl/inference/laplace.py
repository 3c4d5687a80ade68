"""The default fit: the MAP under a prior learned from the data, and its Laplace approximation."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from binn_ppl.errors import FitError
from binn_ppl.inference.evidence import averaged_weight_scale
from binn_ppl.inference.marquardt import Minimum, minimise
from binn_ppl.inference.objective import Estimate, Params, noise_start, unflatten
from binn_ppl.model.inputs import Inputs
from binn_ppl.model.networks import LAW_WEIGHTS
from binn_ppl.model.prior import SKIP_SCALE
from binn_ppl.model.settings import Settings

# Squared distances to the optimum, in posterior standard deviations.
ROUGH, TIGHT, CONVERGED = 1e-3, 1e-10, 1e-2
_MOST_ROUNDS, _STEPS_PER_ROUND = 12, 60
# The prior has settled once no scale moves by this share, and no leverage by this much.
_SETTLED = 0.03


class Mode(NamedTuple):
    """A MAP, the inputs under which it is one, and the loss at each step on the way."""

    minimum: Minimum
    inputs: Inputs
    losses: np.ndarray

    @property
    def covariance_root(self) -> np.ndarray:
        """A matrix that turns standard Normal vectors into deviations from the MAP."""
        factor = np.linalg.cholesky(self.minimum.point.curvature.hessian)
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


def opening_params(inputs: Inputs, settings: Settings) -> Params:
    """A logistic rise, or a Gompertz fall, across the range of the data, with ample noise."""
    time, value, series = (x[inputs.mask] for x in (inputs.time, inputs.value, inputs.series))
    own_mean_time = np.bincount(series, time) / np.bincount(series)
    rising = (time - own_mean_time[series]) @ value >= 0
    weights = np.zeros(LAW_WEIGHTS)
    weights[:3] = [0.0, 1.5, 0.0] if rising else [-2.0, 0.0, 2.0]
    return {
        "g_weights": weights / SKIP_SCALE,
        "anchor": np.zeros(len(inputs.anchor_guess)),
        **noise_start(settings, log_sigma0=np.log(0.3)),
    }


def find_mode(inputs: Inputs, settings: Settings) -> Mode:
    """Alternate between the MAP and the evidence for the prior, until both stand still."""
    rate = inputs.frame.weight_scale[0] / SKIP_SCALE
    inputs = inputs._replace(leverage=np.zeros(len(inputs.time)))
    params, runs = opening_params(inputs, settings), []
    for _ in range(_MOST_ROUNDS):
        runs.append(minimise(params, inputs, ROUGH, _STEPS_PER_ROUND, settings))
        found, scale = runs[-1], inputs.frame.weight_scale
        if not np.isfinite(found.point.loss):
            raise FitError(
                "The loss is not a finite number at the start of the fit. Check the data for "
                "wild values, and that the noise model is finite at every positive level."
            )
        new_scale = averaged_weight_scale(found, scale, rate)
        leverage = found.point.curvature.leverage
        moved = max(
            np.abs(np.log(new_scale / scale)).max(), np.abs(leverage - inputs.leverage).max()
        )
        params = {**found.params, "g_weights": found.params["g_weights"] * scale / new_scale}
        inputs = inputs._replace(
            frame=inputs.frame._replace(weight_scale=new_scale), leverage=leverage
        )
        if moved < _SETTLED and found.point.decrement <= ROUGH:
            break
    runs.append(minimise(params, inputs, TIGHT, settings.max_steps, settings))
    return Mode(runs[-1], inputs, np.concatenate([run.losses for run in runs]))


def laplace(mode: Mode, settings: Settings) -> Estimate:
    """Gaussian draws of all sites, noise parameters included, around the MAP."""
    position, params = mode.minimum.point.position, mode.minimum.params
    standard = np.random.default_rng(settings.seed).standard_normal((settings.draws, len(position)))
    draws = unflatten(position + standard @ mode.covariance_root.T, params)
    stats = {
        "decrement": mode.minimum.point.decrement,
        "leverage": mode.minimum.point.curvature.leverage,
    }
    return Estimate(mode.inputs, draws, params, {"loss": mode.losses[None]}, stats, mode.problems)
