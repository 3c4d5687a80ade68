"""Whether 95% bands hold readings that come after the fit's data, beside a logistic fit's."""

import os
from collections.abc import Iterator
from pathlib import Path

import dilutions
import numpy as np
import pandas as pd
from experiments import Experiment
from harness import main, show, table
from scipy.optimize import least_squares
from scipy.special import expit
from scipy.stats import t as student

import binn_ppl as bp

HOLDOUTS, CURVES, WELLS = (0.3, 0.5), 60, 8


def logistic_band(time: np.ndarray, value: np.ndarray, later: np.ndarray) -> np.ndarray:
    """By weighted least squares, with a background, a noise law and the constants' own doubt."""
    span, first, unit = np.ptp(time), time.min(), np.abs(value).max()
    x, y = (time - first) / span, value / unit

    def curve(p: np.ndarray, x: np.ndarray) -> np.ndarray:
        return p[3] + np.exp(p[0]) * expit(np.exp(p[1]) * (x - p[2]))

    # A vague prior keeps a curve with no plateau in sight from a singular fit.
    def misses(p: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return np.append((curve(p, x) - y) / sd, (p - [0, 2, 0.5, 0]) / [2, 2, 3, 0.5])

    starts = [[0, np.log(rate), middle, y.min()] for rate in (4, 20) for middle in (0.3, 0.9)]
    best = min((least_squares(misses, p, args=(0.03,)) for p in starts), key=lambda fit: fit.cost)
    spare = max(len(x) - 6, 2)
    for _ in range(3):
        level, off = np.abs(curve(best.x, x)) + 0.01, curve(best.x, x) - y
        alpha = np.clip(np.polyfit(np.log(level), np.log(np.abs(off) + 1e-4), 1)[0], 0, 1)
        sigma0 = np.sqrt(np.sum((off / level**alpha) ** 2) / spare) + 1e-4
        best = least_squares(misses, best.x, args=(sigma0 * level**alpha,))
    draw = np.random.default_rng(0)
    draws = draw.multivariate_normal(best.x, np.linalg.inv(best.jac.T @ best.jac), 2000)
    level = curve(draws.T[..., None], (later - first) / span)
    noise = student.rvs(spare, size=level.shape, random_state=draw)
    return unit * np.quantile(
        level + sigma0 * (abs(level) + 0.01) ** alpha * noise, [0.025, 0.975], 0
    )


def interval_score(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """Gneiting and Raftery's: the width, and forty times any miss."""
    return np.mean(
        upper - lower + 40 * (np.clip(lower - value, 0, None) + np.clip(value - upper, 0, None))
    )


def scored(task: tuple[str, bp.GrowthData, dict, float]) -> dict:
    """Scores are shares of the range of all the readings."""
    name, data, settings, holdout = task
    later = bp.fit(data, **settings).validate(holdout)
    early = data.time < later["time"].min()
    band = logistic_band(data.time[early], data.value[early], later["time"].to_numpy())
    value, height = later["value"].to_numpy(), np.ptp(data.value)
    return {
        "data": name,
        "holdout": holdout,
        "held": later["held"].mean(),
        "too_low": np.mean(value > later["upper"]),
        "width": np.median(later["upper"] - later["lower"]) / height,
        "score": interval_score(value, later["lower"], later["upper"]) / height,
        "logistic_held": np.mean((band[0] <= value) & (value <= band[1])),
        "logistic_score": interval_score(value, *band) / height,
    }


def report(cases: list[tuple[str, bp.GrowthData, dict]]) -> None:
    rows = table(scored, [(*case, holdout) for case in cases for holdout in HOLDOUTS])
    rows["beats_logistic"] = rows["score"] < rows["logistic_score"]
    show(rows.drop(columns="data").groupby("holdout").mean())
    show(rows.groupby("holdout")[["width", "score", "logistic_score"]].median())
    by_data = rows.groupby(["data", "holdout"])[
        ["held", "too_low", "width", "score", "logistic_score"]
    ]
    show(by_data.mean().unstack().round(2))


def random_laws(first_seed: int) -> None:
    """lone wells of experiments that are drawn at random"""
    cases = []
    for experiment in map(Experiment, range(first_seed, first_seed + CURVES)):
        value = experiment.read(experiment.culture()[0], experiment.background)
        cases.append((experiment.law_name, bp.GrowthData(experiment.time, value), {}))
    report(cases)


def real_cases(draw: np.random.Generator) -> Iterator[tuple[str, bp.GrowthData, dict]]:
    folder = Path(os.environ["BINN_PPL_DATA"])
    names = "Tecan_210115.csv Rep1.csv CD2015_PM1-2.asc 2020-06-22-R1.asc ecoli_sample.csv"
    plates = {
        x: bp.read(folder / x) for x in [*names.split(), "2-FMA_toxicity.csv", "bactgrowth.txt"]
    }
    burden = folder / "burden_exp057"
    plates[burden.name] = bp.read(burden, plate_map=burden / "exp057.metadata.csv", channel="OD660")
    plates |= {f"dilutions_{name}": dilutions.plate(name) for name in dilutions.RATES}
    for name, plate in plates.items():
        rises = pd.Series(plate.value).groupby(plate.series).agg(np.ptp)
        for well in draw.permutation(rises.index[rises > 0.2 * rises.max()])[:WELLS]:
            own = plate.select(plate.series == well)
            yield name, bp.GrowthData(own.time, own.value), {}
    for variety, year in [(x, y) for x in "FP" for y in (1988, 1989, 1990)]:
        where = {"Variety": variety, "Year": year}
        yield "Soybean.csv", bp.read(folder / "Soybean.csv", where=where), {}
    for name in ("Orange.csv", "lung_vol_data.txt"):
        yield name, bp.read(folder / name), {}
    yield "growth_salmonella.csv", bp.read(folder / "growth_salmonella.csv", log=10), {}
    yield from (("coral_Data.xlsx", bp.datasets.coral_reef(site), {}) for site in (1, 3))
    census = {"process_noise": "learned", "distribution": "lognormal", "noise": "multiplicative"}
    yield from ((x, bp.read(folder / x, events=[]), census) for x in ("redstart.csv", "nutria.csv"))


def real_curves(first_seed: int) -> None:
    """eight wells of each plate, drawn at random, and the other public growth curves"""
    report(list(real_cases(np.random.default_rng(first_seed))))


if __name__ == "__main__":
    main(random_laws, real_curves)
