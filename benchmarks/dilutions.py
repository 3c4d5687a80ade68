"""The rate of each well of real dilution series, whose true rate needs no model.

A culture diluted f-fold reaches any level log(f) / r later. The plates, by Garre et al., are from
albgarre/biogrowth4 on GitHub. BINN_PPL_DATA names their folder; for AMiGA, see peers.py.
"""

import os
from pathlib import Path

import pandas as pd
from harness import main, show
from peers import amiga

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


def rates_by_amiga(wells: pd.DataFrame) -> pd.Series:
    names = [f"{'ABCDEFGH'[k // 12]}{k % 12 + 1}" for k in range(wells.shape[1])]
    return amiga(wells.set_axis(names, axis=1)).loc[names, "gr"]


def by_amiga(_: int) -> None:
    """with its defaults"""
    for name, rates in RATES.items():
        table = plate(name).to_frame()
        truth = table.groupby("series")["condition"].first().map(rates).dropna()
        wells = table.pivot_table("value", "time", "series")[truth.index].dropna()
        parts = [wells.iloc[:, first : first + 96] for first in range(0, len(truth), 96)]
        bias = pd.concat(map(rates_by_amiga, parts), ignore_index=True) / truth.to_numpy() - 1
        show(pd.Series({"error": bias.abs().median(), "bias": bias.median()}, name=name))


if __name__ == "__main__":
    main(ours, by_amiga)
