"""The largest rate in whole experiments drawn at random: law, inoculum, lag, medium and noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from harness import main, show
from scipy.integrate import solve_ivp
from scipy.special import expit

import binn_ppl as bp

EXPERIMENTS, WELLS, BLANKS = 60, ("A1", "A2", "A3", "A4"), ("H1", "H2")


def log_uniform(draw: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(draw.uniform(np.log(low), np.log(high))))


def random_law(draw: np.random.Generator) -> tuple[str, Callable]:
    """Its name, and g over its top rate as a function of u / K. None is in the model's basis."""
    power, half = log_uniform(draw, 0.6, 3), log_uniform(draw, 0.05, 1)
    switch, second = draw.uniform(0.25, 0.6), draw.uniform(0.2, 0.6)
    laws = {
        "Richards": lambda x: 1 - x**power,
        "Monod": lambda x: (1 + half) * (1 - x) / (half + np.abs(1 - x)),
        "two phases": lambda x: (second + (1 - second) * expit((switch - x) / 0.04)) * (1 - x**3),
    }
    return list(laws.items())[draw.integers(len(laws))]


@dataclass
class Experiment:
    """Like wells on one medium. Their backgrounds and inocula differ a little."""

    seed: int

    def __post_init__(self) -> None:
        self.draw = draw = np.random.default_rng([self.seed, 21])
        self.law_name, self.law = random_law(draw)
        self.rate, self.size = log_uniform(draw, 0.3, 1.8), draw.uniform(0.5, 1.5)
        self.inoculum = log_uniform(draw, 3e-4, 0.1)
        self.lag_name = str(draw.choice(["none", "gradual", "sharp"]))
        self.lag = draw.uniform(0.7, 4) / self.rate * (self.lag_name != "none")
        self.background, self.between = draw.uniform(0.04, 0.15), draw.uniform(0.01, 0.05)
        self.floor, self.share = log_uniform(draw, 5e-4, 4e-3), log_uniform(draw, 0.003, 0.02)
        end = (self.lag + (6 - np.log(self.inoculum)) / self.rate) * draw.uniform(1.1, 1.8)
        self.time = np.linspace(0, end, draw.integers(60, 121))

    def activity(self, time: np.ndarray) -> np.ndarray:
        if self.lag_name == "gradual":  # Baranyi's.
            return 1 / (1 + np.expm1(self.rate * self.lag) * np.exp(-self.rate * time))
        return 1.0 * (time >= self.lag)

    def culture(self) -> tuple[np.ndarray, float]:
        """One well's living size, and the largest rate that it reached."""

        def pace(time: np.ndarray, log_share: np.ndarray) -> np.ndarray:
            return self.rate * self.activity(time) * self.law(np.exp(log_share))

        first, fine = np.log(self.inoculum) + self.draw.normal(0, 0.05), self.time[-1] / 400
        path = solve_ivp(pace, self.time[[0, -1]], [first], max_step=fine, dense_output=True)
        return self.size * np.exp(path.sol(self.time)[0]), float(pace(path.t, path.y[0]).max())

    def read(self, living: np.ndarray, background: float) -> np.ndarray:
        level = background * self.draw.normal(1, self.between) + living
        return self.draw.normal(level, self.floor + self.share * living).round(4)

    @cached_property
    def plate(self) -> tuple[pd.DataFrame, dict[str, float]]:
        """A column for each well, and the true rate of those that grow."""
        cultures = {well: self.culture() for well in WELLS}
        living = {well: size for well, (size, _) in cultures.items()}
        living |= dict.fromkeys(BLANKS, 0 * self.time)
        table = {well: self.read(size, self.background) for well, size in living.items()}
        return pd.DataFrame({"time": self.time} | table), {k: x for k, (_, x) in cultures.items()}

    def scored(self, fit: bp.Fit, truth: float) -> dict:
        estimate, lower, upper = fit.summary().loc["max_growth_rate"].iloc[:3]
        size, *ends = fit.summary().loc["carrying_capacity"].iloc[:3]
        return {
            "seed": self.seed,
            "law": self.law_name,
            "lag": self.lag_name,
            "inoculum": ("faint", "middling", "dense")[np.digitize(self.inoculum, [2e-3, 0.015])],
            "bias": estimate / truth - 1,
            "held": float(lower <= truth <= upper),
            "factor": upper / lower if lower > 0 else np.inf,
            "warned": float(bool(set(fit.flags) - {"below_zero"})),
            "event": float(len(fit.events()) > 0),
            "K_width": np.abs(np.array(ends) / size - 1).max(),
        }


def report(rows: pd.DataFrame, *by: str) -> None:
    rows = rows.assign(error=rows["bias"].abs().fillna(np.inf))
    for label in ([], *([name] for name in by)):
        groups = rows.groupby(["case", *label])
        medians, shares = (
            groups[["error", "bias", "factor"]].median(),
            groups[["held", "warned", "event"]].mean(),
        )
        show(
            medians.join(shares).join(groups[["error", "K_width"]].quantile(0.9).add_suffix("_90"))
        )


def plates(first_seed: int, count: int = EXPERIMENTS) -> None:
    """four like wells, with two blank wells that are named or not, and with none"""
    rows = []
    for experiment in map(Experiment, range(first_seed, first_seed + count)):
        table, truths = experiment.plate
        cases = {
            "blanks named": bp.read(table, blank=list(BLANKS)),
            "blanks not named": bp.read(table),
            "no blanks": bp.read(table.drop(columns=list(BLANKS))),
        }
        for case, data in cases.items():
            fits = bp.fit_groups(data, each=True, progress=False)
            rows += [experiment.scored(fits[k], x) | {"case": case} for k, x in truths.items()]
    report(pd.DataFrame(rows), "lag", "inoculum", "law")


def lone_curves(first_seed: int, count: int = EXPERIMENTS) -> None:
    """one well with its background left in, less too large a blank, a decline, lysis or a spike"""
    rows = []
    for experiment in map(Experiment, range(first_seed, first_seed + count)):
        (living, truth), time, draw = experiment.culture(), experiment.time, experiment.draw
        since = np.maximum(time - time[np.argmax(living > 0.97 * living.max())], 0)
        dying = living * np.exp(-draw.uniform(0.02, 0.1) * experiment.rate * since)
        since = np.maximum(
            time - time[np.argmax(living > draw.uniform(0.3, 0.9) * living.max())], 0
        )
        lysing = living * (0.05 + 0.95 * np.exp(-2 * experiment.rate * since))
        spike = log_uniform(draw, 0.03, 1) * (
            np.abs(np.arange(len(time)) - draw.uniform(1, 6)) < 0.8
        )
        cases = {
            "background": experiment.read(living, experiment.background),
            "too large a blank": experiment.read(living, -draw.uniform(0.005, 0.05)),
            "decline": experiment.read(dying, 0.0),
            "abrupt lysis": experiment.read(lysing, experiment.background),
            "an early spike": experiment.read(living, experiment.background) + spike,
        }
        left, pace = draw.uniform([0.03, 1.5], [0.3, 4])
        onset = time[np.argmax(living > draw.uniform(0.3, 0.97) * living.max())]
        left += (1 - left) * expit(pace * (experiment.rate * (onset - time) + 1))
        cases["gradual lysis"] = experiment.read(left * living, experiment.background)
        for case, values in cases.items():
            fit = bp.fit(bp.GrowthData(time, values))
            rows.append(experiment.scored(fit, truth) | {"case": case})
    report(pd.DataFrame(rows), "lag", "inoculum")


if __name__ == "__main__":
    main(plates, lone_curves)
