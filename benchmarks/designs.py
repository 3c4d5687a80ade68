"""Whole comparisons drawn at random: law, medium and noise, under the designs of a laboratory."""

from copy import copy
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from experiments import log_uniform, random_law
from scipy.integrate import cumulative_trapezoid, solve_ivp

import binn_ppl as bp

DOSES = (0, 0.1, 0.3, 1, 3, 10, 30)


@dataclass
class Laboratory:
    """One organism and one reader. Its wells differ in rate, size, inoculum and background."""

    seed: int
    inoculum: float | None = None
    has_background: bool = True

    def __post_init__(self) -> None:
        self.draw = draw = np.random.default_rng([self.seed, 24])
        self.law, self.rate = random_law(draw)[1], log_uniform(draw, 0.3, 1.2)
        self.size, self.start = draw.uniform(0.6, 1.4), log_uniform(draw, 0.005, 0.02)
        self.start = self.inoculum or self.start
        self.background = draw.uniform(0.04, 0.15) * self.has_background
        self.floor, self.share = log_uniform(draw, 5e-4, 2e-3), log_uniform(draw, 0.004, 0.015)
        self.time = np.linspace(0, draw.uniform(12, 18) / self.rate, 49)

    def well(self, factor: float, scatter: float, background: float, **labels) -> pd.DataFrame:
        """With this factor on its rate, which varies between wells by ``scatter``."""
        rate, size, start, level = np.exp(self.draw.normal(0, [scatter, 0.02, 0.05, 0.02]))
        living = self.size * size * self.solved(factor * rate, self.start * start, self.time)
        return self.read(living, background * level).assign(**labels)

    def blank(self, **labels) -> pd.DataFrame:
        return self.read(0 * self.time, self.background * self.draw.normal(1, 0.02)).assign(
            **labels
        )

    def solved(self, factor: float, start: float, time: np.ndarray) -> np.ndarray:
        """As a share of the plateau."""
        path = solve_ivp(
            lambda _, x: self.rate * factor * self.law(np.exp(x)),
            time[[0, -1]],
            [np.log(start)],
            t_eval=time,
            rtol=1e-7,
        )
        return np.exp(path.y[0])

    def read(self, living: np.ndarray, background: float) -> pd.DataFrame:
        value = self.draw.normal(background + living, self.floor + self.share * living)
        return pd.DataFrame({"time": self.time, "OD": value.round(4)})

    def plate(
        self, factors: dict[str, float], wells: int, scatter: float, **labels
    ) -> pd.DataFrame:
        background = self.background * np.exp(self.draw.normal(0, 0.05))
        return pd.concat(
            self.well(factor, scatter, background, strain=name, well=f"{name}{k}", **labels)
            for (name, factor), k in product(factors.items(), range(wells))
        )


def days(seed: int, factor: float = 1.0) -> bp.GrowthData:
    """Days differ by 12%. On every other seed, the twin's own rate also varies by 3% a day."""
    lab = Laboratory(seed, has_background=seed % 4 < 2)
    plates = []
    for day in range(3):
        common, own = np.exp(lab.draw.normal(0, [0.12, 0.03 * (seed % 2)]))
        factors = {"wt": common, "twin": common * own * factor}
        plates.append(lab.plate(factors, 2, 0.01, plate=f"day {day}"))
    return bp.read(pd.concat(plates), group="strain", series=["plate", "well"])


def cultures(seed: int) -> bp.GrowthData:
    """Like strains, each as two to four cultures that differ by up to 8%, in two or three wells."""
    lab, tables = Laboratory(seed, has_background=seed % 2 == 0), []
    count, wells, spread = *lab.draw.integers([2, 2], [5, 4]), lab.draw.uniform(0, 0.08)
    for (name, k), well in product(product(("wt", "twin"), range(count)), range(wells)):
        if not well:
            factor, inoculum = np.exp(lab.draw.normal(0, [spread, 0.1]))
            vars(culture := copy(lab)).update(start=inoculum * lab.start)
        labels = {"strain": name, "flask": f"{name}{k}", "well": f"{name}{k}-{well}"}
        tables.append(culture.well(factor, 0.01, lab.background, **labels))
    return bp.read(pd.concat(tables), group="strain", series="well")


def screen(seed: int) -> tuple[bp.GrowthData, dict[str, float]]:
    """300 strains in three wells each, on 12 plates with six controls; and the true factors."""
    lab, plates = Laboratory(seed, has_background=seed % 2 == 0), []
    changed = np.where(lab.draw.random(300) < 0.1, lab.draw.uniform(0.6, 0.95, 300), 1)
    truth = {f"m{k}-": float(factor) for k, factor in enumerate(changed)}
    lab.time, scatter = lab.time[::2] * 1.2, lab.draw.uniform(0.01, 0.04)
    for number, names in enumerate(np.reshape(list(truth), (12, -1)).tolist()):
        common = np.exp(lab.draw.normal(0, 0.1))
        factors = {"wt": 1, "wt again": 1} | {name: truth[name] for name in names}
        factors = {name: common * factor for name, factor in factors.items()}
        plates.append(lab.plate(factors, 3, scatter, plate=f"p{number}"))
    table = pd.concat(plates).replace({"strain": {"wt again": "wt"}})
    return bp.read(table, group="strain", series=["plate", "well"]), truth


