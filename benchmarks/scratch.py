"""Profiles in space: synthetic assays with known laws, six real ones, and the time of a fit."""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from cases import inside
from experiments import log_uniform, random_law
from harness import main, show
from scipy.special import expit

import binn_ppl as bp
from binn_ppl.progress import on_all_cores

# Lagergren et al. (2020), for the law that their BINN suggested, by the number of cells seeded.
PUBLISHED = {10000: 557, 12000: 317, 14000: 411, 16000: 393, 18000: 308, 20000: 387}
STRIP_MM2 = 0.0715
SHARE = float(os.environ.get("BINN_PPL_SHARE", 1))


def random_assay(seed: int) -> bp.datasets.ScratchAssay:
    """Of the real ones' design. Half have a delay, and half have patches that last."""
    draw = np.random.default_rng([seed, 27])
    capacity, rate, shape = draw.uniform(110, 170), draw.uniform(0.035, 0.07), random_law(draw)[1]
    top, power, dip = log_uniform(draw, 300, 1500), draw.uniform(0.5, 2), draw.uniform(0.2, 0.45)
    kinds = {
        "constant": lambda u: top + 0 * u,
        "power law": lambda u: 2 * top * (u / capacity) ** power,
        "non-monotone": lambda u: top * (1 - 0.7 * np.exp(-(((u / capacity - dip) / 0.2) ** 2))),
    }
    kind, lag = list(kinds)[seed % 3], draw.uniform(2, 10) * draw.integers(2)
    alpha = draw.uniform(0, 0.8)
    return bp.datasets.ScratchAssay(
        kinds[kind],
        lambda u: rate * shape(u / capacity),
        lambda t: expit((t - lag) / (lag / 4)) if lag else 1.0,
        seeding=draw.uniform(25, 70),
        sigma0=draw.uniform(2.5, 5) / 50**alpha,
        alpha=alpha,
        patchiness=0.06 * draw.integers(2),
    )


def scores(fit: bp.SpatialFit, assay: bp.datasets.ScratchAssay, series: object = None) -> dict:
    """Where each law is supported: its relative error, and how much of it the band holds."""
    row = {}
    for name, method in {"D": "diffusivity", "g": "growth_law"}.items():
        curve = getattr(fit, method)(series=series)
        row[f"{name} supported"] = float(curve["supported"].mean())
        curve = curve.sel(u=curve["supported"])
        truth = getattr(assay, method)(curve["u"].to_numpy())
        if len(truth):
            row[f"{name} error"] = np.linalg.norm(curve["estimate"] - truth) / np.linalg.norm(truth)
            row[f"{name} held"] = inside(curve, truth)
    return row


def report(rows: list[list[dict]]) -> None:
    found = pd.DataFrame([row for own in rows for row in own])
    numbers = found.drop(columns="flags")
    how = {name: "median" if "error" in name else "mean" for name in numbers.columns[1:]}
    show(pd.concat([numbers, numbers.assign(kind="all")]).groupby("kind").agg(how))
    show(found["flags"].value_counts())


def synthetic(first_seed: int) -> None:
    """three replicates; in half of the assays, up to 8 stray cells settle in each strip"""

    def measure(seed: int, _: object) -> list[dict]:
        assay, draw = random_assay(seed), np.random.default_rng([seed, 28])
        strays = log_uniform(draw, 1, 8) * (seed % 2)
        fit = bp.fit(replace(assay, strays=strays / 48).sample(seed=seed))
        row = {"kind": "strays" if strays else "none", "flags": " ".join(fit.flags)}
        return [row | scores(fit, assay)]

    report(on_all_cores(measure, range(first_seed, first_seed + round(60 * SHARE))))


def at_a_density(assay: bp.datasets.ScratchAssay, seeding: float, draw: np.random.Generator):
    """Its rate, diffusivity and capacity are off by SDs of 15, 30 and 10%."""
    rate, spread, size = np.exp(draw.normal(0, [0.15, 0.3, 0.1]))
    return replace(
        assay,
        seeding=seeding,
        growth_law=lambda u: rate * assay.growth_law(u / size),
        diffusivity=lambda u: spread * assay.diffusivity(u / size),
    )


