"""What release 0799169 (version 0.3.0) offered and saved, read through its public interface.

`PYTHON tests/released_0_3.py` wrote the folder `data/release_0_3` under that release. Never write
it again.
"""

import json

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import released
from conftest import quiet_fit, quietly
from released import ENDS
from released_0_2 import table_numbers

import binn_ppl as bp
from binn_ppl.cli import main

DATA = released.DATA / "release_0_3"
HOURS = np.linspace(0, 24, 73)
LAW = bp.laws.Logistic(0.7, 1.0)


def _read_out(living, seed, background=0.09):
    return np.random.default_rng(seed).normal(background + living, 0.001 + 0.005 * living)


def _lagging(lag, law=LAW):
    return law.solution(np.maximum(HOURS - lag, 0), 0.01)


def _wandering():
    draw, path, step = np.random.default_rng(0), [np.log(0.02)], HOURS[1] / 10
    for _ in range(10 * (len(HOURS) - 1)):
        path.append(path[-1] + step * LAW.rate(np.exp(path[-1])) + draw.normal(0, 0.05 * step**0.5))
    return bp.GrowthData(HOURS, draw.normal(np.exp(path[::10]), 0.003))


def _diluted(events):
    kept = 0.05 * LAW.solution(np.array(12.1), 0.01)
    again = LAW.solution(np.maximum(HOURS - 12.1, 0), kept)
    living = np.where(HOURS < 12.1, _lagging(0), again)
    return bp.GrowthData(HOURS, _read_out(living, 2), events=events)


def _elimination(t, u, p):
    return {"blood": -p["ke"] * u["blood"]}


def subjects():
    return bp.System(
        _elimination,
        {"ke": bp.Random(dist.LogNormal(-2, 1)), "volume": bp.Random(dist.LogNormal(-1, 1))},
        starts={"blood": 0},
        start_time=0,
        observe=lambda t, u, p: {"conc": u["blood"] / (p["volume"] * p["Weight"])},
    )


def _study():
    draw, time = np.random.default_rng(3), np.array([0.5, 2, 5, 9, 13, 16, 20, 24])
    weight = draw.uniform(50, 90, 6)
    ke, volume = np.exp(draw.normal(0, 0.2, (2, 6, 1))) * np.array([0.15, 0.3])[:, None, None]
    amount = 100 * (np.exp(-ke * time) + (time > 12) * np.exp(-ke * (time - 12)))
    level = np.ravel(amount / volume / weight[:, None])
    return bp.GrowthData(
        np.tile(time, 6),
        draw.normal(level, 0.05 * level),
        np.repeat(range(6), len(time)),
        events={"time": [0, 12], "kind": "add", "amount": 100},
        conditions=pd.DataFrame({"Weight": weight}),
    )


def _fits():
    logged = {"time": 12.1, "kind": "multiply", "amount": np.nan}
    return {
        "lag": (bp.GrowthData(HOURS, _read_out(_lagging(5), 1)), {"baseline": 0.09}),
        "lag_or_background": (bp.GrowthData(HOURS, _read_out(_lagging(5), 1)), {}),
        "process_noise": (_wandering(), {}),
        "events_given": (_diluted(logged), {}),
        "events_found": (_diluted(None), {}),
        "random_constants": (_study(), {"system": subjects()}),
        "profiles": (bp.datasets.scratch_assay(), {}),
    }


def load(name):
    return bp.load(DATA / f"{name}.nc", system=subjects() if name == "random_constants" else None)


def _curves(fit):
    """By name, each curve's Dataset: within the data, and a little beyond."""
    time = np.linspace(0.02, 1.1, 12) * fit.data.time.max()
    size = fit.data.value.min() + np.linspace(0.05, 0.95, 7) * np.ptp(fit.data.value)
    last = fit.data.series_names[-1]
    if isinstance(fit, bp.SpatialFit):
        own = {"position": [200, 800, 950], "series": last}
        found = {name: getattr(fit, name)(time[::4], **own) for name in ("trajectory", "predict")}
        return found | {x: getattr(fit, x)(size) for x in ("diffusivity", "growth_law", "noise_sd")}
    own = {"state": "conc"} if isinstance(fit, bp.SystemFit) else {}
    found = {name: getattr(fit, name)(time, **own) for name in ("trajectory", "predict")}
    found["last series"] = fit.trajectory(time, series=last, **own)
    found["noise_sd"] = fit.noise_sd(size, **own)
    return found | ({} if own else {"growth_law": fit.growth_law(size)})


def contents(fit):
    """All that a saved fit must go on giving."""
    tables = {"data": fit.data.to_frame(), "summary": fit.summary()}
    if isinstance(fit, bp.Fit):
        tables["events"] = fit.events()
    return {
        "tables": {name: table_numbers(table) for name, table in tables.items()},
        "rows": fit.summary().index.tolist(),
        "flags": list(fit.flags),
        "draws": {k: [x.mean(), x.std(), np.ravel(x)[-1]] for k, x in fit.params.items()},
        "curves": {k: x[ENDS].to_dataarray().to_numpy().tolist() for k, x in _curves(fit).items()},
    }


def folder_contents(fits):
    tables = {"summary": fits.summary(), "shared": fits.shared()}
    tables["compared"] = quietly(fits.compare, "wt").summary()
    return {
        "tables": {name: table_numbers(table) for name, table in tables.items()},
        "fits": {key: contents(fit) for key, fit in fits.items()},
    }


def _write_folder():
    slow = bp.laws.Logistic(0.5, 1.0)
    wells = {"A1": _lagging(3), "A2": _lagging(3), "B1": _lagging(3, slow)}
    wells["B2"] = _lagging(3, slow) * np.exp(-0.08 * np.maximum(HOURS - 18, 0))
    wells |= {"C1": 0 * HOURS, "C2": 0 * HOURS}
    table = pd.DataFrame({k: _read_out(x, seed) for seed, (k, x) in enumerate(wells.items())})
    table = table.assign(time=HOURS).melt("time", var_name="well", value_name="OD")
    strains = table["well"].str[0].map({"A": "wt", "B": "slow", "C": "none"})
    table.assign(strain=strains).to_csv(DATA / "plate.csv", index=False)
    flags = ["--each", "--group", "strain", "--reference", "wt", "--draws", "100"]
    assert main(["fit", str(DATA / "plate.csv"), *flags, "--out", str(DATA / "results")]) == 0
    # Nothing reads the pictures back, and they are most of the folder's size.
    for path in [*DATA.rglob("*.png"), DATA / "results/report.html", DATA / "plate.csv"]:
        path.unlink()


if __name__ == "__main__":
    DATA.mkdir()
    record = {
        "interface": released.interface(),
        "flags": {command: released.flags(command) for command in ("fit", "demo", "reproduce")},
        "presets": {name: released.preset(name) for name in ("auto", "paper")},
        "saved": {},
    }
    for name, (data, settings) in _fits().items():
        quiet_fit(data, draws=48, **settings).save(DATA / f"{name}.nc")
        record["saved"][name] = contents(load(name))
    _write_folder()
    record["folder"] = folder_contents(bp.load(DATA / "results"))
    (DATA / "record.json").write_text(json.dumps(record) + "\n")
