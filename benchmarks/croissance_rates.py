"""croissance on a wide table, as JSON. `peers.py` runs this in the peers' own environment."""

import json
import sys
import warnings

import croissance
import pandas as pd


def croissance_rates(path: str) -> dict[str, float | None]:
    """The rate of each well's fastest phase."""
    rates = {}
    for well, curve in pd.read_csv(path, index_col=0).items():
        phases = croissance.process_curve(curve).growth_phases
        rates[well] = max((float(phase.slope) for phase in phases), default=None)
    return rates


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(croissance_rates(sys.argv[1])))
