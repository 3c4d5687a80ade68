"""Published experiments, stated as a modeller would. The data are in BINN_PPL_DATA."""

import os
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import binn_ppl as bp


def file(name: str) -> Path:
    return Path(os.environ["BINN_PPL_DATA"], name)


def outbreak(t, u, p):
    infections = p["beta"] * u["S"] * u["I"] / 763
    return {"S": -infections, "I": infections - p["gamma"] * u["I"]}


def influenza(start_time: float | None = 0) -> tuple[bp.GrowthData, bp.System]:
    """One boy of 763 falls ill on day 0. The priors are those of Stan's case study."""
    priors = {
        "beta": dist.TruncatedNormal(2, 1, low=0),
        "gamma": dist.TruncatedNormal(0.4, 0.5, low=0),
    }
    system = bp.System(outbreak, priors, starts={"S": 762, "I": 1}, start_time=start_time)
    return bp.read(file("influenza_school.csv"), states={"I": "in_bed"}), system


def absorption(t, u, p):
    return {"gut": -p["ka"] * u["gut"], "blood": p["ka"] * u["gut"] - p["ke"] * u["blood"]}


def oral_dose() -> bp.System:
    """One compartment, in which absorption and clearance differ between subjects."""
    constants = {
        "ka": bp.Random(dist.LogNormal(0, 1)),
        "ke": dist.LogNormal(-2, 1),
        "Cl": bp.Random(dist.LogNormal(-3, 1)),
    }
    return bp.System(
        absorption,
        constants,
        starts={"gut": lambda p: p["Dose"], "blood": 0},
        start_time=0,
        observe=lambda t, u, p: {"conc": u["blood"] * p["ke"] / p["Cl"]},
    )


def theophylline() -> bp.GrowthData:
    return bp.read(
        file("Theoph.csv"), time="Time", value="conc", series="Subject", conditions="Dose"
    )


def _table(problem: str, kind: str) -> pd.DataFrame:
    return pd.read_csv(file(f"{problem}/{kind}_{problem}.tsv"), sep="\t")


def petab_constants(problem: str, known: bool) -> dict:
    """The published ones; or priors that are even in the log between the problem's bounds."""
    return {
        row.parameterId: row.nominalValue
        if known or not row.estimate
        else dist.LogUniform(float(row.lowerBound), float(row.upperBound))
        for row in _table(problem, "parameters").itertuples()
    }


def petab_data(problem: str, sds: dict | None = None) -> bp.GrowthData:
    """The noise is a number for each reading, or the name of one of ``sds``, or else learned."""
    table = _table(problem, "measurementData")
    sd = table["noiseParameters"]
    if sd.dtype.kind not in "if":
        sd = None if sds is None else sd.map(sds)
    state = table["observableId"].str.removeprefix("observable_")
    return bp.GrowthData(table["time"], table["measurement"], state=state, sd=sd)


def stat5(t, u, p):
    """Two forms of STAT5 pair up when Epo activates them, enter the nucleus, and come back."""
    active, nucleus = p["k_phos"] * 1.25e-7 * jnp.exp(-p["Epo_degradation_BaF3"] * t), 0.45 / 1.4
    rates = {"A": 0.0, "B": 0.0}
    for pair in ("AA", "AB", "BB"):
        kind = "hetero" if pair == "AB" else "homo"
        formed, imported = active * u[pair[0]] * u[pair[1]], p[f"k_imp_{kind}"] * u[pair]
        exported = p[f"k_exp_{kind}"] * u[f"nuclear {pair}"]
        rates |= {pair: formed - imported, f"nuclear {pair}": imported / nucleus - exported}
        for part in pair:
            rates[part] += nucleus * exported - formed
    return rates


def phosphorylated_shares(t, u, p):
    a, b = p["specC17"], 1 - p["specC17"]
    of_a, of_b = u["AB"] + 2 * a * u["AA"], u["AB"] + 2 * b * u["BB"]
    all_a, all_b = of_a + a * u["A"], of_b + b * u["B"]
    return {
        "pSTAT5A_rel": 100 * of_a / all_a,
        "pSTAT5B_rel": 100 * of_b / all_b,
        "rSTAT5A_rel": 100 * all_a / (all_a + all_b),
    }


