"""The learned law beside the classical ones."""

from dataclasses import dataclass, field, replace
from html import escape

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import fitted_values
from binn_ppl.analysis.curves.paths import readings
from binn_ppl.analysis.curves.predictive import log_likelihood
from binn_ppl.data.growth import GrowthData
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.growth.classical import PARAMETERS, effects_volume, fit_classical
from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.inference.mode.search import CONVERGED, find_mode
from binn_ppl.inference.mode.start import starting_params
from binn_ppl.models.assembly import assemble
from binn_ppl.models.hypotheses import Hypotheses, prepare
from binn_ppl.models.options import BARE
from binn_ppl.models.part import required
from binn_ppl.models.population.variation import SITE
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.readout.baseline import baseline_at
from binn_ppl.models.settings import Settings

# A law within this much AICc of the best has real support too (Burnham & Anderson's rule).
_CLOSE = 4.0
_REJECT = 0.002


@dataclass(frozen=True, repr=False)
class LawComparison:
    """Classical laws, ranked.

    Attributes
    ----------
    table
        One row per law, best first: parameters, log-likelihood, AICc above the best, Akaike
        weight, and the p-value of its likelihood ratio against the learned law.
    plausible
        The laws that are neither rejected nor clearly beaten by one that is not.
    verdict
        That, in a sentence.
    """

    table: pd.DataFrame
    plausible: list[str]
    verdict: str
    _curves: dict[str, Curves] = field(repr=False)
    _start: int = 0

    def growth_law(self, u: ArrayLike) -> xr.Dataset:
        """Each law's g(u)."""
        size = bands.grid("u", u)
        return xr.Dataset({n: ("u", c.rate(size)[0]) for n, c in self._curves.items()}, {"u": size})

    def trajectory(self, t: ArrayLike) -> xr.Dataset:
        """Each law's u(t)."""
        time = bands.grid("t", t)
        levels = {name: ("t", c.level(time, self._start)[0]) for name, c in self._curves.items()}
        return xr.Dataset(levels, {"t": time})

    def __repr__(self) -> str:
        return f"{bands.readable(self.table).to_string()}\n{self.verdict}"

    def _repr_html_(self) -> str:
        return f"{bands.readable(self.table).to_html()}<p>{escape(self.verdict)}</p>"


def compare_laws(data: GrowthData, fitted: Curves) -> LawComparison:
    """Fit the classical laws by maximum likelihood, with the default fit's law as the yardstick.

    They get the parts that the fit has, such as a baseline.
    """
    if fitted.settings.plain:
        shared = ("noise", "distribution", "start", "ode_steps", "max_steps")
        settings = Settings(**BARE, **{name: getattr(fitted.settings, name) for name in shared})
        inputs, scaling = prepare(data, settings), Hypotheses(data, settings).scaling
        learned = find_mode(Objective(inputs, settings), starting_params(inputs, settings))
    else:
        settings, scaling = replace(fitted.settings, guide="delta"), fitted.scaling
        # The fit's own mode. Learning its priors anew could lead away from it.
        objective, centre = Objective(fitted.estimate.inputs, settings), fitted.estimate.centre
        learned = find_mode(
            replace(objective, leverage=objective.at(centre).leverage), centre, rounds=()
        )
    series = np.asarray(learned.inputs.series)

    def as_curves(point: Linearisation) -> Curves:
        draws = {name: value[None] for name, value in point.params.items()}
        return Curves(Estimate(point.inputs, draws, None, {}, {}, {}), settings, scaling)

    def likelihood(curves: Curves, point: Linearisation) -> float:
        """With the series' effects integrated out."""
        score = log_likelihood(curves, *readings(curves, data.time, "forecasts")).sum()
        effects = np.sum(point.params.get(SITE, 0) ** 2) / 2
        return score - effects - effects_volume(point)

    priors = assemble(settings).noise.priors(learned.inputs)
    noise_parameters = sum(np.size(learned.params[name]) for name in priors)
    # The starts, and as many of the other parts' parameters as the data determine.
    others = learned.params.keys() - {*priors, "g_weights", "anchor", "noise_shift", SITE}
    population = learned.inputs.population
    starts = series.max() + 1 if population is None else 1 + population.free.sum()
    starts += sum(learned.determined(name) for name in others)
    learned_curves = as_curves(learned.point)
    learned_likelihood = likelihood(learned_curves, learned.point)
    learned_parameters = learned.point.followed.sum() - starts
    if population is not None:
        learned_parameters = learned.determined("g_weights")

    fits, curves, rows = fit_classical(learned), {}, {}
    for name, fit in fits.items():
        curves[name] = as_curves(fit)
        score, count = (
            likelihood(curves[name], fit),
            PARAMETERS[name] + starts + noise_parameters,
        )
        small_sample = 2 * count * (count + 1) / max(len(data) - count - 1, 1)
        # The learned law's shape was itself chosen from the data, which costs one more.
        freedom = max(learned_parameters - PARAMETERS[name], 0) + 1
        # Bartlett's correction: with few points, the ratio is larger than chi-squared.
        ratio = (
            2 * max(learned_likelihood - score, 0) * max(1 - (count + freedom / 2) / len(data), 0)
        )
        rows[name] = _parameters(name, fit, scaling) | {
            "log_likelihood": score,
            "delta_aicc": 2 * (count - score) + small_sample,
            "p_value": chdtrc(freedom, ratio),
        }
    table = (
        pd.DataFrame.from_dict(rows, orient="index").sort_values("delta_aicc").rename_axis("law")
    )
    table["delta_aicc"] -= table["delta_aicc"].min()
    support = np.exp(-table["delta_aicc"] / 2)
    table.insert(table.columns.get_loc("p_value"), "weight", support / support.sum())
    standing = table.loc[table["p_value"] >= _REJECT, "delta_aicc"]
    plausible = list(standing.index[standing <= standing.min() + _CLOSE])
    verdict = _verdict(plausible, table.index[0])
    if stuck := [name for name, fit in fits.items() if fit.decrement > CONVERGED]:
        verdict += f" No convergence for {', '.join(stuck)}, which may rank too low."
    return LawComparison(
        table, plausible, verdict, curves, fitted_values(data, learned_curves).typical_start
    )


def _parameters(name: str, point: Linearisation, scaling: Scaling) -> dict[str, float]:
    """r, K and nu, from the skip weights. K is missing if the law has no stable plateau."""
    frame = required(point.inputs.frame)
    at_high, by_power, by_log = (frame.weight_scale * point.params["g_weights"])[:3]
    baseline = baseline_at(point.inputs.background, point.params.get("baseline_gap", 0.0))
    span, nu = frame.log_high - frame.log_low, float(frame.power)
    if name == "gompertz":
        rate = by_log / span
        log_capacity = at_high / rate if rate > 0 else np.nan
    else:
        slope = -by_power / np.expm1(-nu * span)
        rate = at_high + slope
        log_capacity = np.log(rate / slope) / nu if min(rate, slope) > 0 else np.nan
    return {
        "r": rate / scaling.time_unit,
        "K": scaling.value_unit
        * (baseline + np.exp(np.minimum(frame.log_high + log_capacity, 200))),
        "nu": nu if name == "richards" else np.nan,
    }


def _verdict(plausible: list[str], nearest: str) -> str:
    if not plausible:
        return f"The data reject all four classical laws; {nearest} comes nearest."
    if len(plausible) == 1:
        return f"The data favour {plausible[0]}, and do not reject it."
    return f"The data cannot tell {', '.join(plausible[:-1])} and {plausible[-1]} apart."
