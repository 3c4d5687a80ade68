"""The paper's experiments. Each returns the tables behind its figures."""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import binn_ppl as bp
from binn_ppl.datasets import CORAL_SITES, PAPER_EXAMPLES, Truth
from binn_ppl.models.options import BARE

Tables = dict[str, pd.DataFrame]

TIMES = np.linspace(0, 100, 26)
REGIMES = {"logistic": "additive", "gompertz": "intermediate", "richards": "multiplicative"}
_QUICK = {"epochs": 60, "members": 2}


@dataclass(frozen=True)
class Lab:
    """Runs the fits, and keeps the slow ones."""

    folder: Path
    quick: bool
    progress: bool | None

    def paper(self, title: str, data: bp.GrowthData, **settings: Any) -> bp.Fit:
        """A fit with the paper's preset, or the one kept from an earlier run."""
        print(f"  {title}", flush=True)
        settings |= _QUICK if self.quick else {}
        return bp.fit(
            data, preset="paper", checkpoint=self.folder, progress=self.progress, **settings
        )

    def repeats(self, count: int) -> range:
        """``count`` repetitions, or fewer in a quick run."""
        return range(min(count, 2) if self.quick else count)


def example(model: str) -> bp.GrowthData:
    """The data set of Figures 1 to 3."""
    return bp.datasets.synthetic(model, seed=list(PAPER_EXAMPLES).index(model))


def mechanistic_errors(fit: bp.Fit, truth: Truth) -> np.ndarray:
    """The RMSE of a forward simulation against the truth: of each member, or of the MAP."""
    simulated = fit.simulate(TIMES)
    curves = (
        simulated["draws"] if fit.settings.ensemble else simulated["estimate"].expand_dims("draw")
    )
    return np.sqrt(np.mean((curves.to_numpy() - truth.trajectory(TIMES)) ** 2, axis=1))


def _curves(fit: bp.Fit, time: np.ndarray, size: np.ndarray, **labels: str) -> pd.DataFrame:
    """The paper's mean and one SD for an ensemble; the estimate and 95% band otherwise."""
    tables = []
    for name, grid in [("trajectory", time), ("growth_law", size), ("noise_sd", size)]:
        curve = getattr(fit, name)(grid)
        estimate, lower, upper = (curve[end].to_numpy() for end in ("estimate", "lower", "upper"))
        if fit.settings.ensemble:
            lower, upper = (
                estimate + side * curve["draws"].std("draw").to_numpy() for side in (-1, 1)
            )
        columns = {"x": grid, "estimate": estimate, "lower": lower, "upper": upper}
        known = {"preset": fit.settings.preset, "curve": name}
        tables.append(
            pd.DataFrame(labels | known | columns | {"supported": curve["supported"].to_numpy()})
        )
    return pd.concat(tables)


def _members(fit: bp.Fit, **labels: Any) -> pd.DataFrame:
    """Each member's noise parameters, in the units that it was fitted in."""
    noise = {"sigma0": np.exp(fit.params["log_sigma0"]), "alpha": fit.params["alpha"]}
    return pd.DataFrame(labels | {"member": np.arange(len(noise["alpha"]))} | noise)


def _noise_row(fit: bp.Fit) -> dict[str, float]:
    table = fit.summary()
    sigma0 = table["estimate"].get("sigma0_scaled", table.at["sigma0", "estimate"])
    alpha = table.loc["alpha"]
    return {
        "sigma0": sigma0,
        "alpha": alpha["estimate"],
        "alpha_lower": alpha["lower"],
        "alpha_upper": alpha["upper"],
    }


def recovery(lab: Lab) -> Tables:
    """Figures 1 to 3: the three models, each in its own noise regime."""
    curves, members, coverage, rows = [], [], [], []
    for model, truth in PAPER_EXAMPLES.items():
        data = example(model)
        ensemble = lab.paper(model, data)
        size = np.unique([*np.geomspace(0.02, 1, 14), *np.linspace(1, data.value.max(), 27)])
        reached = np.linspace(truth.u0, truth.trajectory(TIMES[-1]).item(), 50)
        for fit in (ensemble, bp.fit(data, **BARE)):
            curves.append(_curves(fit, np.linspace(0, 100, 41), size, model=model))
            law_error = fit.growth_law(reached)["estimate"].to_numpy() - truth.growth_law(reached)
            curve_error = fit.trajectory(TIMES)["estimate"].to_numpy() - truth.trajectory(TIMES)
            errors = {
                "trajectory_rmse": np.sqrt(np.mean(curve_error**2)),
                "law_rmse_share": np.sqrt(np.mean(law_error**2)) / truth.growth_law(reached).max(),
                "mechanistic_error": mechanistic_errors(fit, truth).mean(),
            }
            rows.append({"model": model, "preset": fit.settings.preset} | _noise_row(fit) | errors)
        members.append(_members(ensemble, model=model))
        coverage.append(_coverage(ensemble, truth, model))
    return {
        "recovery": pd.DataFrame(rows),
        "recovery_curves": pd.concat(curves),
        "recovery_members": pd.concat(members),
        "coverage": pd.concat(coverage),
    }


