"""A reporter's amount as the sum of what the cells have made: dR/dt = p(t) u(t).

The production rate p is a P-spline, whose smoothness is integrated over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, make_interp_spline
from scipy.optimize import minimize
from scipy.special import softmax

from binn_ppl.inference.posterior.particles import resampled

_WEIGHTS = 20
_KNOTS = np.arange(-3, _WEIGHTS + 1) / (_WEIGHTS - 3)
_STEPS = np.diff(np.eye(_WEIGHTS + 1)[1:], axis=0)
_STIFFNESSES = np.exp(np.arange(-20.0, 6))


class Signal(NamedTuple):
    """One series' readings of a channel, and its fitted size on a fine grid."""

    time: np.ndarray
    reading: np.ndarray
    grid: np.ndarray
    size: np.ndarray


class NoiseLaw(NamedTuple):
    """sigma = hypot(floor, sigma0 |reading|^alpha)."""

    sigma0: float
    alpha: float
    floor: float

    def sd(self, level: np.ndarray) -> np.ndarray:
        return np.hypot(self.floor, self.sigma0 * np.abs(level) ** self.alpha)


class Production:
    """The posterior of p, given the ``light`` at the signal's times and its SD."""

    def __init__(self, signal: Signal, light: np.ndarray, sd: np.ndarray) -> None:
        grid, size = signal.grid, signal.size
        # Knots crowd where the culture changes, in its size or in the log of it.
        paces = np.abs(np.diff([grid, size, np.log(size + size.max() / 50)])) + 1e-300
        progress = np.append(0, np.cumsum(np.mean(paces / paces.sum(axis=1)[:, None], axis=0)))
        basis = BSpline.design_matrix(progress.clip(0, 1), _KNOTS, 3).toarray()
        self.rates = np.column_stack([0 * grid, basis]) / np.trapezoid(size, grid)
        self.amounts = cumulative_trapezoid(self.rates * size[:, None], grid, axis=0, initial=0)
        self.amounts[:, 0] = 1
        design = make_interp_spline(grid, self.amounts, 1)(signal.time) / sd[:, None]
        products, pull = design.T @ design, design.T @ (light / sd)
        penalty = products[0, 0] * (_STEPS.T @ _STEPS)
        precision = products + _STIFFNESSES[:, None, None] * penalty
        self.roots = np.linalg.inv(np.linalg.cholesky(precision))
        pulls = self.roots @ pull
        self.means = np.einsum("kji,kj->ki", self.roots, pulls)
        volumes = np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        misfits = np.sum((self.means @ design.T - light / sd) ** 2, axis=1)
        misfits += _STIFFNESSES * np.sum(self.means @ penalty * self.means, axis=1)
        self.weights = softmax(volumes + (len(_STEPS) * np.log(_STIFFNESSES) - misfits) / 2)
        self.amount = self.amounts @ (self.weights @ self.means)
        self.misses = light - sd * (design @ (self.weights @ self.means))
        self.leverage = np.sum((self.roots[self.weights.argmax()] @ design.T) ** 2, axis=0)

    def draws(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Of the amount and of p, on the signal's grid."""
        at = random.permutation(resampled(self.weights, count))
        scores = random.standard_normal((count, 1, _WEIGHTS + 1))
        weights = self.means[at] + (scores @ self.roots[at])[:, 0]
        return weights @ self.amounts.T, weights @ self.rates.T


def learned_noise(signals: Sequence[Signal]) -> tuple[NoiseLaw, list[np.ndarray]]:
    """The channel's noise law, and each signal's SDs under it."""
    unit = max(np.median([np.abs(x.reading).max() for x in signals]), 1e-100)
    sds = [np.full(len(x.time), np.diff(x.reading, 2).std() / 3 + 1e-6 * unit) for x in signals]
    for _ in range(3):
        each = [Production(x, x.reading, sd) for x, sd in zip(signals, sds, strict=True)]
        levels = [x.reading - own.misses for x, own in zip(signals, each, strict=True)]
        misses = np.concatenate([x.misses / np.sqrt(1.001 - x.leverage) for x in each])
        sigma0, alpha, floor = _noise_law(np.concatenate(levels) / unit, misses / unit)
        law = NoiseLaw(sigma0 * unit ** (1 - alpha), alpha, floor * unit)
        sds = [law.sd(level) for level in levels]
    return law, sds


def _noise_law(level: np.ndarray, misses: np.ndarray) -> NoiseLaw:
    """By Student's likelihood, so that a bubble does not set it."""

    def law(x: np.ndarray) -> NoiseLaw:
        return NoiseLaw(float(np.exp(x[0])), float(x[1]), float(np.exp(x[2])))

    def loss(x: np.ndarray) -> float:
        sd = law(x).sd(level)
        return float(np.mean(np.log(sd) + 15.5 * np.log1p((misses / sd) ** 2 / 30)))

    start = np.log(misses.std() + 1e-6)
    return law(minimize(loss, [start, 0.7, start - 2], bounds=[(-14, 2), (0, 2), (-14, 2)]).x)
