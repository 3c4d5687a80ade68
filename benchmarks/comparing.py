"""False alarms and power of `compare`, and the coverage of the EC50's interval."""

import os
from collections.abc import Iterable
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from harness import main, show

import binn_ppl as bp
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.results.groups import fitted_of

HOURS = np.linspace(0, 24, 49)
DOSES = (0, 0.25, 0.5, 1, 2, 4, 8)
# Fewer for a quick look.
SHARE = float(os.environ.get("BINN_PPL_SHARE", 1))


def repeats(first_seed: int, count: int) -> range:
    return range(first_seed, first_seed + round(SHARE * count))


def plate(rates: dict, wells: int, seed: Iterable[int], background: float) -> bp.GrowthData:
    """Logistic wells whose rate, size and start each vary by 5%."""
    draw, rows = np.random.default_rng(list(seed)), []
    for (label, rate), well in product(rates.items(), range(wells)):
        r, size, start = np.array([rate, 1.0, 0.01]) * np.exp(draw.normal(0, 0.05, 3))
        living = bp.laws.Logistic(r, size).solution(HOURS, start)
        value = draw.normal(background + living, 0.002 + 0.01 * living)
        rows += [(t, x, f"{label}-{well}", label) for t, x in zip(HOURS, value, strict=True)]
    time, value, series, label = zip(*rows, strict=True)
    return bp.GrowthData(time, value, series, group={"label": label})


def relabelled(wells: bp.GroupFits, sides: dict) -> bp.GroupFits:
    """Some of the same fits, under other labels. A well's own fit does not depend on those."""
    batch = fitted_of(wells)
    groups = [
        group._replace(labels={"series": group.key, "side": sides[group.key]})
        for group in batch.groups
        if group.key in sides
    ]
    return bp.GroupFits(FittedGroups.of(groups, [batch.fits[group.key] for group in groups], ()))


def false_alarms(first_seed: int) -> None:
    """200 random splits of one strain's wells, of each size"""
    data = bp.read(Path(os.environ["BINN_PPL_DATA"]) / "Tecan_210115.csv", group="Strain")
    strain, rows, wells = data.groups["Strain"], [], bp.fit_groups(data, each=True, progress=False)
    for count, seed in product((3, 6), repeats(first_seed, 200)):
        draw = np.random.default_rng([seed, count])
        names = np.unique(data.series[strain == ("G", "R", "RG")[seed % 3]])
        sides = dict(zip(draw.choice(names, 2 * count, False), "ab" * count, strict=True))
        table = relabelled(wells, sides).compare("a").set_index("quantity")
        rows.append(table["different"].where(table["lower"].notna()).rename(count).astype(float))
    called = pd.DataFrame(rows).groupby(level=0)
    show(pd.concat({"called different": called.mean().T, "tested": called.count().T}, axis=1))


def power(first_seed: int) -> None:
    """four wells a side, and a rate that is 20% higher or lower"""
    rows = []
    for background, seed in product((0, 0.09), repeats(first_seed, 50)):
        ratio = (0.8, 1.2)[seed % 2]
        data = plate({"wt": 0.6, "mutant": 0.6 * ratio}, 4, [seed], background)
        table = bp.fit_groups(data, each=True, progress=False).compare("wt").set_index("quantity")
        rate = table.loc["max_growth_rate"]
        rows.append(
            {
                "background": background,
                "found": float(rate["different"]),
                "held": float(rate["lower"] <= ratio <= rate["upper"]),
                "half_width": np.log(rate["upper"] / rate["lower"]) / 2,
                "law_found": float(table.at["growth_law", "different"]),
            }
        )
    show(pd.DataFrame(rows).groupby("background").mean())


def ec50(first_seed: int) -> None:
    """seven doses by two wells, with an EC50 from 0.7 to 3 and a Hill slope from 1 to 3"""
    rows = []
    for seed in repeats(first_seed, 100):
        draw = np.random.default_rng([seed, 1])
        half, hill = np.exp(draw.uniform(np.log(0.7), np.log(3))), draw.uniform(1, 3)
        data = plate({dose: 0.8 / (1 + (dose / half) ** hill) for dose in DOSES}, 2, [seed], 0)
        response = bp.fit_groups(data, each=True, progress=False).dose_response("label")
        estimate, lower, upper, _ = response.summary().loc["ec50"]
        rows.append(
            {
                "held": float(lower <= half <= upper),
                "error": abs(np.log(estimate / half)),
                "half_width": np.log(upper / lower) / 2,
                "warned": float(bool(response.warnings)),
            }
        )
    how = {"held": "mean", "error": "median", "half_width": "median", "warned": "mean"}
    show(pd.DataFrame(rows).agg(how))


if __name__ == "__main__":
    main(false_alarms, power, ec50)
