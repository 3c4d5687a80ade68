"""Whether the posteriors can be trusted: against NUTS, and for choosing a noise model."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
from cases import CASES, TIMES, data_for, inside, levels_reached, rms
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
            # The fit's own intervals, since an export may hold other draws.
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
    """coverage of g by AutoNormal's 95% bands under the paper preset; one data set a case"""

    def measure(case: str) -> dict:
        fit = bp.fit(
            data_for(case, first_seed), preset="paper", guide="normal", members=1, progress=False
        )
        levels = levels_reached(CASES[case])
        law, truth = fit.growth_law(levels), CASES[case].growth_law(levels)
        default, alpha = bp.fit(fit.data).growth_law(levels), fit.summary().loc["alpha"]
        widths = [(band["upper"] - band["lower"]).mean().item() for band in (law, default)]
        return {
            "case": case,
            "g_cover": inside(law, truth),
            "g_error": rms(law["estimate"].to_numpy() - truth) / truth.max(),
            "width_over_default": widths[0] / widths[1],
            "alpha_cover": float(alpha["lower"] <= CASES[case].alpha <= alpha["upper"]),
        }

    rows = table(measure, CASES).set_index("case")
    rows.loc["all"] = rows.mean()
    show(rows)


if __name__ == "__main__":
    main(against_nuts, noise_choice, paper_networks)
