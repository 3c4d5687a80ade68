"""A quantity's response to a numeric label, as a curve for each level of the other labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from binn_ppl.analysis.comparing import measures
from binn_ppl.analysis.comparing.conditions import Condition
from binn_ppl.analysis.comparing.delay import time_of_parting
from binn_ppl.analysis.comparing.design import design_of, is_blank, title_of
from binn_ppl.analysis.comparing.means import Estimates
from binn_ppl.analysis.comparing.study import STILL, Study, joined, quantities_of
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.draws import quantiles
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.inference.study.curves import DRAWS, fit_form, fit_smooth
from binn_ppl.models import responses
from binn_ppl.models.responses import Points
from binn_ppl.reading.headings import names_ph, names_sterile
from binn_ppl.reading.labels import NO_LABEL, number_of


class Form(NamedTuple):
    """A curve in words, its constants, and the one of them that a figure marks."""

    words: str
    constants: tuple[str, ...]
    marked: str


FORMS = {
    "hill": Form("a log-logistic (Hill) curve", ("ec50", "hill", "top", "bottom"), "ec50"),
    "monod": Form("Monod's curve", ("top", "half_saturation", "in_medium"), "half_saturation"),
    "cardinal": Form("Rosso's cardinal curve", ("top", "optimum", "minimum", "maximum"), "optimum"),
    "smooth": Form("a smooth curve (a Gaussian process)", ("top", "optimum"), "optimum"),
}
NO_GROWTH_DOSE = "lowest_dose_without_growth"
_FEWEST_DOSES = 3
# A change under this share of the largest response is no effect, and no break in a trend.
_SLIGHT = 0.1
# Beside a control, the response at the lowest dose tells an EC50 that is within this factor of it.
_NEAR_A_DOSE = 1.2


@dataclass(frozen=True)
class ResponseCurve:
    """One curve.

    Attributes
    ----------
    points
        A row for each level: ``dose``, ``response``, its standard ``error``, ``grew`` and ``note``.
    knee
        The levels are best seen on an axis that is linear up to here, and then logarithmic.
    draws, curves
        Of the form's constants, and of the curve along ``grid``. They are empty if there is none.
    """

    labels: dict[str, Any]
    form: str
    points: pd.DataFrame
    knee: float
    grid: np.ndarray = field(default_factory=lambda: np.zeros(0))
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    curves: np.ndarray = field(default_factory=lambda: np.zeros(0))
    flags: dict[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return title_of(self.labels)

    def summary(self, level: float) -> pd.DataFrame:
        """Each constant with its interval; and for Hill's form, the lowest dose without growth."""
        bands.check_level(level)
        shares, names = [0.5, (1 - level) / 2, (1 + level) / 2], FORMS[self.form].constants
        absent: list[Any] = [np.nan] * 3 + ["no curve: too few levels have a response"]
        rows = dict.fromkeys(names, absent)
        for name in names * bool(self.draws):
            ends = quantiles(self.draws[name], shares).tolist()
            is_level = name in ("half_saturation", "optimum", "minimum", "maximum")
            outside = is_level and (ends[1] <= self.grid[0] or ends[2] >= self.grid[-1])
            rows[name] = [*ends, "it may lie outside the levels" * bool(outside)]
        if self.form == "hill":
            rows |= self._beyond_the_doses(*rows["ec50"][:3]) if self.draws else {}
            rows[NO_GROWTH_DOSE] = _lowest_without_growth(self.points)
        columns = ["estimate", "lower", "upper", "note"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")

    def _beyond_the_doses(self, ec50: float, lower: float, upper: float) -> dict[str, list[Any]]:
        """Outside the doses, only the prior would speak."""
        doses = self.points.dropna(subset="response")["dose"].to_numpy()
        least, most = float(doses[doses > 0].min()), float(doses.max())
        falls, ends = self.draws["hill"][0] > 0, self.curves[:, [0, -1]]
        unknown_row: list[Any] = [np.nan] * 3 + ["the doses do not show it"]
        far, near = ("bottom", "top") if falls else ("top", "bottom")
        change = np.abs(np.diff(ends)[:, 0]) / np.abs(ends).max(axis=1)
        if np.quantile(change, 0.025) < _SLIGHT / 2 and np.median(change) < 2 * _SLIGHT:
            note = "a lower bound: these doses have no clear effect"
            return {"ec50": [np.nan, most, np.inf, note], "hill": unknown_row, far: unknown_row}
        if lower < least and upper > most:
            return {"ec50": unknown_row, "hill": unknown_row}
        if ec50 > most:
            row: list[Any] = [
                np.nan,
                min(lower, most),
                np.inf,
                "a lower bound: it lies above the doses",
            ]
            return {"ec50": row, far: unknown_row}
        if ec50 < least / (1 if doses[0] else _NEAR_A_DOSE):
            row = [np.nan, 0.0, max(upper, least), "an upper bound: it lies below the doses"]
            return {"ec50": row, "hill": unknown_row} | ({near: unknown_row} if doses[0] else {})
        note = "it may lie outside the doses" * (lower < least or upper > most)
        return {"ec50": [ec50, lower * (lower >= least), upper if upper <= most else np.inf, note]}


@dataclass(frozen=True)
class ResponseCurves:
    """The curves of one ``quantity`` along the levels of ``label``."""

    study: Study
    label: str
    quantity: str
    form: str
    curves: list[ResponseCurve]

    @property
    def warnings(self) -> list[str]:
        return self.warnings_of(None)

    def warnings_of(self, code: str | None) -> list[str]:
        """Those with this code, or all."""
        return [
            f"For {curve.title}: " * bool(curve.labels) + sentence
            for curve in self.curves
            for own, sentence in curve.flags.items()
            if code in (None, own)
        ]


def _level_of(level: Any, label: str, form: str) -> float | None:
    """None for a well that has none. Beside those, the levels are labels of text."""
    if isinstance(level, str) and (level == NO_LABEL or names_sterile(level)):
        return None
    number = number_of(level) if isinstance(level, str) else level
    if not isinstance(number, Real) or (float(number) < 0 and form in ("hill", "monod")):
        raise InputError(
            f"{label!r} must hold doses as numbers from 0 up, but it holds {level!r}. Write a "
            "control as 0 and a sterile well as blank, and leave out units; or keep only the doses "
            "with where=."
        )
    return float(number)


def check_response(groups: Sequence[Group], label: str, quantity: str, form: str) -> None:
    """Refuse a label that holds no numbers, and a quantity or a form that there is not."""
    design_of(groups, [label], None, False, False)
    quantities_of(groups, quantity)
    if form not in FORMS:
        raise unknown("form", form, FORMS)
    levels = {_level_of(x.labels[label], label, form) for x in groups if not is_blank(x.labels)}
    if (count := len(levels - {None})) < _FEWEST_DOSES:
        raise InputError(
            f"A curve needs {_FEWEST_DOSES} levels or more, and {label!r} has {count}. "
            "Compare them with a reference instead."
        )


def response(study: Study, label: str, quantity: str, form: str, seed: int) -> ResponseCurves:
    """One curve for each combination of the study's other labels."""
    levels = [_level_of(one.labels[label], label, form) for one in study.conditions]
    estimates = study.responses(quantity, [at for at, x in enumerate(levels) if x is None])
    random = np.random.default_rng(seed)
    draws, factor = estimates.draws(DRAWS, random)
    lower, middle, upper = quantiles(draws, [0.1, 0.5, 0.9])
    rates = study.wells("max_growth_rate").table
    still = rates["reason"].isin(STILL).groupby(rates["condition"]).all()
    over = study.span.note(study.experiment.source.time_unit) if study.span else ""
    table = pd.DataFrame(
        {
            "dose": levels,
            "response": middle,
            "error": (upper - lower) / (2 * ndtri(0.9)),
            "grew": ~still.reindex(range(len(middle)), fill_value=False),
            "note": [joined(x, over * (quantity in measures.SPANNED)) for x in estimates.notes],
        }
    ).astype({"dose": float})
    # Rosso's curve has one power for pH, and another for temperature.
    power = 1 if names_ph(label) else 2
    shape = partial(responses.cardinal, power=power) if form == "cardinal" else None
    curves = []
    for labels, members in study.strata([label]).items():
        if (points := table.loc[members].dropna(subset="dose").sort_values("dose")).empty:
            continue
        curve = ResponseCurve(dict(labels), form, points, _knee(points["dose"].to_numpy(), form))
        curve = fitted(curve, _shifts(estimates, points.dropna().index), factor, random, shape)
        if form == "hill" and quantity in measures.RATES:
            curve.flags.update(_acts_late([study.conditions[at] for at in points.index]))
        curves.append(curve)
    grown = [
        name
        for x in study.experiment.groups
        if x.key in study.experiment.fits and "no_growth" not in study.experiment.fits[x.key].flags
        if is_blank(x.labels) or _level_of(x.labels[label], label, form) is None
        for name in study.experiment.fits[x.key].data.series_names
    ]
    if grown:
        sentence = f"{listing(grown)} grew, but had no dose, and so is left out."
        curves[0].flags["no_dose"] = f"{sentence} Write a control's as 0."
    return ResponseCurves(study, label, quantity, form, curves)


def _knee(levels: np.ndarray, form: str) -> float:
    least = levels[levels > 0].min(initial=np.inf)
    spread_out = form != "cardinal" and levels[0] >= 0 and levels[-1] > 15 * least
    return least / 2 if spread_out else 1e3 * (np.abs(levels).max() or 1)


def _shifts(estimates: Estimates, conditions: pd.Index) -> np.ndarray:
    """A root of the covariance from batches or units whose whole curves differ, as in an EC50."""
    wells = estimates.table[estimates.table["condition"].isin(conditions)]
    each = wells.pivot_table("value", ["batch", "unit"], "condition").reindex(columns=conditions)
    mean, count = each.mean(), max(len(each), 2)
    apart = (each - mean).sub((each - mean).mean(axis=1), axis=0).fillna(0).to_numpy()
    back, mean = estimates.scale.back, mean.to_numpy()
    return (back(mean + apart) - back(mean)) / np.sqrt(count * (count - 1))


def fitted(
    curve: ResponseCurve,
    shifts: np.ndarray,
    factor: np.ndarray,
    random: np.random.Generator,
    shape: Callable | None = None,
) -> ResponseCurve:
    """With its draws. The plateaus take on the ``factor`` by which all points may be off."""
    known, flags = curve.points.dropna(subset="response"), curve.flags
    level, value, error = (known[name].to_numpy(float) for name in ("dose", "response", "error"))
    if len(lost := curve.points[curve.points["response"].isna()]):
        levels = ", ".join(f"{dose:g}" for dose in lost["dose"])
        flags["doses_left_out"] = f"The curve leaves out {levels}: {lost['note'].iloc[0]}."
    if len(known) < _FEWEST_DOSES or value.max() <= 0:
        flags["no_curve"] = "No curve was fitted: too few levels have a response."
        return curve
    points = Points(level, value, np.diag(error**2) + shifts.T @ shifts)
    first, last = np.arcsinh(level[[0, -1]] / curve.knee)
    grid = curve.knee * np.sinh(np.linspace(first, last, 100))
    if curve.form == "smooth":
        curves = fit_smooth(points, grid, random)
        draws = {"top": curves.max(axis=1), "optimum": grid[curves.argmax(axis=1)]}
    else:
        draws, curves = fit_form(shape or getattr(responses, curve.form), points, grid, random)
        if np.quantile(scatter := draws.pop("scatter") / points.height, 0.05) > _SLIGHT / 5:
            flags["rejected"] = (
                f"The points reject {FORMS[curve.form].words}: beyond their errors, they stray "
                f"from it by {np.median(scatter):.0%} of its height. Look at the plot, or try "
                "form='smooth'."
            )
    if curve.form == "hill":
        flags |= _turning(points, error)
    draws |= {name: factor * draws[name] for name in ("top", "bottom") if name in draws}
    return replace(curve, grid=grid, draws=draws, curves=curves)


def _acts_late(doses: Sequence[Condition]) -> dict[str, str]:
    """The warning, if the largest rate is one that the cultures had before the drug acted."""
    if (time := time_of_parting(doses)) is None:
        return {}
    return {
        "acts_late": f"All doses grow alike until time {time:.4g}, and part after it. So the "
        "largest rate is that from before the drug acted, and the EC50 is too high. If the drug "
        f"was added then, or takes that long, read the data again with min_time={time:.4g}."
    }


def _turning(points: Points, error: np.ndarray) -> dict[str, str]:
    """The warning, if a response that should only fall clearly rises from one dose to another."""
    dose, (lower, higher) = points.level, np.triu_indices(len(error), 1)
    rise = points.direction * (points.value[higher] - points.value[lower])
    score = (rise > _SLIGHT * points.height) * rise / np.hypot(error[lower], error[higher])
    if score.max() < -ndtri(0.025 / len(score)):
        return {}
    at, way = score.argmax(), "rises" if points.direction > 0 else "falls"
    return {
        "not_monotone": f"The response is not monotone: it {way} from dose {dose[lower[at]]:g} to "
        f"{dose[higher[at]]:g}, against the trend. A log-logistic curve cannot follow that, so "
        "read the EC50 with the plot."
    }


def _lowest_without_growth(points: pd.DataFrame) -> list[Any]:
    """From which dose up nothing grows. Growth stops somewhere above the dose before it."""
    dose, grew = points["dose"].to_numpy(float), points["grew"].to_numpy(bool)
    last = np.flatnonzero(grew).max(initial=-1)
    skipped = "" if grew[: last + 1].all() else f"; but none at {dose[grew.argmin()]:g} either"
    if last == len(dose) - 1:
        return [np.nan, dose[-1], np.inf, "there is growth at the highest dose" + skipped]
    below = dose[last] if last >= 0 else 0.0
    return [dose[last + 1], below, dose[last + 1], "no growth from this dose up" + skipped]
