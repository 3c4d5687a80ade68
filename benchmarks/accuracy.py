"""Accuracy and calibration on known truths: 12 data sets a case, 26 times x 10 replicates."""

from itertools import product

import numpy as np
from cases import CASES, CLASSICAL, TIMES, data_for, inside, levels_reached, rms, true_formula_error
from harness import main, show, table

import binn_ppl as bp

DATA_SETS = 12


def measure(case: str, seed: int, guide: str) -> dict:
    truth, data = CASES[case], data_for(case, seed)
    fit, levels = bp.fit(data, guide=guide, progress=False), levels_reached(truth)
    law, true_law, summary = fit.growth_law(levels), truth.growth_law(levels), fit.summary()
    fresh = truth.sample(replicates=200, seed=10**6 + seed).value.reshape(-1, len(TIMES))
    true_values = {
        "alpha": truth.alpha,
        "max_growth_rate": true_law.max(),
        "carrying_capacity": 10.0,
    }
    row = {
        "case": case,
        "g_error": rms(law["estimate"].to_numpy() - true_law) / true_law.max(),
        "g_cover": inside(law, true_law),
        "new_68": inside(fit.predict(TIMES, level=0.68), fresh),
        "new_95": inside(fit.predict(TIMES), fresh),
        "warned": bool(fit.warnings),
        "baseline_claimed": summary.at["baseline", "lower"] * summary.at["baseline", "upper"] > 0,
        "decline_claimed": np.isfinite(summary.at["max_decline_rate", "estimate"]),
        "variation_kept": fit.variation()["lower"].any(),
        "has_K": np.isfinite(summary.at["carrying_capacity", "estimate"]),
    }
    for name, value in true_values.items():
        lower, upper = summary.loc[name, ["lower", "upper"]]
        row[name] = float(lower <= value <= upper) if np.isfinite(lower) else np.nan
    if case in CLASSICAL and guide == "delta":
        row["error"] = rms(fit.simulate(TIMES)["estimate"].to_numpy() - truth.trajectory(TIMES))
        row["formula_error"] = true_formula_error(truth, data)
    return row


def report(first_seed: int, guide: str) -> None:
    tasks = product(CASES, range(first_seed, first_seed + DATA_SETS))
    rows = table(lambda task: measure(*task, guide), tasks)
    errors = [name for name in rows if name.endswith("error")]
    by_case = rows.groupby("case", sort=False)
    medians = by_case[errors].median()
    if "error" in medians:
        medians["ratio"] = medians["error"] / medians["formula_error"]
    show(medians)
    shares = by_case.mean().drop(columns=errors)
    shares.loc["all"] = rows[shares.columns].mean()
    show(shares)


def default(first_seed: int) -> None:
    """the MAP with Laplace bands"""
    report(first_seed, "delta")


def autonormal(first_seed: int) -> None:
    """guide='normal'"""
    report(first_seed, "normal")


if __name__ == "__main__":
    main(default, autonormal)
