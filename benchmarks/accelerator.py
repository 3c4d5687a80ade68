"""Whether a plate gives the same summary on a GPU as on the CPU, and how fast.

python benchmarks/accelerator.py PLATE
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

ESTIMATES = ["max_growth_rate", "lag_time", "carrying_capacity", "alpha"]


def fitted(plate: Path, table: Path) -> None:
    """This runs in the child process."""
    import binn_ppl as bp

    warnings.simplefilter("ignore", bp.FitWarning)
    data = bp.read(plate)
    for run in ("first", "warm"):
        began = time.perf_counter()
        summary = bp.fit_groups(data, each=True).summary()
        print(f"  {run}: {time.perf_counter() - began:.1f} s", flush=True)
    summary.to_csv(table)


def summary_on(platform: str, plate: Path) -> pd.DataFrame:
    print(f"JAX_PLATFORMS={platform}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, __file__, plate, "--table", table := Path(folder, "summary.csv")]
        subprocess.run(line, env=os.environ | {"JAX_PLATFORMS": platform}, check=True)
        return pd.read_csv(table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plate", type=Path)
    parser.add_argument("--table", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.table:
        fitted(options.plate, options.table)
    else:
        cpu, _, other = (summary_on(x, options.plate) for x in ("cpu", "cuda,cpu", "cuda"))
        print(f"the same status in {(cpu.status == other.status).sum()} of {len(cpu)} wells")
        for name in ESTIMATES:
            moved = (other[name] - cpu[name]).abs() / (cpu[f"{name}_upper"] - cpu[f"{name}_lower"])
            print(
                f"{name} moves by {moved.median():.1g} of its interval; at most {moved.max():.1g}"
            )
