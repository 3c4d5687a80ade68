"""Posteriors of a few parameters, for densities that NumPy evaluates at many points at once."""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax, stdtrit

LogDensity = Callable[[np.ndarray], np.ndarray]
_MOST_ROUNDS, _MOVES = 12, 12


def effective_share(weights: np.ndarray) -> float:
    return float(1 / np.sum(weights**2) / len(weights))


def _power(log_weights: np.ndarray, most: float, share: float) -> float:
    """The largest power of the weights, up to ``most``, that leaves this share of them in use."""
    while effective_share(softmax(most * log_weights)) < share:
        most *= 0.8
    return most


def resampled(weights: np.ndarray, count: int) -> np.ndarray:
    """Positions, each as often as its weight asks."""
    return np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)


def quadrature(
    log_density: LogDensity, mean: np.ndarray, sd: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights, by adaptive importance sampling from these quasi-random ``uniforms``."""
    scores, root = stdtrit(4, uniforms), np.diag(sd)
    log_proposal = -2.5 * np.log1p(scores**2 / 4).sum(axis=1)
    for done in range(_MOST_ROUNDS):
        points = mean + scores @ root.T
        log_weights = log_density(points) - log_proposal
        power = _power(log_weights, 1.0, 0.1)
        weights = softmax(power * log_weights)
        if done and power == 1:
            break
        mean = weights @ points
        root = np.linalg.cholesky(np.cov(points.T, aweights=weights))
    return points, weights


def _standard_normal(points: np.ndarray) -> np.ndarray:
    return -np.sum(points**2, axis=1) / 2


def tempered(
    log_likelihood: LogDensity,
    points: np.ndarray,
    random: np.random.Generator,
    log_prior: LogDensity = _standard_normal,
    stages: int = 1000,
) -> np.ndarray | None:
    """From ``points`` of the prior to the posterior, by sequential Monte Carlo; or None.

    Each step is the difference of two other particles, so it follows ridges and jumps modes.
    """
    (count, _), left, own = points.shape, 1.0, log_likelihood(points)
    for _ in range(stages * np.isfinite(own).any()):
        power = _power(own, left, np.isfinite(own).mean() / 2)
        kept, left = resampled(softmax(power * own), count), left - power
        points, own = points[kept], own[kept]
        for _ in range(_MOVES * (1 if left else 3)):
            apart = points[random.permutation(count)] - points[random.permutation(count)]
            moving = random.random(points.shape) < random.choice([0.4, 1])
            tried = points + apart * moving * np.exp(-3 * random.random((count, 1)) ** 2)
            theirs = log_likelihood(tried)
            gain = (1 - left) * (theirs - own) + log_prior(tried) - log_prior(points)
            taken = gain > -random.exponential(size=count)
            points[taken], own[taken] = tried[taken], theirs[taken]
        if not left:
            return points
    return None
