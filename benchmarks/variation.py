"""Series that differ: synthetic populations, real replicates split in halves, and the cost."""

import os
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from cases import inside
from harness import main, show, table

import binn_ppl as bp
from binn_ppl.laws import Gompertz, GrowthLaw, Logistic, Richards

TIMES, START = np.linspace(0, 20, 26), 0.01
LAWS = {
    "logistic": Logistic(0.7, 1.0),
    "Gompertz": Gompertz(0.3, 1.0),
    "Richards": Richards(0.5, 1.0, 2.0),
}
NOISES = {"additive": (0.005, 0.0), "intermediate": (0.03, 0.5), "multiplicative": (0.08, 1.0)}
# The SDs of the logs of start, rate and size.
SPREADS = np.array([0.25, 0.10, 0.12])
DATA_SETS, SPLITS = 5, 6


def population(
    law: GrowthLaw,
    noise: tuple[float, float],
    count: int,
    draw: np.random.Generator,
    times: np.ndarray = TIMES,
    offset: float = 0.0,
) -> bp.GrowthData:
    levels = offset + np.concatenate(
        [
            replace(law, r=law.r * rate, K=size).solution(times, START * start)
            for start, rate, size in np.exp(draw.normal(0, SPREADS, (count, 3)))
        ]
    )
    values = draw.normal(levels, noise[0] * levels ** noise[1])
    return bp.GrowthData(np.tile(times, count), values, np.repeat(np.arange(count), len(times)))


def populations(first_seed: int) -> None:
    """how often 95% intervals hold the truth, for three laws and three kinds of noise"""

    def measure(task: tuple) -> dict:
        count, name, kind, seed = task
        law, noise = LAWS[name], NOISES[kind]
        draw = np.random.default_rng(
            [seed, count, list(LAWS).index(name), list(NOISES).index(kind)]
        )
        fit = bp.fit(population(law, noise, count, draw))
        summary, fresh = fit.summary(), population(law, noise, 100, draw).value
        truths = {
            "alpha": noise[1],
            "sigma0": noise[0],
            "carrying_capacity": 1.0,
            "max_growth_rate": float(law.rate(START)),
        }
        spreads = fit.variation().iloc[:3]
        return {
            "series": count,
            "law": name,
            "noise": kind,
            "alpha_error": abs(summary.at["alpha", "estimate"] - noise[1]),
            **{
                k: float(summary.at[k, "lower"] <= x <= summary.at[k, "upper"])
                for k, x in truths.items()
            },
            "spreads": np.mean((spreads["lower"] <= SPREADS) & (spreads["upper"] >= SPREADS)),
            "new_series": inside(fit.predict(TIMES), fresh.reshape(-1, len(TIMES))),
            "warned": float(bool(fit.flags)),
        }

    seeds = range(first_seed, first_seed + DATA_SETS)
    rows = table(measure, product((3, 8, 30), LAWS, NOISES, seeds))
    how = dict.fromkeys(rows.columns[3:], "mean") | {"alpha_error": "median"}
    for column in ("series", "law", "noise"):
        show(rows.groupby(column, sort=False).agg(how))


def pairs(first_seed: int) -> None:
    """how often the interval of the typical K holds it, from only two replicates"""

    def measure(seed: int) -> dict:
        draw = np.random.default_rng([seed, 2])
        law, noise = (list(x.values())[draw.integers(3)] for x in (LAWS, NOISES))
        row = bp.fit(population(law, noise, 2, draw)).summary().loc["carrying_capacity"]
        return {"held": row["lower"] <= 1 <= row["upper"], "width": row["upper"] - row["lower"]}

    show(
        table(measure, range(first_seed, first_seed + 100)).agg({"held": "mean", "width": "median"})
    )


def sparse(first_seed: int) -> None:
    """the largest rate from nine noisy times, with a background as large as the inoculum"""
    times, noise = np.linspace(0, 10, 9), (0.06, 0.7)
    cases = {"none": (0.0, "auto"), "unknown": (START, "auto"), "given": (START, START)}

    def measure(task: tuple) -> dict:
        case, name, count, seed = task
        (offset, baseline), law = cases[case], LAWS[name]
        draw = np.random.default_rng([seed, count, list(LAWS).index(name)])
        fit = bp.fit(population(law, noise, count, draw, times, offset), baseline=baseline)
        rate, truth = fit.summary().loc["max_growth_rate"], float(law.rate(START))
        return {
            "background": case,
            "bias": rate["estimate"] / truth - 1,
            "held": float(rate["lower"] <= truth <= rate["upper"]),
            "warned": float(bool(fit.flags)),
        }

    seeds = range(first_seed, first_seed + DATA_SETS)
    rows = table(measure, product(cases, LAWS, (4, 20), seeds))
    how = {"bias": "median", "held": "mean", "warned": "mean"}
    show(rows.groupby("background", sort=False).agg(how))


def real_replicates() -> dict[str, tuple[bp.GrowthData, int]]:
    """Each data set, grouped by condition, and the number of series in a half."""
    folder = Path(os.environ["BINN_PPL_DATA"])
    tecan = bp.read(folder / "Tecan_210115.csv", group="Strain", where={"Strain": ["G", "R", "RG"]})
    lung = bp.read(folder / "lung_vol_data.txt")
    return {
        "Tecan wells": (tecan, 4),
        "lung tumours": (lung, 8),
        "soybeans": (bp.read(folder / "Soybean.csv", group="Variety"), 6),
        "orange trees": (bp.read(folder / "Orange.csv"), 2),
    }


def split_halves(first_seed: int) -> None:
    """how often two disjoint sets of real replicates agree within their 95% bands"""
    sets = real_replicates()

    def agreement(first: bp.Fit, second: bp.Fit, curve: str, grid: np.ndarray) -> np.ndarray:
        """The differences in standard errors, each of which is a band's width over 3.92."""
        a, b = (getattr(fit, curve)(grid) for fit in (first, second))
        error = np.hypot(a["upper"] - a["lower"], b["upper"] - b["lower"]) / 3.92
        return np.abs((a["estimate"] - b["estimate"]) / error).to_numpy()

    def measure(task: tuple[str, int]) -> dict:
        (data, half), draw = sets[task[0]], np.random.default_rng(task[1])
        for labels in data.groups.values():
            data = data.select(labels == draw.choice(np.unique(labels)))
        picked = draw.permutation(data.series_names)[: 2 * half].reshape(2, half)
        fits = [bp.fit(data.select(np.isin(data.series, names))) for names in picked]
        times = max(f.data.time.min() for f in fits), min(f.data.time.max() for f in fits)
        levels = max(f.support[0] for f in fits), min(f.support[1] for f in fits)
        curves = agreement(*fits, "trajectory", np.linspace(*times, 30))
        laws = agreement(*fits, "growth_law", np.linspace(*levels, 30))
        return {
            "data": task[0],
            "curves_agree": np.mean(curves < 1.96),
            "laws_agree": np.mean(laws < 1.96),
            "curves_z": np.median(curves),
            "laws_z": np.median(laws),
        }

    # The small sets are quick to fit, and their halves vary most.
    counts = {name: SPLITS * (5 if len(data) < 200 else 1) for name, (data, _) in sets.items()}
    rows = table(measure, [(name, first_seed + k) for name in sets for k in range(counts[name])])
    how = {name: "mean" if "agree" in name else "median" for name in rows.columns[1:]}
    result = rows.groupby("data", sort=False).agg(how)
    result.loc["mean"] = result.mean()
    show(result)


if __name__ == "__main__":
    main(populations, pairs, sparse, split_halves)
