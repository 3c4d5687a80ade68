"""Ten systems: how far the ends of the default intervals lie from those of NUTS."""

import time
from collections.abc import Callable

import jax.numpy as jnp
import laboratory
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import published
from harness import main, show
from system_cases import CASES, Case
from systems import lotka_volterra

import binn_ppl as bp

Problem = tuple[bp.GrowthData, bp.System, dict]
ADDITIVE = {"noise": "additive"}
SAMPLER = {"guide": "nuts", "chains": 2, "warmup": 300, "draws": 700, "progress": False}


def coral(_: int) -> Problem:
    """Six early points say nothing of K, whose prior is bounded."""
    system = bp.System(
        lambda t, u, p: {"u": u["u"] * (1 - u["u"] / p["K"]) * p["h"](u["u"])},
        {"K": dist.TruncatedNormal(85.0, 8.0, low=0.0, high=100.0)},
        {"h": bp.Unknown("u", sign=1)},
    )
    return bp.datasets.coral_reef(1).select(np.arange(6)), system, {}


def swapping(seed: int, ratio: float) -> Problem:
    """One oral dose. Absorption and elimination have one prior, so either may be the faster."""
    draw, hours = np.random.default_rng([seed, 31]), laboratory.HOURS[1:]
    ke = draw.uniform(0.1, 0.25)
    level = 10 * ratio / (ratio - 1) * (np.exp(-ke * hours) - np.exp(-ratio * ke * hours))
    system = bp.System(
        published.absorption,
        dict.fromkeys(["ka", "ke"], dist.LogNormal(-1, 1)) | {"volume": dist.LogNormal(-0.5, 1.2)},
        starts={"gut": 10, "blood": 0},
        start_time=0,
        observe=lambda t, u, p: {"conc": u["blood"] / p["volume"]},
    )
    return bp.GrowthData(np.tile(hours, 2), draw.normal(np.tile(level, 2), 0.25)), system, ADDITIVE


def saturating(seed: int) -> Problem:
    """Michaelis and Menten's elimination, at levels that hardly saturate it."""

    def equations(t, u, p):
        return {"x": -p["top"] * u["x"] / (p["half"] + jnp.abs(u["x"]))}

    priors = {"top": dist.LogNormal(1, 1), "half": dist.LogNormal(2.5, 1)}
    times, given = np.linspace(0, 20, 21), {"constants": priors}
    case = Case(equations, {"top": 3, "half": 15}, [{"x": 10}], times, {"x": (0.3, 0)}, given)
    return case.data(seed), case.system, ADDITIVE


def pelts(_: int) -> Problem:
    data = bp.read(published.file("hudson-bay-lynx-hare.csv"), states=["Hare", "Lynx"])
    rate, meeting = dist.TruncatedNormal(1, 0.5, low=0), dist.TruncatedNormal(0.05, 0.05, low=0)
    priors = {"birth": rate, "eaten": meeting, "death": rate, "fed": meeting}
    noise = {"noise": "multiplicative", "distribution": "lognormal"}
    return data, bp.System(lotka_volterra, priors), noise


PROBLEMS: dict[str, Callable[[int], Problem]] = {
    "coral": coral,
    "unlike rates": lambda seed: swapping(seed, 8.0),
    "like rates": lambda seed: swapping(seed, 1.3),
    "saturating": saturating,
    "influenza": lambda _: (*published.influenza(), {"distribution": "negative_binomial"}),
    "pelts": pelts,
    "theophylline": lambda _: (published.theophylline(), published.oral_dose(), ADDITIVE),
    "mice": lambda seed: (
        laboratory.correlated_study(seed)[0],
        laboratory.gompertz_mice(),
        {"noise": "multiplicative", "distribution": "lognormal"},
    ),
    "epidemic": lambda seed: (CASES["epidemic"].data(seed), CASES["epidemic"].system, {}),
    "Boehm": lambda _: (*published.boehm_near_its_rates(), {}),
}


def compared(name: str, seed: int) -> pd.DataFrame:
    """Each constant's two intervals, and the larger gap between their ends in NUTS's widths."""
    (data, system, settings), fits, seconds = PROBLEMS[name](seed), [], []
    for guide in ({}, SAMPLER):
        began = time.perf_counter()
        fits.append(bp.fit(data, system=system, seed=seed, **settings, **guide))
        seconds.append(round(time.perf_counter() - began))
    ours, nuts = (x.summary().loc[list(system.learned), ["lower", "upper"]] for x in fits)
    gap = (ours - nuts).abs().max(axis=1) / (nuts["upper"] - nuts["lower"])
    print(f"{name}: {fits[0].band}, {seconds} s; warnings {[list(x.flags) for x in fits]}")
    show(table := ours.join(nuts, rsuffix=" by NUTS").assign(gap=gap))
    return table


def ten_systems(first_seed: int) -> None:
    """the largest gap among each system's constants"""
    show(pd.Series({name: compared(name, first_seed)["gap"].max() for name in PROBLEMS}))


if __name__ == "__main__":
    main(ten_systems)
