"""The learned law beside the classical ones."""

from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.special import chdtrc

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.culture import CultureCurves, laws
from binn_ppl.analysis.curves.culture_readings import log_likelihood
from binn_ppl.compiling import in_pieces
from binn_ppl.data.growth import GrowthData
from binn_ppl.inference.culture.classical import OF_THE_LAW, Law, fit_classical
from binn_ppl.inference.culture.estimation import estimate_culture
from binn_ppl.models.culture import terms
from binn_ppl.models.options import BARE
from binn_ppl.models.settings import Settings

_PARAMETERS = {"exponential": 1, "logistic": 2, "gompertz": 2, "richards": 3}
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
    _laws: dict[str, Law] = field(repr=False)

    def growth_law(self, u: ArrayLike) -> xr.Dataset:
        """Each law's g(u).

        Parameters
        ----------
        u
            The sizes.

        Returns
        -------
        xarray.Dataset
            A variable for each law.

        Examples
        --------
        >>> fit.compare_laws().growth_law([1, 5])
        """
        size = bands.grid("u", u)
        return xr.Dataset(
            {n: ("u", _growth_law(x, size)) for n, x in self._laws.items()}, {"u": size}
        )

    def trajectory(self, t: ArrayLike) -> xr.Dataset:
        """Each law's u(t).

        Parameters
        ----------
        t
            The times.

        Returns
        -------
        xarray.Dataset
            A variable for each law.

        Examples
        --------
        >>> fit.compare_laws().trajectory([10, 20])
        """
        time = bands.grid("t", t)
        levels = {name: ("t", _trajectory(law, time)) for name, law in self._laws.items()}
        return xr.Dataset(levels, {"t": time})

    def __repr__(self) -> str:
        return f"{bands.readable(self.table).to_string()}\n{self.verdict}"

    def _repr_html_(self) -> str:
        return f"{bands.readable(self.table).to_html()}<p>{escape(self.verdict)}</p>"


class Score(NamedTuple):
    """A fit's log likelihood, and how many unknowns the data determine in it.

    ``charge`` adds to its AICc, for having been picked from many.
    """

    log_likelihood: float
    unknowns: float
    charge: float = 0.0


def culture_of(data: GrowthData, curves: Any) -> CultureCurves:
    """For the paper's networks, or a fit by an earlier model, those of a fit by today's default."""
    if isinstance(curves, CultureCurves):
        return curves
    kept = ("noise", "distribution", "start", "known_start", *BARE)
    settings = Settings(**{name: getattr(curves.settings, name) for name in kept})
    scaling, estimate = estimate_culture(data, settings, False)
    return CultureCurves(estimate, settings, scaling)


def compare_laws(data: GrowthData, fitted: Any) -> LawComparison:
    """Fit the classical laws with the fit's other terms. The default's own law is the yardstick."""
    curves = culture_of(data, fitted)
    learned, fits = fit_classical(curves.posterior, curves.settings)
    scores, plausible = scored(learned, fits, _PARAMETERS, curves)
    table = pd.DataFrame([_parameters(name, fits[name]) for name in scores.index], scores.index)
    rejected = f"The data reject all four classical laws; {table.index[0]} comes nearest."
    verdict = verdict_on(plausible) if plausible else rejected
    if stuck := [name for name, law in fits.items() if law.mode.decrement > 1]:
        verdict += f" No convergence for {', '.join(stuck)}, which may rank too low."
    return LawComparison(table.join(scores), plausible, verdict, fits)


def scored(
    learned: Law, fits: dict[str, Law], counts: dict[str, int], curves: CultureCurves
) -> tuple[pd.DataFrame, list[str]]:
    """`ranking`, for laws that have these ``counts`` of constants."""
    of_law = learned.mode.coefficients.determined[terms.LAW].sum()
    others = learned.mode.coefficients.determined.sum() - of_law + len(learned.mode.state.noise) - 1
    scores = {k: Score(_log_likelihood(law, curves), counts[k] + others) for k, law in fits.items()}
    free = Score(_log_likelihood(learned, curves), of_law + others)
    return ranking(free, scores, len(curves.estimate.inputs.time))


