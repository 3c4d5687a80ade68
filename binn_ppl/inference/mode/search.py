"""The mode, under priors that are learned from the data along the way."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from binn_ppl.inference.corrections import Leverage
from binn_ppl.inference.mode.evidence import Relearned, relearn_scales
from binn_ppl.inference.mode.gauss_newton import FIRST_DAMPING, minimise
from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.inference.mode.variance_components import relearn_spreads
from binn_ppl.inference.sites import site_positions
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params

# Decrements: at which the evidence starts to mean something; a round ends; the last run ends; and
# above which the fit warns.
NEAR, _ROUGH, TIGHT, CONVERGED = 10.0, 0.3, 3e-3, 0.01
# The most steps in each round. There is no use in converging under a prior that will change.
ROUNDS = (10, 10, 15, *[20] * 9)
# From this round on, the priors are learned even if the fit is not near its optimum.
_PATIENCE = 3
# The rounds end once no prior scale, leverage or sigma moves by this share.
_SETTLED = 0.1
# Priors that are settled cannot be bettered by more than this log evidence.
_MOST_GAIN = 3.0
_NOT_CONVERGED = (
    "No convergence: the optimiser stopped short of the best fit, so estimates and intervals may "
    "be wrong. Look at the plot, and raise max_steps."
)


class Mode(NamedTuple):
    """The model at its mode, and the loss at each step of the way. See `Relearned` for the gain."""

    point: Linearisation
    losses: list[float]
    log_gain: float

    @property
    def params(self) -> Params:
        return self.point.params

    @property
    def inputs(self) -> Inputs:
        """With the priors that were learned."""
        return self.point.inputs

    @property
    def log_evidence(self) -> float:
        """The log probability of the data under the model, by Laplace's method."""
        point = self.point
        volume = (len(point.gradient) * np.log(2 * np.pi) - point.curvature.log_determinant) / 2
        return float(volume - point.loss + point.terms.correction + min(self.log_gain, _MOST_GAIN))

    def standard_errors(self, site: str) -> np.ndarray:
        """Of each value of a shared site."""
        rows = site_positions(self.params)[site]
        return np.linalg.norm(self.point.curvature.whitener[:, rows], axis=0)

    @property
    def problems(self) -> dict[str, str]:
        """The warning, if this is not a stationary point."""
        return {} if self.point.decrement <= CONVERGED else {"no_convergence": _NOT_CONVERGED}


def relearn_priors(point: Linearisation) -> Relearned:
    """Every prior that the model's parts leave to the data."""
    return relearn_spreads(point, relearn_scales(point))


def find_mode(
    objective: Objective,
    params: Params,
    relearn: Callable[[Linearisation], Relearned] = relearn_priors,
    rounds: tuple[int, ...] = ROUNDS,
    tolerance: float = TIGHT,
    most_steps: int | None = None,
) -> Mode:
    """From ``params``, alternate between the mode and the priors until both stand still.

    No run takes more than ``most_steps``, or than the settings allow.
    """
    allowed, rough = objective.settings.max_steps, max(_ROUGH, tolerance)
    most = min(most_steps or allowed, allowed)
    new, damping = Relearned(objective.inputs, params), FIRST_DAMPING
    losses: list[float] = []
    for done, steps in enumerate(rounds):
        point, run, damping = minimise(objective.at(new.params), rough, min(steps, most), damping)
        losses, damping = losses + run, float(np.clip(damping, 1, 1e6)) / 5
        ready = point.decrement < NEAR or done >= _PATIENCE
        new = relearn(point) if ready else Relearned(point.inputs, point.params)
        drift = _change(point.leverage, objective.leverage)
        objective = replace(objective, inputs=new.inputs, leverage=point.leverage)
        if max(new.moved, drift) < _SETTLED and point.decrement <= rough:
            break
    point, run, _ = minimise(objective.at(new.params), tolerance, most, FIRST_DAMPING / 10)
    return Mode(point, losses + run, new.log_gain)


def _change(new: Leverage, old: Leverage | None) -> float:
    before, reference = old or Leverage(0, 1)
    return np.abs([new.share * np.log(new.reference_sd / reference), new.share - before]).max()
