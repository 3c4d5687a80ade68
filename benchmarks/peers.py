"""Our rate, lag and K beside AMiGA's and croissance's, on plates with a known truth.

The peers need an environment of their own, whose Python BINN_PPL_PEERS names:

    uv venv --python 3.11 peers
    uv pip install --python peers amiga==3.0.4 croissance==1.2 GPy==1.13.2 setuptools \
        numpy==1.26.4 pandas==2.3.3 scipy==1.12.0
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import main, show

import binn_ppl as bp

HOURS, WELLS, BACKGROUND = np.linspace(0, 24, 97), 48, 0.09
# AMiGA is fastest on one thread.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def amiga(plate: pd.DataFrame, *flags: str) -> pd.DataFrame:
    """Its summary, by well. ``plate`` has a column for each well, at even times in hours."""
    program = Path(os.environ["BINN_PPL_PEERS"]).with_name("amiga")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data").mkdir()
        plate.T.to_csv(Path(folder, "data", "plate.txt"), sep="\t", header=False)
        interval = str(round(3600 * np.diff(plate.index).mean()))
        command = [program, "fit", "-i", folder, "--interval", interval, *flags]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | ONE_THREAD)
        return pd.read_csv(
            next(Path(folder).glob("summary/*_summary.txt")), sep="\t", index_col="Well"
        )


def croissance(plate: pd.DataFrame) -> pd.Series:
    """Its rate, by well."""
    with tempfile.TemporaryDirectory() as folder:
        plate.to_csv(table := Path(folder, "plate.csv"))
        script = Path(__file__).with_name("croissance_rates.py")
        command = [os.environ["BINN_PPL_PEERS"], script, table]
        return pd.Series(json.loads(subprocess.check_output(command)), dtype=float)


def known_plate(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Logistic wells with Baranyi's lag, on backgrounds that differ by 3%; and their truths."""
    draw, readings, truths = np.random.default_rng(seed), {}, {}
    for k in range(WELLS):
        r, size, lag = draw.uniform(0.5, 1), draw.uniform(0.5, 1.2), draw.uniform(1, 5)
        start, name = 0.02, f"{'ABCD'[k // 12]}{k % 12 + 1}"
        rate = r * (1 - start / size)
        time = np.log(np.exp(rate * (HOURS - lag)) + 1 - np.exp(-rate * lag)) / rate
        living = bp.laws.Logistic(r, size).solution(np.maximum(time, 0), start)
        background = BACKGROUND * draw.normal(1, 0.03)
        readings[name] = draw.normal(background + living, 0.001 + 0.01 * living)
        truths[name] = {
            "rate": np.gradient(np.log(living), HOURS).max(),
            "lag": lag,
            "gain": size - start,
        }
    return pd.DataFrame(readings, HOURS), pd.DataFrame(truths).T


def ours(plate: pd.DataFrame, blank: float | None) -> dict[str, pd.DataFrame]:
    data = bp.read(plate.rename_axis("time").reset_index(), blank=blank)
    table = bp.fit_groups(data, progress=False).summary().set_index("series")
    names = {"rate": "max_growth_rate", "lag": "lag_time", "gain": "carrying_capacity"}
    found = {k: table[[x, f"{x}_lower", f"{x}_upper"]] for k, x in names.items()}
    return found | {"gain": found["gain"].sub(table["initial_value"], axis=0)}


def of_amiga(plate: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Estimates from its default run, and intervals from the SDs of its posterior samples."""
    plate = plate.clip(lower=1e-4)
    default, sampled = amiga(plate), amiga(plate, "--pool-by", "Well", "--sample-posterior")
    found = {"gain": default[["k_lin"]]}
    for quantity, name in {"rate": "gr", "lag": "lagC"}.items():
        mean, reach = sampled[f"mean({name})"], 1.96 * sampled[f"std({name})"]
        found[quantity] = pd.concat([default[name], mean - reach, mean + reach], axis=1)
    return found


def accuracy(first_seed: int) -> None:
    """48 wells; K is taken as its rise above the first level, which is what AMiGA gives"""
    plate, truths = known_plate(first_seed)
    rows = {}
    for blank in (None, BACKGROUND):
        given = plate - (blank or 0)
        tools = {"ours": ours(plate, blank), "AMiGA": of_amiga(given)}
        for tool, found in (tools | {"croissance": {"rate": croissance(given).to_frame()}}).items():
            for quantity, table in found.items():
                truth, (estimate, *ends) = truths[quantity], table.loc[truths.index].to_numpy().T
                error = (estimate - truth) / (1 if quantity == "lag" else truth)
                rows["blank" if blank else "no blank", quantity, tool] = {
                    "found": np.isfinite(estimate).mean(),
                    "error": error.abs().median(),
                    "bias": error.median(),
                    "held": np.mean((ends[0] <= truth) & (truth <= ends[1])) if ends else np.nan,
                }
    show(pd.DataFrame(rows).T.sort_index())


if __name__ == "__main__":
    main(accuracy)
