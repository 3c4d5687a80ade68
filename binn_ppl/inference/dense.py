"""The MAP of a model with a few hundred directions, by Levenberg-Marquardt on all of them.

The loss is the model's own log density, as AutoDelta's is. Its curvature is the Fisher information
of the readings, and of the ODE term where that is a Normal density.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.infer.util import log_density
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from binn_ppl.compiling import compiled
from binn_ppl.inference.derivatives import informative
from binn_ppl.inference.descent import NotFinite, descend
from binn_ppl.inference.evidence import Quadratic
from binn_ppl.inference.objective import flatten, unflatten
from binn_ppl.inference.target import Leverage, Target, target_model
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.noise import LogNormal
from binn_ppl.models.part import Params, unrepeated
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory import ODE_MISSES


class Outputs(NamedTuple):
    """What the model computes, or its slopes along a last axis of directions."""

    loss: Any
    level: Any
    sd: Any
    misses: Any
    log_density: Any


class Local(NamedTuple):
    """The sites at one point, and all that is known there, along the directions of the search.

    Attributes
    ----------
    location, miss_slopes
        Along (point, direction): the change of each level and ODE residual, in units of its SD.
    information, precision
        The curvature that comes from the data and the ODE, and the diagonal one of the priors.
    decrement
        The squared distance to the optimum, in posterior standard deviations.
    """

    params: Params
    found: Outputs
    gradient: np.ndarray
    location: np.ndarray
    miss_slopes: np.ndarray
    information: np.ndarray
    precision: np.ndarray
    decrement: float = np.inf

    @property
    def loss(self) -> float:
        return float(self.found.loss)

    def step(self, damping: float) -> np.ndarray:
        curvature = self.information + np.diag(self.precision * (1 + damping))
        return -cho_solve(cho_factor(curvature, check_finite=False), self.gradient)

    @property
    def root(self) -> np.ndarray:
        """Of the Laplace approximation's covariance."""
        lower = np.linalg.cholesky(self.information + np.diag(self.precision))
        return solve_triangular(lower, np.eye(len(lower)), lower=True).T

    @property
    def leverage(self) -> Leverage:
        """How much of each point's noise the curve follows."""
        return Leverage(np.sum((self.location @ self.root) ** 2, axis=1), self.found.sd)

    def quadratic(self, own: np.ndarray, offsets: np.ndarray) -> Quadratic:
        """The data's part of the loss in these directions, with all the others integrated out.

        ``offsets`` are their distances from the prior's centre. The result counts in prior SDs.
        """
        rest, sd = np.setdiff1d(np.arange(len(self.gradient)), own), self.precision[own] ** -0.5
        edge = self.information[np.ix_(own, rest)]
        others = self.information[np.ix_(rest, rest)] + np.diag(self.precision[rest])
        coupling = np.linalg.solve(others, edge.T).T
        gradient = sd * (self.gradient[own] - coupling @ self.gradient[rest]) - offsets / sd
        information = self.information[np.ix_(own, own)] - coupling @ edge.T
        return Quadratic(offsets / sd, gradient, information * np.outer(sd, sd))


def outputs(params: Params, target: Target, settings: Settings) -> tuple[Outputs, Array]:
    """Also how much each point says, beside an exact reading with Normal noise."""
    density, trace = log_density(target_model, (target, settings), {}, params)
    level, sd, readings = trace["level"]["value"], trace["sd"]["value"], trace["value"]["fn"]
    misses = trace[ODE_MISSES]["value"] if ODE_MISSES in trace else jnp.zeros(0)
    weight, shape = informative(level, sd, target.inputs, settings), unrepeated(_bare(readings))
    if isinstance(shape, dist.StudentT):
        weight = weight * (shape.df + 1) / (shape.df + 3)
    return Outputs(-density, level, sd, misses, readings.log_prob(target.inputs.value)), weight


def _bare(readings: Any) -> Any:
    return _bare(readings.base_dist) if isinstance(readings, dist.MaskedDistribution) else readings


@compiled()
def _linearised(params: Params, basis: Any, target: Target, *, settings: Settings) -> Any:
    size = sum(np.size(x) for x in params.values()) if basis is None else basis.shape[1]

    def at(move: Array) -> Any:
        changes = unflatten(move if basis is None else basis @ move, params)
        found = outputs({name: params[name] + changes[name] for name in params}, target, settings)
        return found[0], found

    return jax.jacfwd(at, has_aux=True)(jnp.zeros(size))


class Search:
    """The model's sites, moved along the orthonormal columns of ``basis``, or each by itself."""

    def __init__(self, inputs: Inputs, settings: Settings, basis: np.ndarray | None = None) -> None:
        self.settings, self.basis = settings, basis
        with jax.enable_x64(True):
            priors = assemble(settings).priors(inputs)
            self._basis = jax.device_put(basis)
        variances = {
            k: np.broadcast_to(unrepeated(x).variance, x.shape()) for k, x in priors.items()
        }
        own = settings.distribution.priors()
        self._precision = self._along(1 / flatten(variances))
        self._of_shape = self._along(flatten({k: 0 * x + (k in own) for k, x in variances.items()}))

    def _along(self, of_sites: np.ndarray) -> np.ndarray:
        return of_sites if self.basis is None else of_sites @ self.basis**2

    def at(self, params: Params, target: Target) -> Local:
        """Raises `NotFinite` where the model has no value."""
        with jax.enable_x64(True), np.errstate(all="ignore"):
            shared = self.settings.for_compiling()
            slopes, (found, weight) = jax.device_get(
                _linearised(params, self._basis, target, settings=shared)
            )
            counts = weight > 0
            per_sd = (np.sqrt(weight) / found.sd)[:, None]
            location, spread = (np.where(counts[:, None], x * per_sd, 0) for x in slopes[1:3])
            if isinstance(self.settings.distribution, LogNormal):
                spread -= location * np.where(counts, found.sd / found.level, 0)[:, None]
            rows = np.vstack([location, np.sqrt(2) * spread, slopes.misses])
            # The distribution's own parameters show in neither the level nor sigma.
            scores = self._of_shape * np.sum(slopes.log_density[counts] ** 2, axis=0)
            information = rows.T @ rows + np.diag(scores)
            local = Local(
                params, found, slopes.loss, location, slopes.misses, information, self._precision
            )
            if not np.isfinite(found.loss + information.sum() + slopes.loss.sum()):
                raise NotFinite
            try:
                return local._replace(decrement=float(-local.step(0) @ local.gradient))
            except np.linalg.LinAlgError as error:
                raise NotFinite from error

    def minimise(
        self, start: Params, target: Target, tolerance: float, steps: int
    ) -> tuple[Local, list[float]]:
        """Go downhill until the decrement is under ``tolerance``. Also gives each step's loss."""

        def step(origin: Local, damping: float, _: Local) -> Local:
            move = origin.step(damping)
            position = flatten(origin.params) + (move if self.basis is None else self.basis @ move)
            return self.at(unflatten(position, start), target)

        steps = min(steps, self.settings.max_steps)
        return descend(self.at(start, target), step, tolerance, steps, damping=1.0)[:2]
