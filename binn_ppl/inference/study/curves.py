"""A curve through the responses, which have their own errors and share a scatter about it."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.special import softmax

from binn_ppl.inference.posterior.particles import resampled, tempered
from binn_ppl.models.part import required
from binn_ppl.models.responses import Constants, Points

DRAWS = 2000


def _scatter(score: np.ndarray | float, points: Points) -> np.ndarray:
    return points.height * np.exp(1.5 * score - 4.5)


def fit_form(
    form: Callable, points: Points, grid: np.ndarray, random: np.random.Generator
) -> tuple[Constants, np.ndarray]:
    """Draws of the constants and of ``scatter``, and of the curve on the ``grid``."""
    variances, axes = np.linalg.eigh(points.covariance)

    def log_likelihood(scores: np.ndarray) -> np.ndarray:
        misses = (form(scores.T[..., None], points)[1](points.level) - points.value) @ axes
        total = variances + _scatter(scores[:, -1:], points) ** 2
        return -np.sum(misses**2 / total + np.log(total), axis=1) / 2

    scores = required(tempered(log_likelihood, random.standard_normal((DRAWS, 5)), random))
    constants, curve = form(scores.T[..., None], points)
    draws = {name: x[:, 0] for name, x in constants.items()}
    return draws | {"scatter": _scatter(scores[:, -1], points)}, curve(grid)


def fit_smooth(points: Points, grid: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draws of a Matérn process on a ``grid``, whose own spacing is the measure of distance."""
    places = np.linspace(0, 1, len(grid))
    places = np.concatenate([np.interp(points.level, grid, places), places])
    count, scores, options = len(points.level), np.linspace(-2, 2, 7), []
    for length, size, scatter in product(scores, repeat=3):
        apart = np.abs(places[:count, None] - places) * np.exp(1.2 - 0.8 * length)
        cross = points.height**2 * (1 + np.exp(2 * size - 1.5) * _matern(apart))
        noise = points.covariance + _scatter(scatter, points) ** 2 * np.eye(count)
        inverse = np.linalg.inv(cross[:, :count] + noise)
        misfit = points.value @ inverse @ points.value - np.linalg.slogdet(inverse)[1]
        odds = -(misfit + length**2 + size**2 + scatter**2) / 2
        options.append((odds, length, size, noise, inverse @ cross[:, count:]))
    chosen, curves = resampled(softmax([x[0] for x in options]), DRAWS), []
    for at, times in zip(*np.unique(chosen, return_counts=True), strict=True):
        _, length, size, noise, gain = options[at]
        apart = np.abs(places[:, None] - places) * np.exp(1.2 - 0.8 * length)
        prior = 1 + np.exp(2 * size - 1.5) * (_matern(apart) + 1e-9 * np.eye(len(places)))
        free, errors = (
            random.standard_normal((times, len(x))) @ np.linalg.cholesky(x).T
            for x in (points.height**2 * prior, noise)
        )
        curves.append(free[:, count:] + (points.value - free[:, :count] - errors) @ gain)
    return random.permutation(np.concatenate(curves))


def _matern(apart: np.ndarray) -> np.ndarray:
    return (1 + apart + apart**2 / 3) * np.exp(-apart)
