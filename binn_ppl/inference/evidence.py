"""Weighing candidate priors by their Laplace evidence: for the law's roughness, and the loss's."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import logsumexp, softmax

from binn_ppl.inference.marquardt import Minimum
from binn_ppl.inference.objective import site_positions
from binn_ppl.models.decline import LOSS_LOG_PRIOR, LOSS_SCALES, STEADY_SCALE
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.multiscale import SKIP_WEIGHTS
from binn_ppl.models.part import Params, required
from binn_ppl.models.prior import CANDIDATE_LOG_PRIOR, CANDIDATE_SCALES, SKIP_SCALE

# Keeps a weight that is switched off within reach of the next round's evidence.
_LEAST_BELIEF = 1e-3
# The sites that shape the curve. Each has a standard Normal prior.
READOUT_SITES = ("baseline_gap", "loss_weights", "loss_onset", "doomed")
CURVE_SITES = ("g_weights", "anchor", *READOUT_SITES)
# A direction with less information than this, under the widest candidate, changes no evidence.
_NEGLIGIBLE = 1e-6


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
    moved: float
    log_gain: float


class Quadratic(NamedTuple):
    """The data's part of the loss near ``weights``, with one site's rows first."""

    weights: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    @classmethod
    def about(cls, minimum: Minimum, first: str) -> "Quadratic":
        where = site_positions(minimum.params)
        names = dict.fromkeys(name for name in (first, *CURVE_SITES) if name in where)
        rows = np.concatenate([where[name] for name in names])
        point = minimum.point
        # The prior's part of the gradient is the weights themselves.
        weights, gradient = point.position[rows], point.uncentred_gradient
        information, whole = point.curvature.information, point.curvature.expected
        if whole.blocks is not None:
            # The series' own sites follow the shared ones, to wherever is best for them.
            count = len(information)
            information = information + whole.reduced - whole.corner
            gradient = gradient[:count] - gradient[count:] @ whole.coupling.reshape(-1, count)
        return cls(weights, gradient[rows] - weights, information[np.ix_(rows, rows)])

    def widened(self, ratios: np.ndarray) -> np.ndarray:
        """Ratios of prior scales for the first rows, with ones for the others."""
        others = np.ones((*ratios.shape[:-1], len(self.weights) - ratios.shape[-1]))
        return np.concatenate([ratios, others], axis=-1)

    def log_evidences(self, ratios: np.ndarray) -> np.ndarray:
        """For each row of ``ratios`` of prior scales, the log evidence over that of the present.

        The data inform few directions. In those they act as readings y of the weights with unit
        noise, whose evidence is a Normal density.
        """
        ratios = self.widened(np.vstack([ratios, np.ones(ratios.shape[1])]))
        widest = ratios.max(axis=0)
        scaled = self.information * np.outer(widest, widest)
        tolerance = max(_NEGLIGIBLE, 1e-15 * scaled.diagonal().max())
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


def relearn(minimum: Minimum, inputs: Inputs, rate: float) -> Relearned:
    """Each weight's prior, with its variance averaged over the candidates.

    Picking the best candidate would switch off any roughness that the data allow but do not
    demand, and the bands would be too narrow. ``minimum`` was found under ``inputs``.
    """
    frame, loss = required(inputs.frame), inputs.loss
    scale, log_gain = _law_scale(minimum, np.asarray(frame.weight_scale), rate)
    shrinking = {"g_weights": frame.weight_scale / scale}
    inputs = inputs._replace(frame=frame._replace(weight_scale=scale))
    if loss is not None and loss.weight_scale.any():
        candidates = loss.weight_scale[0] / STEADY_SCALE * LOSS_SCALES
        near = Quadratic.about(minimum, "loss_weights")
        belief, gain = weigh_candidates(
            near, np.asarray(candidates / loss.weight_scale), LOSS_LOG_PRIOR
        )
        if belief is not None:
            scale = np.sqrt(belief @ candidates**2)
            shrinking["loss_weights"], log_gain = loss.weight_scale / scale, log_gain + gain
            inputs = inputs._replace(loss=loss._replace(weight_scale=scale))
    params = {name: x * shrinking.get(name, 1) for name, x in minimum.params.items()}
    moved = max(np.abs(np.log(ratio)).max() for ratio in shrinking.values())
    return Relearned(inputs, params, moved, log_gain)


def weigh_candidates(
    near: Quadratic, ratios: np.ndarray, log_prior: np.ndarray
) -> tuple[np.ndarray | None, float]:
    """The belief in each candidate, and the log of their mean evidence."""
    if not np.isfinite(near.information).all():
        return None, 0.0
    joint = near.log_evidences(ratios) + log_prior - logsumexp(log_prior)
    return (softmax(joint), float(logsumexp(joint))) if np.isfinite(joint).any() else (None, 0.0)


def _law_scale(minimum: Minimum, scale: np.ndarray, rate: float) -> tuple[np.ndarray, float]:
    near = Quadratic.about(minimum, "g_weights")
    belief, log_gain = weigh_candidates(near, rate * CANDIDATE_SCALES / scale, CANDIDATE_LOG_PRIOR)
    if belief is None:
        return scale, 0.0
    averaged = rate * np.sqrt(belief @ CANDIDATE_SCALES**2)

    # A skip weight is on or off, and any share of its wide prior would leave it fully on. It gets
    # the prior that shrinks it by the belief that it is off, as averaging the two fits would.
    skips = slice(1, SKIP_WEIGHTS)
    on = np.clip(belief @ (CANDIDATE_SCALES[:, skips] == SKIP_SCALE), _LEAST_BELIEF, 1)
    averaged[skips] = rate * SKIP_SCALE
    ratio = near.widened(averaged / scale)
    variance = np.linalg.inv(near.information * np.outer(ratio, ratio) + np.eye(len(ratio)))
    left = np.clip(variance.diagonal()[skips], 1e-12, 1)
    averaged[skips] *= np.sqrt(on * left / (on * left + 1 - on))
    return averaged, log_gain