def _rosso(level: np.ndarray, low: float, best: float, high: float, label: str) -> np.ndarray:
    if label == "pH":
        share = (level - low) * (level - high)
        share /= share - (level - best) ** 2
    else:
        under = (best - low) * (level - best) - (best - high) * (best + low - 2 * level)
        share = (level - high) * (level - low) ** 2 / (best - low) / under
    return share * (level > low) * (level < high)


def gradient(seed: int, form: str) -> tuple[bp.GrowthData, str, dict[str, float]]:
    """Eight levels by two wells, and two blanks. Gives the label too, and the true constants."""
    lab, label = Laboratory(seed, has_background=seed % 2 == 0), "level"
    draw, levels = lab.draw, np.append(0, np.geomspace(0.05, 20, 7))
    half, hill = log_uniform(draw, 0.3, 3), draw.uniform(1, 3)
    if form == "hill":
        bottom = draw.uniform(0, 0.4)
        factors = bottom + (1 - bottom) / (1 + (levels / half) ** hill)
        truth = {"ec50": half, "hill": hill, "bottom": bottom}
    elif form == "monod":
        there = half * draw.uniform(0.05, 0.5) * draw.integers(2)
        factors = (levels + there) / (half + levels + there)
        truth = {"half_saturation": half, "in_medium": there}
    else:
        label = str(draw.choice(["temperature", "pH"]))
        ranges = {"pH": ([3.5, 6, 8.5], [4.5, 7.5, 10]), "temperature": ([2, 30, 42], [10, 38, 47])}
        ends = draw.uniform(*ranges[label])
        levels = np.linspace(4.5, 9.4, 8) if label == "pH" else np.linspace(15, 43, 8)
        factors = _rosso(levels, *ends, label)
        truth = dict(zip(["minimum", "optimum", "maximum"], ends, strict=True))
    lab.time = 1.5 * lab.time
    wells = [
        lab.well(factor, 0.03, lab.background, well=f"{k}-{well}", **{label: f"{level:.6g}"})
        for (k, (level, factor)), well in product(
            enumerate(zip(levels, factors, strict=True)), "ab"
        )
    ]
    wells += [lab.blank(well=name, **{label: "blank"}) for name in ("b1", "b2")]
    top = lab.rate * lab.law(lab.start)
    truth |= {"top": top} | ({"bottom": top * truth["bottom"]} if form == "hill" else {})
    return bp.read(pd.concat(wells), group=label, series="well"), label, truth


def two_drugs(seed: int, synergy: float = 0.0) -> bp.GrowthData:
    """Three by three doses in two wells. Together they leave the product, less the ``synergy``."""
    lab = Laboratory(seed, has_background=seed % 2 == 0)
    first, second = ([1, *-np.sort(-lab.draw.uniform(0.5, 0.95, 2))] for _ in range(2))
    lab.time = 1.8 * lab.time
    wells = [
        lab.well(
            first[a] * second[b] * (1 - synergy * bool(a * b)),
            0.03,
            lab.background,
            a=a,
            b=b,
            well=f"w{a}{b}{well}",
        )
        for a, b, well in product(range(3), range(3), range(2))
    ]
    return bp.read(pd.concat(wells), group=["a", "b"], series="well")


