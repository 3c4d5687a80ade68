"""What release df1bad1 (version 0.2.0) offered and computed, read through its public interface.

`PYTHON tests/released_0_2.py` wrote the folder `data/release_0_2` under that release. Never write
it again.
"""

import json
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import released
from conftest import quiet_fit, quietly
from released import ENDS, TRUTH
from scipy.integrate import solve_ivp

import binn_ppl as bp
from binn_ppl.cli import main

DATA = released.DATA / "release_0_2"
HOURS = np.linspace(0, 24, 49)
WIDE = dist.LogNormal(0, 1)


@dataclass(frozen=True)
class Counting(bp.noise.NoiseScale):
    def priors(self):
        return {"log_dispersion": dist.Normal(-3.0, 2.0)}

    def sd(self, level, params):
        return jnp.exp(params["log_dispersion"]) * jnp.sqrt(level)


@dataclass(frozen=True)
class Logistic(bp.noise.NoiseDistribution):
    def distribution(self, level, sd, params):
        return dist.Logistic(level, sd)


def well(seed, rate=0.6, size=1.0, start=0.01, loss=0.0):
    living = bp.laws.Logistic(rate, size).solution(HOURS, start)
    living = living * np.exp(-loss * np.maximum(HOURS - 14, 0))
    return np.random.default_rng(seed).normal(0.09 + living, 0.002 + 0.01 * living)


def _replicates():
    factors = np.exp(np.random.default_rng(0).normal(0, 0.1, (5, 3))) * np.array([[0.6, 1, 0.01]])
    values = np.concatenate([well(seed, *own) - 0.09 for seed, own in enumerate(factors)])
    return bp.GrowthData(np.tile(HOURS, 5), values, np.repeat(list("abcde"), len(HOURS)))


def dosed(times):
    """A drug that is infused for two hours from each of ``times``, and cleared."""
    times = np.array(times, float)

    def equations(t, u, p):
        inflow = jnp.sum(jnp.where((t > times) & (t < times + 2), 5.0, 0.0))
        return {"drug": inflow - p["clearance"] * u["drug"]}

    return bp.System(equations, {"clearance": WIDE})


def _dosed_data():
    given = 25 * (1 - np.exp(-0.2 * np.clip(HOURS - 8, 0, 2)))
    level = 20 * np.exp(-0.2 * HOURS) + given * np.exp(-0.2 * np.maximum(HOURS - 10, 0))
    return bp.GrowthData(HOURS, np.random.default_rng(0).normal(level, 0.04 * level))


def _harvest(t, u, p):
    return {"a": u["a"] * p["law"](u["a"]) - p["eaten"] * u["a"] * u["b"], "b": -0.1 * u["b"]}


def harvested():
    return bp.System(_harvest, {"eaten": dist.LogNormal(-4, 1)}, {"law": bp.Unknown("a")})


def _two_states():
    def rates(t, y):
        terms = {"law": lambda a: 0.6 * (1 - a / 100), "eaten": 0.01}
        return list(_harvest(t, dict(zip("ab", y, strict=True)), terms).values())

    time = HOURS[::2]
    level = np.ravel([solve_ivp(rates, (0, 24), y, t_eval=time).y for y in ([2, 30], [60, 10])])
    return bp.GrowthData(
        np.tile(time, 4),
        np.random.default_rng(0).normal(level, 0.04 * level),
        np.repeat(["x", "y"], 2 * len(time)),
        state=np.tile(np.repeat(["a", "b"], len(time)), 2),
    )