def densities(first_seed: int) -> None:
    """three or four seeding densities, twice each, whose laws differ about the typical ones"""

    def measure(seed: int, _: object) -> list[dict]:
        typical, draw = random_assay(seed), np.random.default_rng([seed, 29])
        seedings = np.linspace(25, 70, draw.integers(3, 5)).round()
        assays = {x: at_a_density(typical, x, draw) for x in seedings}
        frame = pd.concat(
            assay.sample(2, seed=100 * seed + k).to_frame().assign(seeded=x)
            for k, (x, assay) in enumerate(assays.items())
        )
        name = frame["seeded"].astype(str) + "/" + frame["series"].astype(str)
        given = frame["time"], frame["value"], name
        fit = bp.fit(bp.GrowthData(*given, group=frame["seeded"], position=frame["position"]))
        row = {"kind": "typical", "flags": " ".join(fit.flags)}
        own = [scores(fit, assay, f"{x}/1") for x, assay in assays.items()]
        return [row | scores(fit, typical), *(row | {"kind": "own"} | x for x in own)]

    report(on_all_cores(measure, range(first_seed, first_seed + round(20 * SHARE))))


def real_assay(seeded: int) -> pd.DataFrame:
    table = pd.read_csv(Path(os.environ["BINN_PPL_DATA"]) / "scratch_assays.csv")
    return table[table["initial_density"] == seeded]


def profiles(table: pd.DataFrame) -> bp.GrowthData:
    series = table.get("replicate")
    return bp.GrowthData(table["time_h"], table["count"], series, position=table["position_um"])


def score(fitted: np.ndarray, data: np.ndarray) -> float:
    """Lagergren et al.'s."""
    return float(np.mean(((fitted - data) / np.maximum(np.abs(fitted), 1) ** 0.2) ** 2))


def real(_: int) -> None:
    """Jin et al.'s assays, as the mean of the replicates in cells per square millimetre"""
    rows = {}
    for seeded, published in PUBLISHED.items():
        table = real_assay(seeded).query("position_um > 25")
        mean = table.groupby(["time_h", "position_um"])["count"].mean() / STRIP_MM2
        grid, table = mean.unstack().to_numpy(), mean.reset_index()
        whole, early = (bp.fit(profiles(x)) for x in (table, table.query("time_h < 48")))
        ahead = early.compare_laws().trajectory(48)
        rows[seeded] = {
            "published": published,
            "ours": score(whole.trajectory()["estimate"].to_numpy(), grid),
            "ours at 48 h": score(ahead["learned"].to_numpy(), grid[-1]),
            "Fisher-KPP at 48 h": score(ahead["fisher_kpp"].to_numpy(), grid[-1]),
            "flags": " ".join(whole.flags),
        }
    show(pd.DataFrame(rows).T)


def real_rates(_: int) -> None:
    """the largest rate in each assay, from the counts of its three replicates"""

    def measure(seeded: int, _: object) -> pd.Series:
        fit = bp.fit(profiles(real_assay(seeded)))
        return fit.summary().loc["max_growth_rate"].rename(seeded)

    show(pd.DataFrame(on_all_cores(measure, list(PUBLISHED))))


def replicates(_: int) -> None:
    """how many of a replicate's later counts its 95% intervals hold, given its first profile"""
    rows = []
    for seeded in PUBLISHED:
        table = real_assay(seeded)
        for replicate in (1, 2, 3):
            hidden = (table["replicate"] == replicate) & (table["time_h"] > 0)
            counts = table[hidden].pivot(index="time_h", columns="position_um", values="count")
            ahead = bp.fit(profiles(table[~hidden])).predict(counts.index, series=replicate)
            held = (ahead["lower"] <= counts.to_numpy()) & (counts.to_numpy() <= ahead["upper"])
            rows.append({"seeded": seeded, "replicate": replicate, "held": float(held.mean())})
    table = pd.DataFrame(rows).pivot(index="replicate", columns="seeded", values="held")
    show(table)
    print(f"all: {table.mean(axis=None):.3f}")


def speed(_: int) -> None:
    """one real assay, warm, beside the paper form at its defaults, on an idle machine"""
    data, seconds = profiles(real_assay(16000)), {}
    for preset, brief in {"auto": {}, "paper": {"epochs": 1}}.items():
        bp.fit(data, preset=preset, progress=False, **brief).summary()
        began = time.perf_counter()
        fit = bp.fit(data, preset=preset, progress=False)
        fit.summary()
        seconds[preset] = time.perf_counter() - began
        print(fit, f"{seconds[preset]:.1f} s", sep="\n", flush=True)
    print(f"ratio {seconds['paper'] / seconds['auto']:.0f}")


if __name__ == "__main__":
    main(synthetic, densities, real, real_rates, replicates, speed)
