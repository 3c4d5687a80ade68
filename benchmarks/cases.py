"""The known truths on which accuracy and calibration are measured, and their references."""

from dataclasses import fields, replace

import numpy as np
import xarray as xr
from scipy.optimize import minimize

import binn_ppl as bp
from binn_ppl.datasets import PAPER_EXAMPLES, Truth
from binn_ppl.laws import GrowthLaw

TIMES = np.linspace(0, 100, 26)


class WeakAllee(GrowthLaw):
    def rate(self, u: np.ndarray) -> np.ndarray:
        return 0.2 * (1 - u / 10) * (u + 2.5) / 10


class Dip(GrowthLaw):
    def rate(self, u: np.ndarray) -> np.ndarray:
        return 0.11 * (1 - u / 10) * (1 - 0.6 * np.exp(-(((u - 4) / 1.2) ** 2)))


class TwoPhases(GrowthLaw):
    def rate(self, u: np.ndarray) -> np.ndarray:
        return (0.055 + 0.085 / (1 + (u / 2) ** 4)) * (1 - u / 10)


CLASSICAL = {
    "logistic, additive": PAPER_EXAMPLES["logistic"],
    "Gompertz, intermediate": PAPER_EXAMPLES["gompertz"],
    "Richards, multiplicative": PAPER_EXAMPLES["richards"],
    "logistic, multiplicative": replace(PAPER_EXAMPLES["logistic"], sigma0=0.2, alpha=1.0),
    "Gompertz, multiplicative": replace(PAPER_EXAMPLES["gompertz"], sigma0=0.2, alpha=1.0),
}
OTHER = {
    "weak Allee, multiplicative": Truth(WeakAllee(), sigma0=0.1, alpha=1.0),
    "dip, intermediate": Truth(Dip(), sigma0=0.1, alpha=0.5),
    "two phases, multiplicative": Truth(TwoPhases(), sigma0=0.1, alpha=1.0),
}
CASES = CLASSICAL | OTHER


def data_for(case: str, seed: int) -> bp.GrowthData:
    """A data set whose noise is independent of every other case's."""
    return CASES[case].sample(seed=100 * seed + list(CASES).index(case))


def levels_reached(truth: Truth) -> np.ndarray:
    """An even grid over the whole range that the true curve passes through."""
    return np.linspace(truth.u0, truth.trajectory(TIMES).max(), 50)


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def true_formula_error(truth: Truth, data: bp.GrowthData) -> float:
    """The mechanistic error of maximum likelihood with the true formula, started at the truth."""
    law = type(truth.law)

    def curve(x: np.ndarray, time: np.ndarray) -> np.ndarray:
        return law(*np.exp(x[3:])).solution(time, np.exp(x[2]))

    def loss(x: np.ndarray) -> float:
        level = curve(x, data.time)
        sd = np.exp(x[0]) * level ** x[1]
        return np.sum(((data.value - level) / sd) ** 2 / 2 + np.log(sd))

    known = [truth.u0, *(getattr(truth.law, field.name) for field in fields(truth.law))]
    start = [np.log(truth.sigma0), truth.alpha, *np.log(known)]
    options = {"xatol": 1e-6, "fatol": 1e-8, "maxfev": 20_000}
    best = minimize(loss, start, method="Nelder-Mead", options=options).x
    return rms(curve(best, TIMES) - truth.trajectory(TIMES))


def inside(band: xr.Dataset, values: np.ndarray) -> float:
    """The share of ``values`` that a band holds."""
    return float(
        np.mean((band["lower"].to_numpy() <= values) & (values <= band["upper"].to_numpy()))
    )
