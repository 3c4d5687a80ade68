"""What the statistical benchmarks share: their flags, threads and output."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

import binn_ppl as bp
from binn_ppl.progress import on_all_cores

# The method was developed on seeds below this.
FIRST_REPORTING_SEED = 2000


def table(measure: Callable[[Any], dict], tasks: Iterable) -> pd.DataFrame:
    """One row for each task, measured on all cores."""
    return pd.DataFrame(on_all_cores(lambda task, _: measure(task), list(tasks)))


def show(result: pd.DataFrame | pd.Series) -> None:
    print(result.to_string(float_format="{:.4g}".format), end="\n\n", flush=True)


def main(*studies: Callable[[int], None]) -> None:
    """Run the named studies, or all. Each takes the first seed."""
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser()
    parser.add_argument("study", nargs="*", help=f"any of {', '.join(by_name)}")
    parser.add_argument("--seed", type=int, default=FIRST_REPORTING_SEED)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bp.FitWarning)
    for name in options.study or by_name:
        print(f"## {name}: {by_name[name].__doc__}", flush=True)
        by_name[name](options.seed)
