"""False alarms and power of `compare`, and the coverage of the EC50's interval."""

import os
from collections.abc import Iterable
from itertools import product
from pathlib import Path

import designs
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
    whole = fitted_of(wells)
    groups = [
        group._replace(labels={"series": group.key, "side": sides[group.key]})
        for group in whole.groups
        if group.key in sides
    ]
    outcomes = [whole.fits.get(group.key) or whole.failures[group.key] for group in groups]
    return bp.GroupFits(FittedGroups.of(groups, outcomes, (), ()))


def called(table: pd.DataFrame) -> pd.Series:
    """For each quantity that was tested, whether it was called different."""
    table = table.set_index("quantity")
    return table["different"].where(table["lower"].notna()).astype(float)


def show_called(rows: list[pd.Series]) -> None:
    """The share of the experiments, for each name that the rows have."""
    groups = pd.DataFrame(rows).groupby(level=0)
    show(pd.concat({"called different": groups.mean().T, "tested": groups.count().T}, axis=1))


def by_well(data: bp.GrowthData) -> bp.GroupFits:
    return bp.fit_groups(data, each=True, progress=False)


def false_alarms(first_seed: int) -> None:
    """200 random splits of one strain's wells, of each size"""
    data = bp.read(Path(os.environ["BINN_PPL_DATA"]) / "Tecan_210115.csv", group="Strain")
    strain, rows, wells = data.groups["Strain"], [], bp.fit_groups(data, each=True, progress=False)
    for count, seed in product((3, 6), repeats(first_seed, 200)):
        draw = np.random.default_rng([seed, count])
        names = np.unique(data.series[strain == ("G", "R", "RG")[seed % 3]])
        sides = dict(zip(draw.choice(names, 2 * count, False), "ab" * count, strict=True))
        rows.append(called(relabelled(wells, sides).compare("a")).rename(count))
    show_called(rows)


def days(first_seed: int) -> None:
    """three days of three wells a strain: a twin, and a strain that is 5% slower"""
    rows = []
    for seed in repeats(first_seed, 200):
        fits = by_well(designs.days(seed))
        strains = fits.summary().set_index("series")["strain"]
        for name, kind in [("twin", ("steady", "varying")[seed % 2]), ("slower", "")]:
            pair = relabelled(fits, strains[strains.isin(["wt", name])].to_dict())
            found, kind = called(pair.compare("wt")), kind or ("background", "none")[seed % 4 // 2]
            rows += [found.rename(name), found.rename(f"{name}, {kind}")]
    show_called(rows)


def unequal_spans(first_seed: int) -> None:
    """like strains of three wells, one read for 55 to 90% of the time"""
    seeds = repeats(first_seed, 200)
    show_called(
        [called(by_well(designs.unequal_spans(x)).compare("wt")).rename("twin") for x in seeds]
    )


def dropout(first_seed: int) -> None:
    """eight mice an arm, which leave when their tumours are large; each arm is fitted as one"""
    rows = []
    for factor, count in [(1, 200), (0.625, 40)]:
        for seed in repeats(first_seed, count):
            table = bp.fit_groups(designs.tumours(seed, factor), progress=False).compare("wt")
            rate, area = (
                table.set_index("quantity").loc[x] for x in ("max_growth_rate", "area_under_curve")
            )
            more = {
                "(rate held)": rate["lower"] <= factor <= rate["upper"],
                "(area lower)": area["estimate"] < 1,
            }
            rows.append(pd.concat([called(table), pd.Series(more, dtype=float)]).rename(factor))
    show_called(rows)


def power(first_seed: int) -> None:
    """four wells a side that vary by 5%, on an unknown background, from 2% of K; 20% slower"""
    rows = []
    for seed in repeats(first_seed, 100):
        table = designs.Laboratory(seed, inoculum=0.02).plate({"wt": 1, "slower": 0.8}, 4, 0.05)
        table = by_well(bp.read(table, group="strain")).compare("wt").set_index("quantity")
        rate = table.loc["max_growth_rate"]
        rows.append(
            {
                "found": float(rate["different"]),
                "held": float(rate["lower"] <= 0.8 <= rate["upper"]),
                "half_width": np.log(rate["upper"] / rate["lower"]) / 2,
                "law_found": float(table.at["growth_law", "different"]),
            }
        )
    show(pd.DataFrame(rows).mean())


def other_differences(first_seed: int) -> None:
    """strains with the reference's largest rate, but another plateau, inoculum or later slowing"""
    rows = []
    for seed in repeats(first_seed, 40):
        fits = by_well(designs.other_differences(seed))
        strains = fits.summary().set_index("series")["strain"]
        for name in sorted(set(strains) - {"wt"}):
            pair = relabelled(fits, strains[strains.isin(["wt", name])].to_dict())
            rows.append(called(pair.compare("wt"))[["max_growth_rate"]].rename(name))
    show_called(rows)


def killing(first_seed: int) -> None:
    """seven doses by two wells of counted cells, which the high doses kill"""
    rows = []
    for seed in repeats(first_seed, 100):
        data, half, bottom = designs.killing(seed)
        response = by_well(data).dose_response("dose")
        row = {"warned": float(bool(response.warnings))}
        for name, truth in {"ec50": half, "bottom": bottom}.items():
            estimate, lower, upper, _ = response.summary().loc[name]
            row |= {
                f"{name} held": float(lower <= truth <= upper),
                f"{name} off": estimate / truth - 1,
            }
            row[f"{name} error"] = abs(estimate / truth - 1)
        rows.append(row)
    show(pd.DataFrame(rows).mean())


def ec50(first_seed: int) -> None:
    """seven doses by two wells, with an EC50 from 0.7 to 3 and a Hill slope from 1 to 3"""
    rows = []
    for seed in repeats(first_seed, 100):
        draw = np.random.default_rng([seed, 1])
        half, hill = np.exp(draw.uniform(np.log(0.7), np.log(3))), draw.uniform(1, 3)
        data = plate({dose: 0.8 / (1 + (dose / half) ** hill) for dose in DOSES}, 2, [seed], 0)
        response = by_well(data).dose_response("label")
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
    main(false_alarms, days, unequal_spans, dropout, power, other_differences, killing, ec50)
