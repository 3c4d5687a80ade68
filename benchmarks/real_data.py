"""The public files, from the command line to a report; and the figures known for them.

BINN_PPL_DATA=FOLDER python benchmarks/real_data.py OUT
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import show

import binn_ppl as bp
from binn_ppl.cli import main

FOLDER = Path(os.environ["BINN_PPL_DATA"])
FLAGS = {
    "coral_Data.xlsx": ["--each"],
    "Soybean.csv": [],
    "bactgrowth.txt": ["--each", "--group", "strain", "--dose", "conc", "--baseline", "0"],
    "2-FMA_toxicity.csv": ["--each", "--dose", "dose"],
    "lung_vol_data.txt": ["--known-start", "0", "1"],
    "Tecan_210115.csv": ["--each", "--group", "Strain"],
    "Rep1.csv": ["--each"],
    "CD2015_PM1-2.asc": ["--each"],
    "2020-06-22-R1.asc": ["--each"],
    "ecoli_sample.csv": ["--each"],
}


def reports(out: Path) -> None:
    for name, flags in FLAGS.items():
        status = main(["fit", str(FOLDER / name), *flags, "--out", str(out / name), "--overwrite"])
        if status != 0:
            sys.exit(status)


def known_values() -> None:
    curve = bp.fit(
        bp.read(FOLDER / "bactgrowth.txt", where={"strain": "D", "conc": 0, "replicate": 1}),
        noise="additive",
        baseline=0,
        lag="none",
        process_noise="none",
    )
    print("bactgrowth D, 0, 1, by least squares", curve, curve.compare_laws(), sep="\n")
    print("Soybean", bp.fit(bp.read(FOLDER / "Soybean.csv")), sep="\n")
    as_published = {"noise": "additive", "baseline": 0, "lag": "none"}
    trees = bp.fit(bp.read(FOLDER / "Orange.csv"), **as_published).compare_laws()
    age = np.linspace(100, 1600, 1500)
    half = trees.table.at["logistic", "K"] / 2
    print("Orange trees", trees, np.interp(half, trees.trajectory(age)["logistic"], age), sep="\n")
    for start in (None, (0, 1)):
        lung = bp.fit(bp.read(FOLDER / "lung_vol_data.txt"), known_start=start)
        print(f"Lung tumours, known start {start}", lung, lung.compare_laws(), sep="\n")
    print("Salmonella", bp.fit(bp.read(FOLDER / "growth_salmonella.csv", log=10)), sep="\n")
    rows = {}
    for well in ("B10", "B11"):
        for blank in (0.0, 0.086):
            data = bp.read(FOLDER / "Rep1.csv", value=well, blank=blank)
            slopes = np.diff(np.log(data.value)) / np.diff(data.time)
            rate = bp.fit(data).summary().loc["max_growth_rate", ["estimate", "lower", "upper"]]
            as_read = bp.fit(data, baseline=0).summary().at["max_growth_rate", "estimate"]
            rows[well, blank] = {**rate, "baseline=0": as_read, "steepest raw step": slopes.max()}
    show(pd.DataFrame(rows).T.rename_axis(["well", "blank"]))


def with_and_without_a_blank() -> None:
    rows = {}
    for name, blank in {"no blank": None, "blank": ["G12", "H12"]}.items():
        data = bp.read(FOLDER / "Tecan_210115.csv", group="Strain", blank=blank)
        table = bp.fit_groups(data, each=True).summary().dropna(subset="max_growth_rate")
        for strain, wells in table.groupby("Strain"):
            rates = wells["max_growth_rate"]
            rows[name, strain] = {
                "rate": rates.median(),
                "CV": rates.std() / rates.mean(),
                "baseline": wells["baseline"].median(),
            }
    show(pd.DataFrame(rows).T)


def doses(out: Path) -> None:
    """Our EC50s of 2-FMA, and that of a rate which is averaged over hours, as QurvE's are."""
    fits = bp.load(out / "2-FMA_toxicity.csv")
    for quantity in ("max_growth_rate", "max_slope", "area_under_curve"):
        print(quantity, fits.dose_response("dose", quantity).summary().loc["ec50"].tolist())
    rows = []
    for fit in fits.values():
        log_size, dose = np.log(fit.data.value), fit.data.groups["dose"][0]
        slopes = {
            hours: (log_size[4 * hours :] - log_size[: -4 * hours]) / hours for hours in (1, 3, 6)
        }
        rows.append({"dose": dose} | {f"over {hours} h": x.max() for hours, x in slopes.items()})
    show(pd.DataFrame(rows).groupby("dose").mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.FitWarning)
    known_values()
    with_and_without_a_blank()
    reports(Path(sys.argv[1]))
    doses(Path(sys.argv[1]))