def reporters(seed: int) -> tuple[bp.GrowthData, pd.DataFrame]:
    """Three promoters and an untagged strain in three wells each; and the truth at mid-growth.

    Production follows the growth rate in part. The medium bleaches, and cells glow by themselves.
    """
    lab, wells, truth = Laboratory(seed), [], {}
    draw, fine = lab.draw, np.linspace(0, lab.time[-1], 2000)
    medium, glow, sigma0 = draw.uniform([200, 50, 0.3], [2000, 500, 1.5])
    alpha, tied, bleaching = draw.uniform([0.4, 0, 0], [0.7, 1, 0.1])
    strengths = {"untagged": 0, "none": 0, "weak": log_uniform(draw, 100, 1000), "strong": 5000}

    def read(light: np.ndarray) -> np.ndarray:
        level = light + medium * draw.normal(1, 0.01) * (1 - bleaching * fine / fine[-1])
        level = np.interp(lab.time, fine, level)
        return draw.normal(level, sigma0 * level**alpha / 2)

    def culture(strength: float, factor: float) -> tuple[np.ndarray, ...]:
        size = lab.size * lab.solved(factor, lab.start, fine)
        rate = tied * np.gradient(np.log(size), fine) + (1 - tied) * lab.rate / 2
        made = cumulative_trapezoid(strength * rate * size, fine, initial=0)
        return size, strength * size[0] + made, strength * rate

    for name, strength in strengths.items():
        size, amount, rate = culture(strength, factor := draw.uniform(0.8, 1))
        middle = np.abs((size - size[0]) / np.ptp(size) - 3 / 8) < 1 / 8
        truth[name] = {
            "per_cell": np.mean((amount / size)[middle]),
            "production": rate[middle].mean(),
        }
        for well in range(3):
            size, amount, _ = culture(*np.exp(draw.normal(0, [0.05, 0.02])) * [strength, factor])
            table = lab.read(np.interp(lab.time, fine, size), lab.background * draw.normal(1, 0.02))
            light = read(amount + glow * size * (1 + 0.3 * size))
            wells.append(table.assign(GFP=light, strain=name, well=f"{name}{well}"))
    wells += [lab.blank(GFP=read(0 * fine), strain="blank", well=name) for name in ("b1", "b2")]
    data = bp.read(pd.concat(wells), value="OD", reporter="GFP", group="strain", series="well")
    return data, pd.DataFrame(truth).T


def unequal_spans(seed: int) -> bp.GrowthData:
    """Like strains, of which one is read for 55 to 90% of the time."""
    lab = Laboratory(seed, has_background=seed % 2 == 0)
    table = lab.plate({"wt": 1, "twin": 1}, 3, 0.03)
    late = table["time"] > lab.draw.uniform(0.55, 0.9) * lab.time[-1]
    return bp.read(table[~late | (table["strain"] == "wt")], group="strain")


def slowing(seed: int) -> bp.GrowthData:
    """Four wells that vary by 1 to 5%, of the reference and of two strains.

    One is 20% slower. The other has its top rate, but has lost 5 to 40% of it by the plateau.
    """
    lab = Laboratory(seed, has_background=seed % 2 == 0)
    lost, other = lab.draw.uniform(0.05, 0.4), copy(lab)
    other.law = lambda share: lab.law(share) * (1 - lost * share)
    strains = {"wt": (lab, 1), "slower": (lab, 0.8), "slowing": (other, 1)}
    scatter = lab.draw.uniform(0.01, 0.05)
    wells = [
        own.well(factor, scatter, lab.background, strain=name, well=f"{name}{k}")
        for (name, (own, factor)), k in product(strains.items(), range(4))
    ]
    return bp.read(pd.concat(wells), group="strain")


def tumours(seed: int, factor: float) -> bp.GrowthData:
    """Eight mice an arm, measured twice a week. Each leaves once its tumour is large."""
    draw, rows = np.random.default_rng([seed, 25]), []
    time = np.array([0, 3, 7, 10, 14, 17, 21, 24, 28, 31, 35.0])
    rate, slowing, noise = (
        log_uniform(draw, 0.12, 0.22),
        draw.uniform(1e-3, 0.04),
        draw.uniform(0.08, 0.18),
    )
    for (strain, own), mouse in product({"wt": 1, "twin": factor}.items(), range(8)):
        pace, start = np.exp(draw.normal(0, [0.15, 0.25])) * [rate * own, 90]
        log = pace * -np.expm1(-slowing * own * time) / (slowing * own)
        volume = start * np.exp(log + draw.normal(0, noise, len(time)))
        stays = np.append(True, np.maximum.accumulate(volume)[:-1] < 1500)
        own_rows = {"day": time, "volume": volume, "strain": strain, "mouse": f"{strain}{mouse}"}
        rows.append(pd.DataFrame(own_rows)[stays])
    return bp.read(pd.concat(rows), group="strain")


def killing(seed: int) -> tuple[bp.GrowthData, float, float]:
    """Counts of cells that high doses kill; and the true EC50 and bottom."""
    draw, rows, time = np.random.default_rng([seed, 26]), [], np.arange(0, 97, 4.0)
    top, half, hill = draw.uniform(0.02, 0.04), log_uniform(draw, 0.4, 2.5), draw.uniform(1, 2.5)
    bottom, noise = -top * draw.uniform(0.25, 1), draw.uniform(0.02, 0.05)
    for dose, well in product(DOSES, range(2)):
        rate = bottom + (top - bottom) / (1 + (dose / half) ** hill) + draw.normal(0, 0.02 * top)
        count = 1000 * np.exp(draw.normal(0, 0.05) + rate * time + draw.normal(0, noise, len(time)))
        rows.append(pd.DataFrame({"time": time, "cells": count, "dose": dose, "replicate": well}))
    return bp.read(pd.concat(rows), group="dose"), half, bottom
