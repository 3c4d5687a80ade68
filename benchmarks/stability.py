"""How far an answer moves when the data barely do, and how well like wells agree.

It uses the public interface alone, so it measures any model. BINN_PPL_DATA names the real plates'
folder.
"""

import os
from collections.abc import Iterator
from copy import copy
from pathlib import Path

import dilutions
import numpy as np
import pandas as pd
from experiments import BLANKS, Experiment
from harness import main, show
from scipy.special import ndtri
from window import window_rates

import binn_ppl as bp

RATE = "max_growth_rate"
WELLS_OF_A_FILE, EXPERIMENTS, COUNTS, LIKE_WELLS, MUTANTS = 20, 25, (30, 20, 14, 11, 8), 40, 4
# These are defined by the first or the last time, so they rightly move with it.
BY_DEFINITION = {
    "first reading dropped": ["initial_value", "area_under_curve"],
    "last reading dropped": ["peak_value", "peak_time", "area_under_curve"],
}


def real_plates() -> dict[str, pd.DataFrame]:
    """Long tables of time, value, series and strain. A sterile well's strain is "blank"."""
    folder = Path(os.environ["BINN_PPL_DATA"])
    burden = folder / "burden_exp057"
    plates = {
        "Tecan_210115": bp.read(folder / "Tecan_210115.csv", group="Strain", time_unit="h"),
        "burden_exp057": bp.read(
            burden, plate_map=burden / "exp057.metadata.csv", channel="OD660", group="strain"
        ),
    }
    plates |= {f"dilutions_{name}": dilutions.plate(name) for name in dilutions.RATES}
    columns = ["time", "value", "series", "strain"]
    tables = {name: data.to_frame().set_axis(columns, axis=1) for name, data in plates.items()}
    return {name: table.replace({"strain": {"0": "blank"}}) for name, table in tables.items()}


def long_table(wide: pd.DataFrame) -> pd.DataFrame:
    table = wide.melt("time", var_name="series")
    return table.assign(strain=np.where(table["series"].isin(BLANKS), "blank", "like"))


def growing(table: pd.DataFrame) -> list[str]:
    return table.loc[table["strain"] != "blank", "series"].unique().tolist()


def fitted(table: pd.DataFrame) -> pd.DataFrame:
    """The summary of each well that holds cells. The fit is told no labels."""
    data = bp.GrowthData(table["time"], table["value"], table["series"])
    summary = bp.fit_groups(data, each=True, progress=False).summary()
    return summary.set_index("series").loc[growing(table)]


def own_noise(values: pd.Series) -> pd.Series:
    """The local SD of a reading, from fourth differences, which a smooth curve hardly moves."""
    scatter = values.diff().diff().diff().diff().shift(-2).abs()
    local = scatter.rolling(15, 1, center=True).median() / ndtri(0.75) / np.sqrt(70)
    rounding = np.diff(np.unique(values.round(9))).min() / np.sqrt(12)
    return local.clip(lower=rounding)


def nudged(table: pd.DataFrame, draw: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame]]:
    wells = table.groupby("series")
    yield "first reading dropped", table[table["time"] > wells["time"].transform("min")]
    yield "last reading dropped", table[table["time"] < wells["time"].transform("max")]
    sd = wells["value"].transform(own_noise) / 10
    yield "noise added", table.assign(value=draw.normal(table["value"], sd))
    yield "another well removed", table[table["series"] != draw.choice(table["series"].unique())]


def moves(table: pd.DataFrame, draw: np.random.Generator) -> pd.DataFrame:
    """A row for each well and nudge. An estimate that comes or goes has moved."""
    whole, rows = fitted(table), []
    quantities = [name.removesuffix("_lower") for name in whole if name.endswith("_lower")]
    for nudge, changed in nudged(table, draw):
        after = fitted(changed)
        before, later = whole.loc[after.index], changed["time"].min() - table["time"].min()
        # A lag counts from the first reading, so what is left of it should stay as it was.
        before = before.assign(lag_time=(before["lag_time"] - later).clip(lower=0))
        names = [name for name in quantities if name not in BY_DEFINITION.get(nudge, ())]
        lower, upper = (before[[f"{x}_{end}" for x in names]] for end in ("lower", "upper"))
        half_width = (upper.to_numpy() - lower.to_numpy()) / 2
        moved = (after[names] - before[names]).abs() > half_width
        moved |= after[names].isna() != before[names].isna()
        change = (after[RATE] / before[RATE] - 1).abs().fillna(0)
        change = change.mask(after[RATE].isna() != before[RATE].isna(), np.inf)
        rows.append(moved.assign(nudge=nudge, change=change, within=~moved.any(axis=1)))
    return pd.concat(rows)


