"""Awkward data: other units, few points, uneven starts, clipped zeros and outliers."""

from dataclasses import replace
from itertools import product

import numpy as np
from cases import CASES, TIMES, data_for, inside, levels_reached, rms
from harness import main, show, table

import binn_ppl as bp
from binn_ppl.datasets import Truth

ENDS = ["estimate", "lower", "upper"]


def units(first_seed: int) -> None:
    """the largest relative change of any result, once converted back"""

    def results(
        case: str, time_unit: float, unit: float, shift: float, shuffle: bool
    ) -> np.ndarray:
        data, levels = data_for(case, first_seed), levels_reached(CASES[case])
        if shuffle:
            data = data.select(np.random.default_rng(first_seed).permutation(len(data)))
        fit = bp.fit(bp.GrowthData(data.time * time_unit + shift, data.value * unit, data.series))
        summary = fit.summary()[ENDS]
        parts = [
            fit.trajectory(TIMES * time_unit + shift)[ENDS].to_dataarray() / unit,
            fit.growth_law(levels * unit)[ENDS].to_dataarray() * time_unit,
            fit.noise_sd(levels * unit)[ENDS].to_dataarray() / unit,
            summary.loc[["carrying_capacity", "initial_value"]] / unit,
            summary.loc["max_growth_rate"] * time_unit,
            (summary.loc["inflection_time"] - shift) / time_unit,
            summary.loc["alpha"],
        ]
        return np.concatenate([np.ravel(part) for part in parts])

    changes = {
        "time x 1e-6, values x 1e9": (1e-6, 1e9, 0, False),
        "time x 1e9, values x 1e-6": (1e9, 1e-6, 0, False),
        "time + 1e6": (1, 1, 1e6, False),
        "rows shuffled": (1, 1, 0, True),
    }

    def measure(case: str) -> dict:
        base, row = results(case, 1, 1, 0, False), {}
        for name, change in changes.items():
            moved = results(case, *change)
            same_gaps = (np.isnan(moved) == np.isnan(base)).all()
            row[name] = np.nanmax(np.abs(moved / base - 1)) if same_gaps else np.inf
        return row

    show(table(measure, CASES).max())


def few_points(first_seed: int) -> None:
    """200 single curves of 8 to 15 points, from all the cases"""

    def measure(index: int) -> dict:
        truth = list(CASES.values())[index % len(CASES)]
        time = np.linspace(0, 100, 8 + index // len(CASES) % 8)
        fit = bp.fit(truth.sample(time, replicates=1, seed=first_seed + index))
        levels, alpha = truth.trajectory(time), fit.summary().loc["alpha"]
        curves = [fit.trajectory(), fit.growth_law(), fit.noise_sd(), fit.predict(time)]
        ratio = fit.noise_sd(levels)["estimate"].to_numpy() / truth.noise_sd(levels)
        return {
            "finite": float(all(np.isfinite(curve["draws"]).all() for curve in curves)),
            "converged": float("no_convergence" not in fit.flags),
            "sigma_ratio": np.exp(np.log(ratio).mean()),
            "lowest_sigma_ratio": ratio.min(),
            "alpha": alpha["estimate"],
            "alpha_cover": float(alpha["lower"] <= truth.alpha <= alpha["upper"]),
            "g_cover": inside(
                fit.growth_law(levels_reached(truth)), truth.growth_law(levels_reached(truth))
            ),
        }

    show(table(measure, range(200)).describe(percentiles=[0.05, 0.5]).drop(["count", "std"]))


def per_series(first_seed: int) -> None:
    """20 series whose starts vary threefold; 5 data sets for each case"""

    def measure(task: tuple[str, int]) -> dict:
        truth, generator = (
            CASES[task[0]],
            np.random.default_rng([task[1], list(CASES).index(task[0])]),
        )
        parts = [
            replace(truth, u0=u0).sample(replicates=1, seed=generator.integers(2**31))
            for u0 in np.geomspace(0.1, 0.3, 20)
        ]
        values = np.concatenate([part.value for part in parts])
        data = bp.GrowthData(np.tile(TIMES, 20), values, np.repeat(range(20), len(TIMES)))
        fit, pooled = bp.fit(data, start="per_series"), bp.fit(data, variation="none")
        levels = levels_reached(truth)
        law = truth.growth_law(levels)
        return {
            "case": task[0],
            "alpha_error": abs(fit.summary().at["alpha", "estimate"] - truth.alpha),
            "g_error": rms(fit.growth_law(levels)["estimate"].to_numpy() - law) / law.max(),
            "pooled_alpha_error": abs(pooled.summary().at["alpha", "estimate"] - truth.alpha),
            "pooled_warns": float("series_differ" in pooled.flags),
        }

    rows = table(measure, product(CASES, range(first_seed, first_seed + 5)))
    show(rows.groupby("case", sort=False).agg(["median", "max"]))
    show(rows.drop(columns="case").agg(["median", "mean", "max"]))


def censoring(first_seed: int) -> None:
    """alpha (truly 0) with 101 times, additive noise and clipped zeros; 20 data sets"""

    def measure(seed: int) -> dict:
        data = CASES["logistic, additive"].sample(np.linspace(0, 100, 101), seed=seed)
        fits = {name: bp.fit(data, distribution=name) for name in ("normal", "censored")}
        return {name: fit.summary().at["alpha", "estimate"] for name, fit in fits.items()}

    show(table(measure, range(first_seed, first_seed + 20)).agg(["mean", "std"]))


def outliers(first_seed: int) -> None:
    """median mechanistic error with 5% of values replaced by uniform ones up to 20; 10 data sets"""

    def error(truth: Truth, data: bp.GrowthData, distribution: str) -> float:
        fit = bp.fit(data, distribution=distribution, draws=50)
        return rms(fit.simulate(TIMES)["estimate"].to_numpy() - truth.trajectory(TIMES))

    def measure(task: tuple[str, int]) -> dict:
        truth, clean, generator = CASES[task[0]], data_for(*task), np.random.default_rng(task[1])
        values = clean.value.copy()
        values[generator.choice(len(values), 13, replace=False)] = generator.uniform(0, 20, 13)
        dirty = bp.GrowthData(clean.time, values, clean.series)
        return {
            "case": task[0],
            "clean": error(truth, clean, "normal"),
            "student_t": error(truth, dirty, "student_t"),
            "normal": error(truth, dirty, "normal"),
        }

    medians = (
        table(measure, product(CASES, range(first_seed, first_seed + 10)))
        .groupby("case", sort=False)
        .median()
    )
    show(medians[["student_t", "normal"]].div(medians["clean"], axis=0))


if __name__ == "__main__":
    main(units, few_points, per_series, censoring, outliers)
