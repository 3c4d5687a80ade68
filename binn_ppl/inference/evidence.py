"""Weighing the candidate priors of the law by their Laplace evidence."""

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from binn_ppl.inference.marquardt import Minimum
from binn_ppl.inference.objective import site_positions
from binn_ppl.models.multiscale import SKIP_WEIGHTS
from binn_ppl.models.prior import CANDIDATE_LOG_PRIOR, CANDIDATE_SCALES, SKIP_SCALE

# Keeps a weight that is switched off within reach of the next round's evidence.
_LEAST_BELIEF = 1e-3


def averaged_weight_scale(minimum: Minimum, scale: np.ndarray, rate: float) -> np.ndarray:
    """Each weight's prior standard deviation, with its variance averaged over the candidates.

    Picking the best candidate would switch off any roughness that the data allow but do not
    demand, and the bands would be too narrow. ``minimum`` was found under ``scale``.
    """
    where = site_positions(minimum.params)
    rows = np.concatenate([where["g_weights"], where["anchor"]])
    weights = minimum.point.position[rows]
    information = minimum.point.curvature.information[np.ix_(rows, rows)]
    # The prior is standard Normal, so its part of the gradient is the weights themselves.
    data_gradient = minimum.point.gradient[rows] - weights

    log_evidence = np.full(len(CANDIDATE_SCALES), -np.inf)
    for index, candidate in enumerate(rate * CANDIDATE_SCALES):
        ratio = np.concatenate([candidate / scale, np.ones(len(where["anchor"]))])
        factor, failed = lapack.dpotrf(information * np.outer(ratio, ratio) + np.eye(len(rows)))
        if not failed:
            gradient = ratio * data_gradient + weights / ratio
            gain = gradient @ lapack.dpotrs(factor, gradient)[0] - np.sum((weights / ratio) ** 2)
            log_evidence[index] = gain / 2 - np.log(np.diag(factor)).sum()
    if not np.isfinite(log_evidence).any():
        return scale
    belief = softmax(log_evidence + CANDIDATE_LOG_PRIOR)
    averaged = rate * np.sqrt(belief @ CANDIDATE_SCALES**2)

    # A skip weight is on or off, and any share of its wide prior would leave it fully on. It gets
    # the prior that shrinks it by the belief that it is off, as averaging the two fits would.
    skips = slice(1, SKIP_WEIGHTS)
    on = np.clip(belief @ (CANDIDATE_SCALES[:, skips] == SKIP_SCALE), _LEAST_BELIEF, 1)
    averaged[skips] = rate * SKIP_SCALE
    ratio = np.concatenate([averaged / scale, np.ones(len(where["anchor"]))])
    variance = np.diag(np.linalg.inv(information * np.outer(ratio, ratio) + np.eye(len(rows))))
    left = np.clip(variance[skips], 1e-12, 1)
    averaged[skips] *= np.sqrt(on * left / (on * left + 1 - on))
    return averaged
