"""Process noise: whether the culture's wandering is told from the instrument's noise."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import dilutions
import numpy as np
import pandas as pd
from cases import inside
from experiments import log_uniform, random_law
from harness import main, show, table

import binn_ppl as bp

EXPERIMENTS, _SUBSTEPS = 50, 20


@dataclass
class Experiment:
    """A random law, noise law and design. ``s`` is per root e-folding time, up to ``most``."""

    seed: int
    series: int = 1
    most: float = 0.1

    def __post_init__(self) -> None:
        self.draw = draw = np.random.default_rng([self.seed, self.series, 22])
        self.law_name, self.shape = random_law(draw)
        self.rate, self.size = log_uniform(draw, 0.3, 1.8), draw.uniform(0.5, 1.5)
        self.inoculum, self.s = log_uniform(draw, 0.005, 0.05), draw.uniform(0, self.most)
        self.alpha = float(draw.choice([0, 0.5, 1]))
        # The noise at a third of the plateau is 0.5 to 4% of that level.
        self.sigma0 = log_uniform(draw, 0.005, 0.04) * (self.size / 3) ** (1 - self.alpha)
        end = (6 - np.log(self.inoculum)) / self.rate * draw.uniform(1.1, 1.8)
        readings = draw.integers(50, 201) if self.series == 1 else draw.integers(25, 81)
        self.time = np.linspace(0, end, readings)

    def law(self, size: np.ndarray) -> np.ndarray:
        return self.rate * self.shape(size / self.size)

    def data(self) -> bp.GrowthData:
        """By Heun's steps, far shorter than the time between readings."""
        draw, step = self.draw, self.time[1] / _SUBSTEPS
        # Replicates also differ in their start, rate and size.
        spreads = draw.uniform(0, [0.2, 0.05, 0.05]) * (self.series > 1)
        start, faster, larger = np.exp(draw.normal(0, spreads, (self.series, 3))).T
        path = [np.log(self.inoculum * self.size * start)]

        def rate(log_size: np.ndarray) -> np.ndarray:
            return faster * self.law(np.exp(log_size) / larger)

        for _ in range(_SUBSTEPS * (len(self.time) - 1)):
            now = path[-1]
            moved = now + draw.normal(0, self.s * np.sqrt(self.rate * step), self.series)
            path.append(moved + step * (rate(now) + rate(moved + step * rate(now))) / 2)
        size = np.exp(path[::_SUBSTEPS]).T.ravel()
        series = np.repeat(np.arange(self.series), len(self.time))
        value = draw.normal(size, self.sigma0 * size**self.alpha)
        return bp.GrowthData(np.tile(self.time, self.series), value, series)

    def scored(self) -> dict:
        fit = bp.fit(data := self.data())
        summary, levels = fit.summary(), np.linspace(*fit.support, 40)
        truths = {"process_sd": self.s * np.sqrt(self.rate), "alpha": self.alpha}
        return {
            "seed": self.seed,
            "series": self.series,
            "readings": "100 or more" if len(data) >= 100 else "fewer",
            "s": f"from {0.025 * (self.s // 0.025):.3f}",
            "true alpha": self.alpha,
            **{k: summary.at[k, "lower"] <= x <= summary.at[k, "upper"] for k, x in truths.items()},
            "sigma": inside(fit.noise_sd(levels), self.sigma0 * levels**self.alpha),
            "g": inside(fit.growth_law(levels), self.law(levels)),
            "claimed": summary.at["process_sd", "lower"] > 0,
            "decline": np.isfinite(summary.at["max_decline_rate", "estimate"]),
            "warned": bool(fit.flags),
            "alpha_error": abs(summary.at["alpha", "estimate"] - self.alpha),
        }


def report(rows: pd.DataFrame, *by: str) -> None:
    how = dict.fromkeys(rows.loc[:, "process_sd":"warned"], "mean") | {"alpha_error": "median"}
    for label in ([], *([name] for name in by)):
        show(rows.groupby(["series", *label]).agg(how))


def random_cultures(first_seed: int) -> None:
    """how often 95% intervals hold the truth, for one curve and for four replicates"""
    seeds = range(first_seed, first_seed + EXPERIMENTS)
    tasks = [Experiment(seed, series) for series in (1, 4) for seed in seeds]
    report(table(Experiment.scored, tasks), "readings", "s", "true alpha")


def without_any(first_seed: int) -> None:
    """how often process noise is claimed where there is none"""
    seeds = range(first_seed, first_seed + EXPERIMENTS)
    report(table(Experiment.scored, [Experiment(k, n, 0.0) for n in (1, 4) for k in seeds]))


def real_plates() -> dict[str, tuple[bp.GrowthData, str]]:
    """Each, with the label that like wells share."""
    tecan = bp.read(Path(os.environ["BINN_PPL_DATA"], "Tecan_210115.csv"), group="Strain")
    plates = {
        f"dilutions, {name}": (dilutions.plate(name), "condition")
        for name in ("tecan", "bioscreen")
    }
    return plates | {"Tecan_210115": (tecan, "Strain")}


def like_wells(_: int) -> None:
    """how often their intervals for alpha overlap, and how many growing wells warn"""
    rows = {}
    for name, (data, label) in real_plates().items():
        for share in (True, False):
            wells = bp.fit_groups(data, each=True, share=share, progress=False).summary()
            wells = wells[wells["status"] != "no growth"]
            agree = [
                a.alpha_lower <= b.alpha_upper and b.alpha_lower <= a.alpha_upper
                for _, like in wells.groupby(label)
                for a, b in combinations(like.itertuples(), 2)
            ]
            rows[name, share] = {
                "wells": len(wells),
                "agree": np.mean(agree),
                "warned": np.mean(wells["status"] != "ok"),
                "wander": np.mean(wells["process_sd_lower"] > 0),
                "alpha_low": wells["alpha"].quantile(0.05),
                "alpha_high": wells["alpha"].quantile(0.95),
            }
    show(pd.DataFrame(rows).T.rename_axis(["plate", "share"]))


def cost(first_seed: int) -> None:
    """warm times, as ratios; run it on an idle machine"""

    def seconds(job: Callable, data: bp.GrowthData, **settings: object) -> float:
        # A part of a plate compiles all that the whole needs.
        job(data.select(np.isin(data.series, data.series_names[::6])), **settings).summary()
        began = time.perf_counter()
        job(data, **settings).summary()
        return time.perf_counter() - began

    times = np.zeros(2)
    for experiment in map(Experiment, range(first_seed, first_seed + 3)):
        for column, count in enumerate((200, 2000)):
            experiment.time = np.linspace(0, experiment.time[-1], count)
            times[column] += seconds(bp.fit, experiment.data(), process_noise="learned")
    rows = {"2,000 readings, over 200": times[1] / times[0]}
    for name, (data, _) in real_plates().items():
        auto, none = (
            seconds(bp.fit_groups, data, each=True, progress=False, process_noise=x)
            for x in ("auto", "none")
        )
        rows[f"{name}, over the same without"] = auto / none
    show(pd.Series(rows))


if __name__ == "__main__":
    main(random_cultures, without_any, like_wells, cost)
