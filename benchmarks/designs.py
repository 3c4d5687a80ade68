"""Whole comparisons drawn at random: law, medium, noise, days, spans, dropout and killing doses."""

from copy import copy
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from experiments import log_uniform, random_law
from scipy.integrate import solve_ivp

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
        path = solve_ivp(
            lambda _, x: self.rate * factor * rate * self.law(np.exp(x)),
            self.time[[0, -1]],
            [np.log(self.start * start)],
            t_eval=self.time,
            rtol=1e-7,
        )
        living = self.size * size * np.exp(path.y[0])
        value = self.draw.normal(background * level + living, self.floor + self.share * living)
        return pd.DataFrame({"time": self.time, "OD": value.round(4)} | labels)

    def plate(
        self, factors: dict[str, float], wells: int, scatter: float, **labels
    ) -> pd.DataFrame:
        background = self.background * np.exp(self.draw.normal(0, 0.05))
        return pd.concat(
            self.well(factor, scatter, background, strain=name, well=f"{name}{k}", **labels)
            for (name, factor), k in product(factors.items(), range(wells))
        )


def days(seed: int) -> bp.GrowthData:
    """Days differ by 12%. On every other seed, the twin's own rate also varies by 3% a day."""
    lab = Laboratory(seed, has_background=seed % 4 < 2)
    plates = []
    for day in range(3):
        common, own = np.exp(lab.draw.normal(0, [0.12, 0.03 * (seed % 2)]))
        factors = {"wt": common, "twin": common * own, "slower": 0.95 * common}
        plates.append(lab.plate(factors, 3, 0.01, plate=f"day {day}"))
    return bp.read(pd.concat(plates), group="strain", series=["plate", "well"])


def unequal_spans(seed: int) -> bp.GrowthData:
    """Like strains, of which one is read for 55 to 90% of the time."""
    lab = Laboratory(seed, has_background=seed % 2 == 0)
    table = lab.plate({"wt": 1, "twin": 1}, 3, 0.03)
    late = table["time"] > lab.draw.uniform(0.55, 0.9) * lab.time[-1]
    return bp.read(table[~late | (table["strain"] == "wt")], group="strain")


def other_differences(seed: int) -> bp.GrowthData:
    """Four wells each of strains whose top rate is the reference's."""
    lab, wells = Laboratory(seed, has_background=seed % 2 == 0), []
    smaller, fainter, slowing = lab.draw.uniform([0.6, 0.4, 0.05], [0.95, 0.8, 0.4])
    changes = {
        "wt": {},
        "plateau": {"size": smaller * lab.size},
        "inoculum": {"start": fainter * lab.start},
        "slowing": {"law": lambda share: lab.law(share) * (1 - slowing * share)},
    }
    for (name, own), k in product(changes.items(), range(4)):
        vars(strain := copy(lab)).update(own)
        wells.append(strain.well(1, 0.02, lab.background, strain=name, well=f"{name}{k}"))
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
