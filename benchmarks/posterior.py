"""Whether the posteriors can be trusted: against NUTS, and for choosing a noise model."""

import warnings
from itertools import product

import arviz as az
import numpy as np
import pandas as pd
from cases import CASES, TIMES, data_for, inside, levels_reached, rms
from experiments import Experiment
from harness import main, show, table

import binn_ppl as bp


def against_nuts(first_seed: int) -> None:
    """standard deviations as multiples of those of NUTS"""
    rows = {}
    for case in ("logistic, additive", "Gompertz, multiplicative", "dip, intermediate"):
        data = data_for(case, first_seed)
        nuts = bp.fit(data, guide="nuts").to_arviz()
        names = ["alpha", "carrying_capacity", "max_growth_rate"]
        r_hat = az.rhat(nuts, var_names=[*names, "growth_law"])
        levels = nuts.posterior["u"].to_numpy()
        law = nuts.posterior["growth_law"].std(["chain", "draw"]).to_numpy()
        for guide in ("delta", "normal"):
            fit = bp.fit(data, guide=guide)
            ends = fit.summary(level=0.6827)
            ratios = fit.growth_law(levels)["draws"].std("draw").to_numpy() / law
            rows[case, fit.band] = {
                name: (ends.at[name, "upper"] - ends.at[name, "lower"])
                / np.ptp(np.quantile(nuts.posterior[name], [0.1587, 0.8413]))
                for name in names
            } | {
                "g_lowest": ratios.min(),
                "g_highest": ratios.max(),
                "r_hat": max(float(r_hat[name].max()) for name in r_hat.data_vars),
                "divergent": float(nuts.sample_stats["diverging"].mean()),
            }
    show(pd.DataFrame(rows).T)


def rate_against_nuts(first_seed: int) -> None:
    """how far the ends of the rate's interval lie from those of NUTS, in widths of the latter"""

    def measure(experiment: Experiment) -> dict:
        values = experiment.read(experiment.culture()[0], experiment.background)
        data, short = bp.GrowthData(experiment.time, values), {"chains": 2, "draws": 200}
        fits = bp.fit(data), bp.fit(data, guide="nuts", progress=False, **short)
        ours, nuts = (x.summary().loc["max_growth_rate", ["lower", "upper"]] for x in fits)
        apart = (ours - nuts) / (nuts["upper"] - nuts["lower"])
        return {"law": experiment.law_name, "lag": experiment.lag_name} | apart.to_dict()

    show(table(measure, map(Experiment, range(first_seed, first_seed + 6))))


def noise_choice(first_seed: int) -> None:
    """of 10 data sets, how often az.compare puts the generating model first, or within 1 SE"""
    models = {
        "additive": {"noise": "additive"},
        "multiplicative": {"noise": "multiplicative"},
        "heavy-tailed": {"distribution": "student_t"},
        "power": {},
    }
    level = np.tile(CASES["logistic, additive"].trajectory(TIMES), 10)
    generators = {
        "additive": lambda draw: draw.normal(level, 0.1),
        "multiplicative": lambda draw: draw.normal(level, 0.2 * level),
        "heavy-tailed": lambda draw: level + 0.1 * level**0.5 * draw.standard_t(3, len(level)),
    }

    def measure(task: tuple[str, int]) -> dict:
        data = bp.GrowthData(
            np.tile(TIMES, 10), generators[task[0]](np.random.default_rng(task[1]))
        )
        fits = {
            name: bp.fit(data, guide="normal", progress=False, **options)
            for name, options in models.items()
        }
        return {"truth": task[0], "exports": {name: fit.to_arviz() for name, fit in fits.items()}}

    rows = table(measure, [(name, first_seed + k) for name in generators for k in range(10)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Pareto k, of the wrong models.
        own = [az.compare(row.exports).loc[row.truth] for row in rows.itertuples()]
    rows["first"] = [row["rank"] == 0 for row in own]
    rows["within_1_se"] = [abs(row["elpd_diff"]) <= row["dse"] for row in own]
    show(rows.groupby("truth")[["first", "within_1_se"]].sum())


def paper_networks(first_seed: int) -> None:
    """AutoNormal under the paper preset; 10 data sets a case"""

    def measure(task: tuple[str, int]) -> dict:
        (case, seed), truth = task, CASES[task[0]]
        fit = bp.fit(data_for(case, seed), preset="paper", guide="normal", progress=False)
        levels, summary = levels_reached(truth), fit.summary()
        law, default = fit.growth_law(levels), bp.fit(fit.data).growth_law(levels)
        widths = [band["upper"] - band["lower"] for band in (law, default)]
        fresh = truth.sample(replicates=100, seed=10**6 + seed).value.reshape(-1, len(TIMES))
        row = {
            "case": case,
            "g_cover": inside(law, truth.growth_law(levels)),
            "g_error": rms(law["estimate"] - truth.growth_law(levels))
            / truth.growth_law(levels).max(),
            "width": float((widths[0] / widths[1]).median()),
            "new_95": inside(fit.predict(TIMES), fresh),
            "warned": float(bool(fit.flags)),
        }
        for name in ("alpha", "sigma0"):
            row[name] = float(
                summary.at[name, "lower"] <= getattr(truth, name) <= summary.at[name, "upper"]
            )
        return row

    rows = table(measure, product(CASES, range(first_seed, first_seed + 10)))
    how = dict.fromkeys(rows.columns[1:], "mean") | {
        "g_error": "median",
        "width": "median",
    }
    show(pd.concat([rows.groupby("case", sort=False).agg(how), rows.agg(how).to_frame("all").T]))


def paper_loo(first_seed: int) -> None:
    """LOO under the paper preset beside the default's, on the paper's three cases"""
    rows = {}
    for case, preset in product(list(CASES)[:3], ("paper", "auto")):
        fit = bp.fit(data_for(case, first_seed), preset=preset, guide="normal", progress=False)
        loo = az.loo(fit.to_arviz(), pointwise=True)
        rows[case, preset] = {"elpd": loo.elpd, "p": loo.p, "largest_k": float(loo.pareto_k.max())}
    show(pd.DataFrame(rows).T)


if __name__ == "__main__":
    main(against_nuts, rate_against_nuts, noise_choice, paper_networks, paper_loo)
