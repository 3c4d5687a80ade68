"""Systems with a known truth. Each is fitted as it stands here, with no setting changed."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import numpyro.distributions as dist
from scipy.integrate import solve_ivp

import binn_ppl as bp


@dataclass(frozen=True)
class Case:
    """Equations with their true terms, each series' start, and each measured state's noise law."""

    equations: Callable
    truth: dict
    starts: list[dict]
    times: np.ndarray
    noise: dict[str, tuple[float, float]]
    given: dict | None = field(default_factory=dict)

    @property
    def system(self) -> bp.System | None:
        return None if self.given is None else bp.System(self.equations, **self.given)

    def solved(self, start: dict, times: np.ndarray) -> dict[str, np.ndarray]:
        def rates(t: float, y: np.ndarray) -> list[float]:
            found = self.equations(t, dict(zip(start, y, strict=True)), self.truth)
            return [found[name] for name in start]

        span, first = (self.times[0], times[-1]), list(start.values())
        levels = solve_ivp(rates, span, first, t_eval=times, rtol=1e-10, atol=1e-12).y
        return dict(zip(start, levels, strict=True))

    def data(self, seed: int) -> bp.GrowthData:
        draw, rows = np.random.default_rng(seed), []
        for series, start in enumerate(self.starts):
            levels = self.solved(start, self.times)
            for state, (sigma0, alpha) in self.noise.items():
                values = draw.normal(levels[state], sigma0 * np.abs(levels[state]) ** alpha)
                rows += [(*pair, series, state) for pair in zip(self.times, values, strict=True)]
        time, value, series, state = zip(*rows, strict=True)
        return bp.GrowthData(time, value, series, state=state)

    def along(self, inputs: tuple[str, ...]) -> dict[str, np.ndarray]:
        """The true inputs of a function, wherever the data reach."""
        times = np.linspace(self.times[0], self.times[-1], 60)
        courses = [self.solved(start, times) | {"t": times} for start in self.starts]
        return {name: np.concatenate([course[name] for course in courses]) for name in inputs}


def competitors(t, u, p):
    return {"a": u["a"] * p["a"](u["a"], u["b"]), "b": u["b"] * p["b"](u["a"], u["b"])}


def epidemic(t, u, p):
    new = p["incidence"](u["S"], u["I"])
    return {"S": -new, "I": new - p["recovery"] * u["I"], "R": p["recovery"] * u["I"]}


def seasons(t, u, p):
    return {"N": u["N"] * (p["season"](t) - 0.005 * u["N"]) + p["arrivals"]}


def predation(t, u, p):
    x, y = u["x"], u["y"]
    return {"x": 1.3 * x + p["eaten"](x, y), "y": p["fed"](x, y) - 1.8 * y}


CASES = {
    "two competitors": Case(
        competitors,
        {
            "a": lambda a, b: 0.8 * (1 - a / 100) - 0.5 * b / (40 + b),
            "b": lambda a, b: 0.5 * (1 - (b / 60) ** 1.5) - 0.003 * a,
        },
        [{"a": 2, "b": 2}, {"a": 1, "b": 20}, {"a": 30, "b": 1}],
        np.linspace(0, 24, 25),
        {"a": (1.5, 0.0), "b": (0.05, 1.0)},
        given=None,
    ),
    "epidemic": Case(
        epidemic,
        {"incidence": lambda s, i: 6e-4 * s * i / (1 + i / 400), "recovery": 0.15},
        [{"S": 990, "I": 10, "R": 1}],
        np.linspace(0, 50, 51),
        {"I": (0.5, 0.5), "R": (8.0, 0.0)},
        {
            "constants": {"recovery": dist.LogNormal(-1.5, 1)},
            "functions": {"incidence": bp.Unknown("S", "I", sign=1, zero_at_zero=True)},
            "starts": {"S": 990},
        },
    ),
    "seasons": Case(
        seasons,
        {"season": lambda t: 0.4 + 0.5 * np.sin(2 * np.pi * t / 12), "arrivals": 2.0},
        [{"N": 10}, {"N": 150}],
        np.linspace(0, 36, 73),
        {"N": (0.12, 0.75)},
        {"constants": {"arrivals": dist.LogNormal(0, 1)}, "functions": {"season": bp.Unknown("t")}},
    ),
}


def rackauckas() -> Case:
    """Rackauckas et al. (2020), with noise of 5% of each state's mean."""
    truth = {"eaten": lambda x, y: -0.9 * x * y, "fed": lambda x, y: 0.8 * x * y}
    start, times = {"x": 0.4425, "y": 4.628}, np.linspace(0, 3, 31)
    exact = Case(predation, truth, [start], times, {}).solved(start, times)
    noise = {name: (0.05 * levels.mean(), 0.0) for name, levels in exact.items()}
    unknown = {"functions": {name: bp.Unknown("x", "y") for name in truth}}
    return Case(predation, truth, [start], times, noise, unknown)
