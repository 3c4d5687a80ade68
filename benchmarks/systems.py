"""Systems of equations: known truths, Rackauckas et al.'s test, real data, and speed."""

import os
import time
from itertools import product
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import optax
import pandas as pd
from cases import inside, rms
from harness import main, show, table
from numpyro.infer.util import log_density
from system_cases import CASES, Case, rackauckas

import binn_ppl as bp


def of_functions(case: Case, fit: bp.SystemFit) -> dict[str, tuple[float, float]]:
    """Each function's RMS error as a share of its peak, and the share that its band holds."""
    found = {}
    for name, function in fit.system.functions.items():
        inputs = case.along(function.inputs)
        truth, band = case.truth[name](*inputs.values()), fit.function(name, **inputs)
        found[name] = rms(band["estimate"] - truth) / np.abs(truth).max(), inside(band, truth)
    return found


def known_truths(first_seed: int) -> None:
    """three systems, 20 data sets each"""

    def measure(task: tuple[str, int]) -> dict:
        case = CASES[task[0]]
        fit = bp.fit(case.data(task[1]), system=case.system)
        errors, covers = zip(*of_functions(case, fit).values(), strict=True)
        summary = fit.summary()

        def held(truths: dict) -> float:
            rows, true = summary.loc[list(truths)], list(truths.values())
            return ((rows["lower"] <= true) & (true <= rows["upper"])).mean()

        return {
            "case": task[0],
            "error": max(errors),
            "band": np.mean(covers),
            "alpha": held({f"alpha[{state}]": law[1] for state, law in case.noise.items()}),
            "constants": held({name: case.truth[name] for name in fit.system.learned}),
            "not_converged": "no_convergence" in fit.flags,
            "warned": bool(fit.flags),
        }

    rows = table(measure, product(CASES, range(first_seed, first_seed + 20)))
    how = dict.fromkeys(rows.columns[1:], "mean") | {"error": "median"}
    show(rows.groupby("case", sort=False).agg(how))


def universal(first_seed: int) -> None:
    """Rackauckas et al.'s test at its hardest noise, 50 data sets"""
    case = rackauckas()

    def measure(seed: int) -> dict:
        found = of_functions(case, bp.fit(case.data(seed), system=case.system))
        errors = {name: error for name, (error, _) in found.items()}
        return errors | {"band": np.mean([cover for _, cover in found.values()])}

    rows = table(measure, range(first_seed, first_seed + 50))
    show(rows.describe())
    print("both within 15%:", (rows[["eaten", "fed"]].max(axis=1) < 0.15).sum(), "of 50")


def lotka_volterra(t, u, p):
    return {
        "hare": (p["birth"] - p["eaten"] * u["lynx"]) * u["hare"],
        "lynx": (p["fed"] * u["hare"] - p["death"]) * u["lynx"],
    }


def unknown_predation(t, u, p):
    eaten = p["predation"](u["hare"], u["lynx"])
    return {"hare": p["birth"] * u["hare"] - eaten, "lynx": p["gain"] * eaten - 0.8 * u["lynx"]}


def real_data(first_seed: int) -> None:
    """lynx and hare beside posteriordb, and Gause's Paramecium beside gauseR"""
    folder = Path(os.environ["BINN_PPL_DATA"])
    pelts = bp.read(folder / "hudson-bay-lynx-hare.csv", states=["Hare", "Lynx"])
    rate, meeting = dist.TruncatedNormal(1, 0.5, low=0), dist.TruncatedNormal(0.05, 0.05, low=0)
    priors = {"birth": rate, "eaten": meeting, "death": rate, "fed": meeting}
    noise = {"noise": "multiplicative", "distribution": "lognormal"}
    system = bp.System(lotka_volterra, priors)
    fit = bp.fit(pelts, system=system, guide="nuts", seed=first_seed, progress=False, **noise)
    known = {"birth": 0.547, "eaten": 0.0278, "death": 0.800, "fed": 0.0241}
    known |= {"sigma0[hare]": 0.25, "sigma0[lynx]": 0.25}
    posterior = fit.to_arviz().posterior
    ours = {name: float(posterior[name].mean()) for name in known}
    show(pd.DataFrame({"ours": ours, "posteriordb": known}).eval("ratio = ours / posteriordb"))
    print(fit.warnings)
    constants = dict.fromkeys(["birth", "gain"], dist.LogNormal(0, 1))
    functions = {"predation": bp.Unknown("hare", "lynx", sign=1)}
    print(bp.fit(pelts, system=bp.System(unknown_predation, constants, functions)), end="\n\n")
    columns = {"caudatum": "Volume_Species1", "aurelia": "Volume_Species2"}
    for where in (None, {"Treatment": "Mixture"}):
        gause = bp.read(folder / "gause_1934_science_f02_03.csv", states=columns, where=where)
        print(where, bp.fit(gause), end="\n\n")


def speed(first_seed: int) -> None:
    """a warm fit of two states and 200 points, beside Adam on the same model; run it alone"""
    competitors = CASES["two competitors"]
    case = Case(
        **vars(competitors) | {"starts": competitors.starts[1:], "times": np.linspace(0, 24, 50)}
    )
    fits, taken = [], []
    for seed in range(first_seed, first_seed + 4):
        began = time.perf_counter()
        fits.append(bp.fit(case.data(seed)))
        taken.append(time.perf_counter() - began)
    ours, (inputs, settings) = float(np.median(taken[1:])), fits[-1].model_args()
    print(f"{len(inputs.time)} points. Ours, with its priors and bands: {ours:.2f} s")
    with jax.enable_x64(True):
        mode = fits[-1]._fitted.estimate.mode  # noqa: SLF001
        loss_and_slope = jax.jit(
            jax.value_and_grad(lambda p: -log_density(bp.model, (inputs, settings), {}, p)[0])
        )
        goal = float(loss_and_slope(mode)[0])
        # Adam gets the priors that the fit learned, and stops within 1 of its loss.
        for rate in (0.1, 0.03, 0.01):
            adam, params = (
                optax.adam(rate),
                jax.tree.map(jnp.asarray, bp.initial_params(inputs, settings)),
            )
            state, update, best = adam.init(params), jax.jit(adam.update), np.inf
            jax.block_until_ready((update(params, state), loss_and_slope(params)))
            began, steps = time.perf_counter(), 0
            while best > goal + 1 and time.perf_counter() - began < 40 * ours:
                loss, slope = loss_and_slope(params)
                change, state = update(slope, state)
                params, best, steps = (
                    optax.apply_updates(params, change),
                    min(best, float(loss)),
                    steps + 1,
                )
            seconds = time.perf_counter() - began
            print(
                f"Adam at {rate}: {steps} steps, {seconds / ours:.1f} times ours;",
                f"{best - goal:.1f} above its loss",
            )


if __name__ == "__main__":
    main(known_truths, universal, real_data, speed)