def boehm(known: bool) -> tuple[bp.GrowthData, bp.System]:
    """Boehm et al. (2014)."""
    constants = petab_constants(problem := "Boehm_JProteomeRes2014", known)
    sds = {name: constants.pop(name) for name in list(constants) if name.startswith("sd_")}
    starts = {f"{place}{pair}": 0 for place in ("", "nuclear ") for pair in ("AA", "AB", "BB")}
    starts |= {"A": lambda p: 207.6 * p["ratio"], "B": lambda p: 207.6 * (1 - p["ratio"])}
    system = bp.System(stat5, constants, starts=starts, start_time=0, observe=phosphorylated_shares)
    return petab_data(problem, sds if known else None), system


def boehm_near_its_rates() -> tuple[bp.GrowthData, bp.System]:
    """With its published noise, and priors of two decades about the six published rates."""
    data, system = boehm(known=True)
    rates = [name for name in system.constants if name.startswith(("k_", "Epo"))]
    # The published k_imp_homo is at its bound, where the solver takes thousands of steps.
    medians = system.constants | {"k_imp_homo": 30.0}
    priors = {name: dist.LogNormal(np.log(medians[name]), 1.1) for name in rates}
    given = {"starts": system.starts, "start_time": 0, "observe": system.observe}
    return data, bp.System(stat5, system.constants | priors, **given)


def t_cells(t, u, p):
    naive, early, late, pathogen = (
        u[x] for x in ("Naive", "EarlyEffector", "LateEffector", "Pathogen")
    )
    primed = p["delta_NE"] * naive * pathogen
    killed = p["mu_PE"] * early + p["mu_PL"] * late + p["mu_P"]
    return {
        "Naive": -p["mu_N"] * naive - primed,
        "EarlyEffector": primed
        + early * (p["rho_E"] * pathogen - p["mu_EE"] * early - p["delta_EL"]),
        "LateEffector": p["delta_EL"] * early
        - late * (p["mu_LL"] * late + p["mu_LE"] * early + p["delta_LM"]),
        "Memory": p["delta_LM"] * late,
        "Pathogen": pathogen * (p["rho_P"] * pathogen - killed),
    }


def crauste(known: bool) -> tuple[bp.GrowthData, bp.System]:
    """Crauste et al. (2017)."""
    constants = petab_constants(problem := "Crauste_CellSystems2017", known)
    starts = {"Naive": 8090, "EarlyEffector": 0, "LateEffector": 0, "Memory": 0, "Pathogen": 1}
    return petab_data(problem), bp.System(t_cells, constants, starts=starts, start_time=0)


TUMOUR, PLASMA = "Tumour volume", "Plasma concentration"


def treatment(t, u, p):
    absorbed, killed = 55 * u["depot"], p["kill"](u["plasma"]) * u["dividing"]
    growth = p["growth"] / (1 + (u["dividing"] + u["dying"]) / p["slowing"])
    return {
        "depot": -absorbed,
        "plasma": absorbed / p["volume"] - p["elimination"] * u["plasma"],
        "dividing": growth * u["dividing"] - killed,
        "dying": killed - p["removal"] * u["dying"],
    }


def treated_tumours() -> bp.System:
    """A drug is absorbed from a depot, and kills at a rate that its plasma level sets."""
    constants = {
        "volume": dist.LogNormal(-1.5, 0.5),
        "elimination": dist.LogNormal(1.5, 0.3),
        "growth": bp.Random(dist.LogNormal(-2, 1)),
        "slowing": bp.Random(dist.LogNormal(0, 1)),
        "removal": dist.LogNormal(-1, 1),
    }
    return bp.System(
        treatment,
        constants,
        {"kill": bp.Unknown("plasma", sign=1, zero_at_zero=True)},
        starts={"depot": 0, "plasma": 0, "dying": 0},
        observe=lambda t, u, p: {TUMOUR: u["dividing"] + u["dying"], PLASMA: u["plasma"]},
    )


def erlotinib() -> bp.GrowthData:
    """Eigenmann et al. (2016): tumours in mice, with and without daily doses by mouth."""
    return bp.read(
        [file("lxf_control_growth.csv"), file("lxf_high_erlotinib_dose.csv")],
        time="Time",
        value="Value",
        states="Observable",
        where={"Observable": [TUMOUR, PLASMA]},
        events={"amount": "Dose", "state": "depot"},
    )
