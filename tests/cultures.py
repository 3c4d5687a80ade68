"""Cultures with known answers, as a plate reader sees them."""

import numpy as np
import pandas as pd

import binn_ppl as bp

HOURS = np.linspace(0, 24, 97)


def grown(rate=0.8, inoculum=0.01, lag=0.0, size=1.0, time=HOURS):
    return bp.laws.Logistic(rate, size).solution(np.maximum(time - lag, 0), inoculum)


def read_out(living, background=0.09, seed=0):
    return np.random.default_rng(seed).normal(background + living, 0.001 + 0.01 * living)


def table_of(wells, backgrounds=None):
    backgrounds = dict.fromkeys(wells, 0.09) | (backgrounds or {})
    columns = {k: read_out(x, backgrounds[k], seed) for seed, (k, x) in enumerate(wells.items())}
    return pd.DataFrame({"time": HOURS} | columns)


def holds(fit, name, truth, within, widest=None):
    """Whether the interval holds the truth and is narrow, and the estimate is ``within`` this."""
    row = fit.summary(level=0.99).loc[name]
    near = abs(row["estimate"] - truth) <= within and row["upper"] - row["lower"] <= (
        widest or 6 * within
    )
    return near and row["lower"] <= truth <= row["upper"]