def _coverage(fit: bp.Fit, truth: Truth, model: str) -> pd.DataFrame:
    """The fit's own table; each member on its replicate; and two yardsticks for sampling error."""

    def shares(distance: np.ndarray) -> dict[str, float]:
        return {
            "within_1_sd": np.mean(distance <= 1),
            "within_2_sd": np.mean(distance <= 2),
            "points": distance.shape[-1],
        }

    data, fresh = fit.data, truth.sample(replicates=1000, seed=999)
    levels = fit.trajectory(TIMES)["draws"].to_numpy()
    sds = np.stack([fit.noise_sd(level)["draws"].to_numpy()[k] for k, level in enumerate(levels)])
    replicates = data.value.reshape(-1, len(TIMES))
    rows = {
        f"member {k}": shares(np.abs(replicates[k] - levels[k]) / sds[k])
        for k in range(len(levels))
    }
    true_level = truth.trajectory(data.time)
    rows["true curve and sigma"] = shares(
        np.abs(data.value - true_level) / truth.noise_sd(true_level)
    )
    distance = np.abs(fresh.value.reshape(-1, len(TIMES)) - levels[:, None]) / sds[:, None]
    rows["new data"] = shares(distance.reshape(len(levels), -1))
    table = pd.concat([fit.coverage(), pd.DataFrame.from_dict(rows, orient="index")])
    return table.rename_axis("on").reset_index().assign(model=model)


def loss(lab: Lab) -> Tables:
    """Figure 4: likelihood against mean squared error, paired in data, split and start."""
    tables, repeats = [], lab.repeats(10)
    for repeat, (index, model) in product(repeats, enumerate(PAPER_EXAMPLES)):
        truth = replace(PAPER_EXAMPLES[model], sigma0=0.2, alpha=1.0)
        data = truth.sample(seed=100 + 10 * index + repeat)
        title = f"data set {repeat + 1} of {len(repeats)}, {model}"
        fits = {
            name: lab.paper(f"{title}, {name}", data, seed=repeat, data_loss=name)
            for name in ("nll", "mse")
        }
        for method, fit in (fits | {"auto": bp.fit(data, **BARE)}).items():
            errors = mechanistic_errors(fit, truth)
            labels = {"model": model, "data_set": repeat, "method": method}
            tables.append(
                pd.DataFrame(labels | {"member": np.arange(len(errors)), "error": errors})
            )
    members = pd.concat(tables)
    means = members.groupby(["model", "method", "data_set"], sort=False)["error"].mean()
    by_set = means.unstack("data_set")
    summary = pd.DataFrame(
        {
            "median": by_set.median(axis=1),
            "iqr": by_set.quantile(0.75, axis=1) - by_set.quantile(0.25, axis=1),
            "sd": by_set.std(axis=1),
            "sets_below_mse": by_set.lt(by_set.xs("mse", level="method"), level="model").sum(
                axis=1
            ),
        }
    )
    return {"mechanistic_error": members, "mechanistic_summary": summary.reset_index()}


def coral(lab: Lab) -> Tables:
    """Figure 5, and how the exponent depends on the split and on the scaling."""
    curves, rows = [], []
    for site in CORAL_SITES:
        data = bp.datasets.coral_reef(site)
        # Divided by the largest value alone, so that zero cover stays zero.
        by_maximum = bp.GrowthData(data.time / data.time.max(), data.value / data.value.max())
        runs = [("minmax", seed, data, "minmax") for seed in lab.repeats(6)]
        runs += [("maximum", seed, by_maximum, "none") for seed in lab.repeats(3)]
        fits = {
            (name, seed): lab.paper(
                f"{site}, scaling {name}, split {seed}", given, scaling=scaling, split_seed=seed
            )
            for name, seed, given, scaling in [*runs, ("none", 0, data, "none")]
        }
        fits["auto", -1] = bp.fit(data, **BARE)
        for (name, seed), fit in fits.items():
            labels = {"site": site, "scaling": name, "split_seed": seed if seed >= 0 else None}
            rows.append(labels | _noise_row(fit) | {"flags": " ".join(fit.flags)})
        time = np.linspace(0, data.time.max(), 40)
        for fit in (fits["minmax", 0], fits["auto", -1]):
            curves.append(
                _curves(fit, time, np.linspace(3, data.value.max(), 40).round(0), site=site)
            )
    return {"coral_noise": pd.DataFrame(rows), "coral_curves": pd.concat(curves)}


def clipping(lab: Lab) -> Tables:
    """Figure S1 at 101 times; and the same on many data sets, which only the default can afford."""
    time, members, rows = np.linspace(0, 100, 101), [], []
    for model, clip in product(("logistic", "richards"), (True, False)):
        data = PAPER_EXAMPLES[model].sample(time, clip=clip, seed=200)
        fit = lab.paper(f"{model}, {'clipped' if clip else 'not clipped'}", data)
        members.append(_members(fit, model=model, clipped=clip, zeros=np.sum(data.value == 0)))
    for seed, clip in product(lab.repeats(10), (True, False)):
        data = PAPER_EXAMPLES["logistic"].sample(time, clip=clip, seed=200 + seed)
        rows.append({"data_set": seed, "clipped": clip} | _noise_row(bp.fit(data, **BARE)))
    return {"clipping_members": pd.concat(members), "clipping_auto": pd.DataFrame(rows)}


def choices(lab: Lab) -> Tables:
    """What each choice does on which the paper's text and its code differ."""
    runs: list[tuple[str, dict[str, str]]] = [(model, {}) for model in PAPER_EXAMPLES]
    runs += [(model, {"noise_at": "observed"}) for model in PAPER_EXAMPLES]
    runs += [("logistic", {"noise_at": "latent"}), ("logistic", {"output": "linear"})]
    rows = []
    for model, change in runs:
        name = " ".join(f"{key} {value}" for key, value in change.items()) or "as the code"
        fit = lab.paper(f"{model}, {name}", example(model), **change)
        error = mechanistic_errors(fit, PAPER_EXAMPLES[model]).mean()
        rows.append(
            {"model": model, "choice": name} | _noise_row(fit) | {"mechanistic_error": error}
        )
    return {"choices": pd.DataFrame(rows)}
