"""Learning priors from the data: each candidate is weighed by its Laplace evidence."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from binn_ppl.inference.mode.objective import Linearisation
from binn_ppl.inference.sites import site_positions
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params

# A direction with less information than this, under the widest candidate, changes no evidence.
NEGLIGIBLE = 1e-2


class Relearned(NamedTuple):
    """Inputs with new priors, and the same curve in the sites that go with them.

    Attributes
    ----------
    moved
        The largest change of the log of any prior scale, or of any spread.
    log_gain
        By how much the evidence, summed over all candidates, exceeds that of the old priors.
    """

    inputs: Inputs
    params: Params
    moved: float = 0.0
    log_gain: float = 0.0


class Quadratic(NamedTuple):
    """The data's part of the loss near ``weights``, which count in their prior's SDs."""

    weights: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    @classmethod
    def about(
        cls, point: Linearisation, own: np.ndarray, offsets: np.ndarray, free: np.ndarray
    ) -> "Quadratic":
        """In the directions ``own``, at ``offsets`` from their prior's centre.

        The others that are ``free``, and the series' effects, are integrated out.
        """
        information, precision = point.curvature.complement, point.curvature.precision
        rest, sd = np.setdiff1d(free, own), precision[own] ** -0.5
        edge, gradient = information[own][:, rest], point.shared_gradient
        coupling = np.linalg.solve(information[rest][:, rest] + np.diag(precision[rest]), edge.T).T
        gradient = sd * (gradient[own] - coupling @ gradient[rest]) - offsets / sd
        information = information[own][:, own] - coupling @ edge.T
        return cls(offsets / sd, gradient, information * np.outer(sd, sd))

    def beliefs(self, ratios: np.ndarray, log_prior: np.ndarray) -> tuple[np.ndarray, float]:
        """That in each row of ``ratios`` of prior scales, and the log of their mean evidence."""
        joint = self.log_evidences(ratios) + log_prior - np.logaddexp.reduce(log_prior)
        if not np.isfinite(joint).any():
            return softmax(log_prior), 0.0
        return softmax(joint), float(np.logaddexp.reduce(joint))

    def log_evidences(self, ratios: np.ndarray) -> np.ndarray:
        """Each over that of the present scales.

        The data inform few directions. In those they act as readings y of the weights with unit
        noise, whose evidence is a Normal density.
        """
        ratios = np.vstack([ratios, np.ones(ratios.shape[1])])
        widest = ratios.max(axis=0)
        scaled = self.information * np.outer(widest, widest)
        tolerance = max(NEGLIGIBLE, 1e-15 * scaled.diagonal().max())
        factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=tolerance, lower=True)
        if rank == 0:
            return np.zeros(len(ratios) - 1)
        order, root = pivots - 1, np.tril(factor)[:, :rank]
        pull = lapack.dtrtrs(root[:rank], (widest * self.gradient)[order[:rank]], lower=True)[0]
        readings = root.T @ (self.weights / widest)[order] - pull
        root = np.column_stack([root, np.zeros(len(root))])
        products = (root[:, :, None] * root[:, None, :]).reshape(len(root), -1)
        bordered = ((ratios / widest)[:, order] ** 2 @ products).reshape(-1, rank + 1, rank + 1)
        bordered[:, np.arange(rank), np.arange(rank)] += 1
        # With the readings as a last row, one factorisation also whitens them.
        bordered[:, rank] = bordered[:, :, rank] = np.append(readings, 1e300)
        found = _log_densities(bordered)
        return found[:-1] - (found[-1] if np.isfinite(found[-1]) else 0)


def _log_densities(bordered: np.ndarray) -> np.ndarray:
    """Of the readings under each covariance, less a constant. One that is not sound gives -inf."""
    try:
        factors = np.linalg.cholesky(bordered)
    except np.linalg.LinAlgError:
        halves = np.array_split(bordered, 2) if len(bordered) > 1 else []
        return np.concatenate([_log_densities(half) for half in halves] or [np.array([-np.inf])])
    diagonals = factors.diagonal(axis1=1, axis2=2)[:, :-1]
    return -np.sum(factors[:, -1, :-1] ** 2, axis=1) / 2 - np.log(diagonals).sum(axis=1)


def relearn_scales(point: Linearisation) -> Relearned:
    """Each weight's prior, with its variance averaged over the candidates.

    Picking the best candidate would switch off any roughness that the data allow but do not
    demand, and the bands would be too narrow.
    """
    inputs, params, moved, log_gain = Relearned(point.inputs, dict(point.params))
    parts, where = assemble(point.objective.settings), site_positions(params)
    free = np.concatenate([np.zeros(0, int), *map(where.__getitem__, parts.curve_sites(inputs))])
    for prior in parts.hyperpriors(inputs):
        near = Quadratic.about(point, where[prior.site], params[prior.site], free)
        belief, gain = near.beliefs(prior.candidates / prior.scale, prior.log_prior)
        scale = np.sqrt(belief @ prior.candidates**2)
        inputs, log_gain = prior.applied(inputs, scale), log_gain + gain
        params[prior.site] = params[prior.site] * prior.scale / scale
        moved = max(moved, np.abs(np.log(scale / prior.scale)).max())
    return Relearned(inputs, params, moved, log_gain)