def ranking(free: Score, scores: dict[str, Score], points: int) -> tuple[pd.DataFrame, list[str]]:
    """A row for each law, best first; and those that are plausible beside the ``free`` one."""

    def aicc(log_likelihood: float, count: float, charge: float) -> float:
        return (
            charge
            + 2 * (count - log_likelihood)
            + 2 * count * (count + 1) / max(points - count - 1, 1)
        )

    def p_value(log_likelihood: float, count: float) -> float:
        # The learned law's shape was itself chosen from the data, which costs one more.
        freedom = max(free.unknowns - count, 0) + 1
        # Bartlett's correction: with few points, the ratio is larger than chi-squared.
        shrunk = max(1 - (count + freedom / 2) / points, 0)
        return chdtrc(freedom, 2 * max(free.log_likelihood - log_likelihood, 0) * shrunk)

    rows = {name: (x.log_likelihood, aicc(*x), p_value(*x[:2])) for name, x in scores.items()}
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["log_likelihood", "delta_aicc", "p_value"]
    )
    table = table.sort_values("delta_aicc").rename_axis("law")
    table.attrs["delta_aicc_of_the_free_law"] = float(aicc(*free) - table["delta_aicc"].min())
    table["delta_aicc"] -= table["delta_aicc"].min()
    support = np.exp(-table["delta_aicc"] / 2)
    table.insert(2, "weight", support / support.sum())
    standing = table.loc[table["p_value"] >= _REJECT, "delta_aicc"]
    return table, list(standing.index[standing <= standing.min() + _CLOSE])


def _log_likelihood(law: Law, curves: CultureCurves) -> float:
    """With the path's steps integrated out, and the other optional terms at their modes."""
    mode, at, unit = law.mode, law.well.readings, curves.scaling.value_unit
    level, sd, *_, forecast_sd = (x[None, at] for x in mode.readings)
    densities = log_likelihood(curves, mode.state.noise[None], unit * level, unit * sd)
    squares = np.delete(mode.spreads.squares, OF_THE_LAW).sum()
    return float(densities.sum() - np.log(forecast_sd / sd).sum() - squares / 2)


def _growth_law(law: Law, level: np.ndarray) -> np.ndarray:
    frame, coefficients = law.well.frame, law.mode.state.coefficients
    size = np.maximum(frame.scaling.value_in(level) - coefficients[terms.BASELINE], 1e-300)
    rates = in_pieces(lambda x: laws(coefficients[None], x, frame), np.log(size)[None])
    return rates[0] / frame.time_unit


def _trajectory(law: Law, time: np.ndarray) -> np.ndarray:
    points, scaling = law.well.points, law.well.frame.scaling
    own = points.series == points.series[-1]
    known, at = np.unique(points.time[own], return_index=True)
    curve = PchipInterpolator(known, law.mode.readings.level[own][at])
    return scaling.value_out(curve(scaling.time_in(time).clip(0, known[-1])))


def _parameters(name: str, law: Law) -> dict[str, float]:
    """r, K and nu. K is missing if the law has no stable plateau."""
    frame, coefficients = law.well.frame, law.mode.state.coefficients
    at_top, line, _, logarithm = coefficients[terms.LAW][:4]
    if name == "gompertz":
        rate, log_capacity = logarithm, at_top / logarithm if logarithm > 0 else np.nan
    else:
        rate, stops = at_top + line, name != "exponential" and min(at_top + line, line) > 0
        log_capacity = np.log(rate / line) / frame.power if stops else np.nan
    with jax.enable_x64(True):
        top = float(terms.top_size(coefficients, frame))
    capacity = coefficients[terms.BASELINE] + top * np.exp(np.minimum(log_capacity, 200))
    return {
        "r": rate / frame.time_unit,
        "K": frame.value_unit * capacity,
        "nu": float(frame.power) if name == "richards" else np.nan,
    }


def verdict_on(plausible: list[str]) -> str:
    """A sentence on one or more laws."""
    if len(plausible) == 1:
        return f"The data favour {plausible[0]}, and do not reject it."
    return f"The data cannot tell {', '.join(plausible[:-1])} and {plausible[-1]} apart."
