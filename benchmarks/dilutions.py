"""The rate of each well of real dilution series, whose true rate needs no model.

A culture diluted f-fold reaches any level log(f) / r later. BINN_PPL_DATA names the plates' folder,
and docs/benchmarks.md their authors.
"""

import os
from pathlib import Path

import pandas as pd
from harness import main, show
from window import window_rates

import binn_ppl as bp

# Per hour, from the shifts between dilutions. Each is in doubt by about a tenth.
RATES = {
    "tecan": {"ST4": 1.10, "ST304": 1.18, "ST399": 1.19, "ST646": 1.39, "EGDe": 1.02},
    "bioscreen": {
        "S/7/35": 1.71,
        "S/6.5/35": 1.73,
        "S/6/35": 1.55,
        "20/7/35": 1.57,
        "20/6.5/35": 1.60,
        "20/6/35": 1.43,
    },
    "postek": {"GFP": 0.93, "mKate": 0.94},
    "flopr": {"MG-Gm-CFP": 1.28, "SPoCK": 1.07},
}
COLUMNS = {"time": "time_h", "value": "OD", "series": "well", "group": "condition"}


def plate(name: str) -> bp.GrowthData:
    return bp.read(Path(os.environ["BINN_PPL_DATA"], f"dilutions_{name}.csv"), **COLUMNS)


def scored(name: str) -> pd.DataFrame:
    table = bp.fit_groups(plate(name), each=True, progress=False).summary().set_index("series")
    truth = table["condition"].map(RATES[name]).dropna()
    table = table.loc[truth.index]
    rate, lower, upper = (table[f"max_growth_rate{end}"] for end in ("", "_lower", "_upper"))
    held = (lower <= 1.1 * truth) & (upper >= 0.9 * truth)
    return table.assign(bias=rate / truth - 1, held=held, factor=upper / lower)


def ours(_: int) -> None:
    """with no option but each=True and the columns"""
    rows = pd.concat({name: scored(name) for name in RATES}).eval("error = abs(bias)")
    how = {"error": "median", "bias": "median", "held": "mean", "factor": "median"}
    show(rows.fillna({"error": 1.0}).groupby(level=0).agg(how))


def window_bias(name: str) -> pd.Series:
    table = plate(name).to_frame()
    condition = table.groupby("series")["condition"].first()
    rates = window_rates(table, sterile=condition.index[condition == "blank"])
    truth = condition.map(RATES[name]).dropna()
    return rates[truth.index] / truth - 1


def by_the_window(_: int) -> None:
    """the usual method, told which wells are sterile"""
    rows = pd.concat({name: window_bias(name) for name in RATES}).to_frame("bias")
    rows = rows.assign(error=rows["bias"].abs().fillna(1.0), wells=1)
    show(rows.groupby(level=0).agg({"wells": "sum", "error": "median", "bias": "median"}))


if __name__ == "__main__":
    main(ours, by_the_window)