_SKEWED = bp.datasets.Truth(bp.laws.Gompertz(0.06, 10), sigma0=0.1, alpha=1).sample(replicates=3)
FITS = {
    "clean": (TRUTH.sample(seed=7), {}),
    "background": (bp.GrowthData(HOURS, well(1)), {}),
    "decline": (bp.GrowthData(HOURS, well(2, loss=0.04)), {}),
    "replicates": (_replicates(), {}),
    "lognormal": (_SKEWED, {"distribution": "lognormal"}),
    "student_t": (TRUTH.sample(seed=8), {"distribution": "student_t"}),
    "own_noise": (
        TRUTH.sample(seed=9, replicates=4),
        {"noise": Counting(), "distribution": Logistic()},
    ),
    "dosed": (_dosed_data(), {"system": dosed([8])}),
    "harvested": (_two_states(), {"system": harvested()}),
}
SAVED = ("replicates", "own_noise", "dosed", "harvested")
MODELS = {
    "parts": ("replicates", {"baseline": "learned", "decline": "learned", "variation": ("rate",)}),
    "system": ("harvested", {}),
    "system_networks": ("harvested", {"preset": "paper", "width": 8}),
}


def refit(name, **changes):
    data, settings = FITS[name]
    return quiet_fit(data, **settings | changes)


def load(name):
    own = {k: x for k, x in FITS[name][1].items() if not isinstance(x, str)}
    return bp.load(DATA / f"{name}.nc", **own)


def sites(name):
    data, settings = FITS[MODELS[name][0]]
    return released.sites_of(bp.model_args(data, **settings | MODELS[name][1]))


def numbers(fit):
    """The estimate and both ends of each row of the summary, and of each kind of curve."""
    first, last = fit.data.time.min(), fit.data.time.max()
    time = first + np.array([0.1, 0.45, 0.9]) * (last - first)
    own = {"state": fit.states[0]} if isinstance(fit, bp.SystemFit) else {}
    size = np.array([0.3, 0.8]) * fit.data.value.max()
    curves = {name: getattr(fit, name)(time, **own) for name in ("trajectory", "predict")}
    curves["noise_sd"] = fit.noise_sd(size, **own)
    if own:
        curves |= {name: fit.function(name, a=size) for name in fit.system.functions}
    else:
        curves["growth_law"] = fit.growth_law(size)
    found = {name: curve[ENDS].to_dataarray().to_numpy().tolist() for name, curve in curves.items()}
    return found | {name: row.tolist() for name, row in fit.summary()[ENDS].iterrows()}


def everything(fit):
    """Also the data, the draws, and the curves that take another solver."""
    own = {"state": fit.states[0]} if isinstance(fit, bp.SystemFit) else {}
    later = np.array([0.5, 1.3]) * fit.data.time.max()
    found = {
        f"{name}, later": getattr(fit, name)(later, **own)[ENDS].to_dataarray().to_numpy().tolist()
        for name in ("trajectory", "simulate")
    }
    found |= {f"draws of {k}": [x.mean(), np.ravel(x)[-1]] for k, x in fit.params.items()}
    found["data"] = [fit.data.time.sum(), fit.data.value.sum(), fit.residuals()["fitted"].sum()]
    return numbers(fit) | found


def table_numbers(table):
    return {name: column.tolist() for name, column in table.select_dtypes("number").items()}


def folder_numbers(fits):
    found = table_numbers(fits.summary())
    against = table_numbers(quietly(fits.compare, "wt"))
    return found | {f"compared {name}": values for name, values in against.items()}


def _write_folder():
    wells = {"A1": well(3), "A2": well(4), "B1": well(5, 0.45), "B2": well(6, 0.45, loss=0.03)}
    wells["C1"] = np.random.default_rng(7).normal(0.09, 0.002, len(HOURS))
    strains = {"A": "wt", "B": "slow", "C": "none"}
    table = pd.DataFrame({"time": HOURS} | wells).melt("time", var_name="well", value_name="OD")
    table.assign(strain=table["well"].str[0].map(strains)).to_csv(DATA / "plate.csv", index=False)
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
        "sites": {name: sites(name) for name in MODELS},
        "fits": {},
        "saved": {},
    }
    for name in FITS:
        fit = refit(name)
        record["fits"][name] = {"numbers": numbers(fit), "flags": list(fit.flags)}
    for name in SAVED:
        refit(name, draws=40).save(DATA / f"{name}.nc")
        record["saved"][name] = everything(load(name))
    _write_folder()
    record["folder"] = folder_numbers(bp.load(DATA / "results"))
    (DATA / "record.json").write_text(json.dumps(record) + "\n")
