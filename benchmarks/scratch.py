"""Profiles in space: synthetic assays with known laws, six real ones, and the time of a fit."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from experiments import log_uniform, random_law
from harness import main, show
from scipy.special import expit

import binn_ppl as bp

# Lagergren et al. (2020), for the law that their BINN suggested, by the number of cells seeded.
PUBLISHED = {10000: 557, 12000: 317, 14000: 411, 16000: 393, 18000: 308, 20000: 387}
STRIP_MM2 = 0.0715
SHARE = float(os.environ.get("BINN_PPL_SHARE", 1))


def random_assay(seed: int) -> tuple[str, bp.datasets.ScratchAssay]:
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
    return kind, bp.datasets.ScratchAssay(
        kinds[kind],
        lambda u: rate * shape(u / capacity),
        lambda t: expit((t - lag) / (lag / 4)) if lag else 1.0,
        seeding=draw.uniform(25, 70),
        sigma0=draw.uniform(2.5, 5) / 50**alpha,
        alpha=alpha,
        patchiness=0.06 * draw.integers(2),
    )


def synthetic(first_seed: int) -> None:
    """relative errors where each law is supported, and how much of it the bands hold"""
    rows = []
    for seed in range(first_seed, first_seed + round(60 * SHARE)):
        kind, assay = random_assay(seed)
        fit = bp.fit(assay.sample(seed=seed))
        row = {
            "kind": kind,
            "alpha error": abs(fit.summary().at["alpha", "estimate"] - assay.alpha),
        }
        for name, method in {"D": "diffusivity", "g": "growth_law"}.items():
            curve = getattr(fit, method)()
            row[f"{name} supported"] = float(curve["supported"].mean())
            curve = curve.sel(u=curve["supported"])
            truth = getattr(assay, method)(curve["u"].to_numpy())
            row[f"{name} error"] = np.linalg.norm(curve["estimate"] - truth) / np.linalg.norm(truth)
            row[f"{name} held"] = float(
                ((curve["lower"] <= truth) & (truth <= curve["upper"])).mean()
            )
        rows.append(row | {"warned": float(bool(fit.flags)), "flags": " ".join(fit.flags)})
    table = pd.DataFrame(rows)
    how = {name: "median" if "error" in name else "mean" for name in table.columns[1:-1]}
    show(pd.concat([table.groupby("kind").agg(how), table.agg(how).rename("all").to_frame().T]))
    show(table["flags"].value_counts())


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
    main(synthetic, real, replicates, speed)