def report(rows: pd.DataFrame, *by: str) -> None:
    rows = rows.assign(all="all", rate_within_a_tenth=rows["change"] < 0.1)
    for label in ("all", "nudge", *by):
        groups = rows.groupby(label)
        shares = groups[["rate_within_a_tenth", "within"]].mean()
        shares = shares.rename(columns={"within": "all_within_half_widths"})
        show(shares.assign(cases=groups.size(), largest_change=groups["change"].max()))
    moved = rows.drop(columns=["all", "nudge", "change", "within", "rate_within_a_tenth", *by])
    show(moved.astype(float).mean().sort_values(ascending=False).rename("moved"))


def real_wells(first_seed: int) -> None:
    """twenty wells of each real plate, drawn at random, beside its sterile ones"""
    draw, rows = np.random.default_rng(first_seed), []
    for name, table in real_plates().items():
        left_out = draw.permutation(growing(table))[WELLS_OF_A_FILE:]
        rows.append(moves(table[~table["series"].isin(left_out)], draw).assign(file=name))
    report(pd.concat(rows), "file")


def random_wells(first_seed: int) -> None:
    """four like wells and two blanks, in experiments drawn at random"""
    experiments = map(Experiment, range(first_seed, first_seed + EXPERIMENTS))
    report(pd.concat(moves(long_table(x.plate[0]), x.draw) for x in experiments))


def few_readings(first_seed: int) -> None:
    """the same experiments, read ever fewer times"""
    rows = []
    for seed, count in np.ndindex(EXPERIMENTS, len(COUNTS)):
        experiment = Experiment(first_seed + seed)
        experiment.time = np.linspace(0, experiment.time[-1], COUNTS[count])
        wide, truths = experiment.plate
        found, truth = fitted(long_table(wide)), pd.Series(truths)
        lower, upper = found[f"{RATE}_lower"], found[f"{RATE}_upper"]
        scores = {"held": truth.between(lower, upper), "factor": upper / lower}
        error = (found[RATE] / truth - 1).abs().fillna(np.inf)
        rows.append(pd.DataFrame(scores).assign(error=error, readings=COUNTS[count]))
    how = {"held": "mean", "error": "median", "factor": "median"}
    show(pd.concat(rows).groupby("readings").agg(how))


def like_wells(_: int) -> None:
    """the CV of the rate among the wells of one strain: its median, and the worst strain's"""
    rows, plates = {}, real_plates()
    for name in ("Tecan_210115", "burden_exp057"):
        table = plates[name]
        strain = table.groupby("series")["strain"].first()
        rates = {
            "ours": fitted(table)[RATE],
            "ours, with the blanks removed": fitted(table[table["strain"] != "blank"])[RATE],
            "the window": window_rates(table, strain.index[strain == "blank"])[growing(table)],
        }
        for method, rate in rates.items():
            cv = rate.groupby(strain).std() / rate.groupby(strain).mean()
            rows[name, method] = {"median": cv.median(), "worst": cv.max()}
    show(pd.DataFrame(rows).T)


def one_mutant(first_seed: int) -> None:
    """the share of its difference from forty like wells that it keeps, on a log scale"""
    rows = []
    for experiment in map(Experiment, range(first_seed, first_seed + MUTANTS)):
        slower, fainter = copy(experiment), copy(experiment)
        slower.rate, fainter.inoculum = 0.7 * experiment.rate, 0.1 * experiment.inoculum
        others = {f"w{k}": experiment.culture() for k in range(LIKE_WELLS)}
        for case, mutant in {"30% slower": slower, "a tenth of the inoculum": fainter}.items():
            cultures = others | {"mutant": mutant.culture()}
            living = {well: size for well, (size, _) in cultures.items()}
            living |= dict.fromkeys(BLANKS, 0 * experiment.time)
            wide = {well: experiment.read(x, experiment.background) for well, x in living.items()}
            found = fitted(long_table(pd.DataFrame({"time": experiment.time} | wide)))
            truth = pd.Series(
                {k: x[1] if mutant is slower else x[0][0] for k, x in cultures.items()}
            )
            estimate = (
                found[RATE] if mutant is slower else found["initial_value"] - found["baseline"]
            )
            kept, whole = (
                np.log(x["mutant"] / x.drop("mutant").median()) for x in (estimate, truth)
            )
            rows.append({"case": case, "kept": kept / whole})
    show(pd.DataFrame(rows).groupby("case")["kept"].agg(["count", "median", "min", "max"]))


if __name__ == "__main__":
    main(real_wells, random_wells, few_readings, like_wells, one_mutant)
