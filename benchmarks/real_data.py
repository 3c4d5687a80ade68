"""The eight public files, from the command line to a report; and the figures known for them.

BINN_PPL_DATA=FOLDER uv run python benchmarks/real_data.py OUT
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
    "bactgrowth.txt": ["--group", "strain", "conc"],
    "lung_vol_data.txt": ["--start", "per_series"],
    "Tecan_210115.csv": ["--each", "--group", "Strain"],
    "Rep1.csv": ["--each"],
    "CD2015_PM1-2.asc": ["--each", "--until-peak"],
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
    )
    print("bactgrowth D, 0, 1, by least squares", curve, curve.compare_laws(), sep="\n")
    print(
        "Soybean, a start per plot",
        bp.fit(bp.read(FOLDER / "Soybean.csv"), start="per_series"),
        sep="\n",
    )
    lung = bp.fit(bp.read(FOLDER / "lung_vol_data.txt"), start="per_series")
    print("Lung tumours", lung, lung.compare_laws(), sep="\n")
    rows = {}
    for well in ("B10", "B11"):
        for blank in (0.0, 0.086):
            data = bp.read(FOLDER / "Rep1.csv", value=well, blank=blank)
            slopes = np.diff(np.log(data.value)) / np.diff(data.time)
            rate = bp.fit(data).summary().loc["max_growth_rate", ["estimate", "lower", "upper"]]
            rows[well, blank] = {**rate, "steepest raw step": slopes.max()}
    show(pd.DataFrame(rows).T.rename_axis(["well", "blank"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.FitWarning)
    known_values()
    reports(Path(sys.argv[1]))
