"""False alarms and power of `compare` and `interaction`, and how often intervals hold the truth."""

import os
from itertools import product
from pathlib import Path

import designs
import numpy as np
import pandas as pd
from harness import main, show

import binn_ppl as bp
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.results.groups import fitted_of

# Fewer for a quick look.
SHARE = float(os.environ.get("BINN_PPL_SHARE", 1))


def repeats(first_seed: int, count: int) -> range:
    return range(first_seed, first_seed + round(SHARE * count))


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
    """100 random splits of one strain's wells, of each size"""
    data = bp.read(Path(os.environ["BINN_PPL_DATA"]) / "Tecan_210115.csv", group="Strain")
    strain, rows, wells = data.groups["Strain"], [], bp.fit_groups(data, each=True, progress=False)
    for count, seed in product((3, 6), repeats(first_seed, 100)):
        draw = np.random.default_rng([seed, count])
        names = np.unique(data.series[strain == ("G", "R", "RG")[seed % 3]])
        sides = dict(zip(draw.choice(names, 2 * count, False), "ab" * count, strict=True))
        rows.append(called(relabelled(wells, sides).compare("a")).rename(count))
    show_called(rows)


def cultures(first_seed: int) -> None:
    """like strains, whose wells come from two to four flasks; no option names that label"""
    seeds = repeats(first_seed, 200)
    show_called([called(by_well(designs.cultures(x)).compare("wt")).rename("twin") for x in seeds])


def days(first_seed: int) -> None:
    """three days of two wells a strain; in half, the twin's own rate also varies by day"""
    seeds = repeats(first_seed, 200)
    show_called([called(by_well(designs.days(x)).compare("wt")).rename("twin") for x in seeds])


def power_over_days(first_seed: int) -> None:
    """the same, for a strain that is 5% or 20% slower"""
    cases = product((0.95, 0.8), repeats(first_seed, 30))
    show_called([called(by_well(designs.days(x, k)).compare("wt")).rename(k) for k, x in cases])


def unequal_spans(first_seed: int) -> None:
    """like strains of three wells, one read for 55 to 90% of the time"""
    seeds = repeats(first_seed, 200)
    show_called(
        [called(by_well(designs.unequal_spans(x)).compare("wt")).rename("twin") for x in seeds]
    )


def dropout(first_seed: int) -> None:
    """eight mice an arm, which leave when their tumours are large; each arm is fitted as one"""
    rows = []
    for factor, count in [(1, 200), (0.625, 20)]:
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


def slowing(first_seed: int) -> None:
    """a strain that is 20% slower, and one that only slows earlier, each alone beside the first"""
    rows = []
    for seed in repeats(first_seed, 200):
        fits = by_well(designs.slowing(seed))
        # Uncorrected, as if each were the only comparison.
        table = fits.compare("wt", level=0.9)
        rows += [called(own).rename(name) for name, own in table.groupby("strain")]
    show_called(rows)


def screen(first_seed: int) -> None:
    """300 strains on 12 plates, of which a tenth are 5 to 40% slower"""
    rows = []
    for seed in repeats(first_seed, 2):
        data, truth = designs.screen(seed)
        table = by_well(data).compare("wt")
        for name, risk in product(("max_growth_rate", "mid_growth_rate"), (0.05, 0.1)):
            ranked = table.ranked(name)
            real, hit = ranked["strain"].map(truth) < 1, ranked["q_value"] <= risk
            counts = {"called": hit.sum(), "false": (hit & ~real).sum(), "real": real.sum()}
            rows.append({"quantity": name, "q": risk, "seed": seed} | counts)
        show(pd.DataFrame(rows[-4:]))
    show(pd.DataFrame(rows).drop(columns="seed").groupby(["quantity", "q"]).sum())


def scored(ends: pd.Series, truth: float) -> dict:
    estimate, lower, upper = ends.iloc[:3]
    relative = {"error": abs(estimate - truth), "width": upper - lower}
    return {"held": lower <= truth <= upper} | {
        k: x / (abs(truth) or np.nan) for k, x in relative.items()
    }


def show_scores(rows: list[dict], *by: str) -> None:
    table = pd.DataFrame(rows).groupby(list(by))
    show(table.mean().assign(**table[["error", "width"]].median(), count=table.size()))


def gradients(first_seed: int) -> None:
    """eight levels by two wells, along a drug, a nutrient, the temperature or the pH"""
    rows = []
    for seed, kind in product(repeats(first_seed, 50), ("hill", "monod", "cardinal")):
        data, label, truth = designs.gradient(seed, kind)
        fits = by_well(data)
        for form in [kind, "smooth"][: 1 + (kind == "cardinal")]:
            response = fits.response(label, form=form)
            table, rejected = response.summary(), any("reject" in x for x in response.warnings)
            rows += [
                {"form": form, "name": x, "rejected": rejected} | scored(table.loc[x], truth[x])
                for x in truth.keys() & set(table.index)
            ]
    show_scores(rows, "form", "name")


def two_drugs(first_seed: int) -> None:
    """the share of experiments in which any of four pairs is called interacting"""
    for synergy, count in [(0, 100), (0.3, 10)]:
        each = (by_well(designs.two_drugs(x, synergy)) for x in repeats(first_seed, count))
        print(synergy, np.mean([x.interaction("a", "b")["different"].any() for x in each]))


def reporters(first_seed: int) -> None:
    """a strong, a weak and no promoter, beside an untagged strain"""
    rows = []
    for seed in repeats(first_seed, 50):
        data, truth = designs.reporters(seed)
        table = by_well(data).expression("untagged").summary().set_index("strain")
        for strain, name in product(("none", "weak", "strong"), truth):
            ends = table.loc[strain, [name, f"{name}_lower", f"{name}_upper"]]
            rows.append({"name": name, "strain": strain} | scored(ends, truth.at[strain, name]))
    show_scores(rows, "name", "strain")


def killing(first_seed: int) -> None:
    """seven doses by two wells of counted cells, which the high doses kill"""
    rows = []
    for seed in repeats(first_seed, 40):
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


if __name__ == "__main__":
    alarms = false_alarms, cultures, days, unequal_spans, dropout, slowing, screen
    main(*alarms, power_over_days, gradients, killing, two_drugs, reporters)
