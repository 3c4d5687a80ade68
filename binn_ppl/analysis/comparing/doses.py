"""From the fits of an experiment to a dose-response curve for each level of its other labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from binn_ppl.analysis.comparing import measures
from binn_ppl.analysis.comparing.conditions import Condition, conditions, other_labels, title_of
from binn_ppl.analysis.comparing.delay import time_of_parting
from binn_ppl.analysis.comparing.replication import Replicates
from binn_ppl.analysis.comparing.spans import common_span
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.draws import Sampled
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.inference.posterior.dose_response import sample_curve
from binn_ppl.models.dose_response import LOG_OF_ZERO, Responses, log_logistic
from binn_ppl.reading.headings import names_sterile
from binn_ppl.reading.labels import NO_LABEL, number_of

PARAMETERS = ("ec50", "hill", "top", "bottom")
NO_GROWTH_DOSE = "lowest_dose_without_growth"
_FEWEST_DOSES = 3
# The largest rate, or the mean rate of a culture that does not grow.
_NET = "net_rate"
# "No growth" is any response too small to see: zero, give or take this share of the largest.
_UNSEEN = 0.04
# A change under this share of the largest response is no effect, and no break in a trend.
_SLIGHT = 0.1
# Beside a control, the response at the lowest dose tells an EC50 that is within this factor of it.
_NEAR_A_DOSE = 1.2


@dataclass(frozen=True)
class DoseCurve:
    """One curve.

    Attributes
    ----------
    points
        A row for each dose: ``dose``, ``response``, its standard ``error``, ``grew`` and ``note``.
    draws
        Of each of `PARAMETERS`. It is empty if no curve could be fitted.
    """

    labels: dict[str, Any]
    points: pd.DataFrame
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return title_of(self.labels)

    def at(self, dose: np.ndarray) -> Sampled:
        """The curve at each dose."""
        ec50, hill, top, bottom = (self.draws[name][:, None] for name in PARAMETERS)
        rows = log_logistic(_log(dose)[None], np.log(ec50), hill, top, bottom, np)
        return Sampled(np.median(rows, axis=0), rows)

    def summary(self, level: float) -> pd.DataFrame:
        """Each parameter with its interval, and the lowest dose without growth."""
        rows: dict[str, list[Any]] = {}
        for name in PARAMETERS:
            if name not in self.draws:
                rows[name] = [np.nan] * 3 + ["no curve: too few doses have a response"]
                continue
            sampled = Sampled(np.median(self.draws[name]), self.draws[name])
            rows[name] = [*map(float, (sampled.estimate, *bands.interval(sampled, level))), ""]
        if self.draws:
            rows |= self._beyond_the_doses(*rows["ec50"][:3])
        rows[NO_GROWTH_DOSE] = _lowest_without_growth(self.points)
        columns = ["estimate", "lower", "upper", "note"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")

    def _beyond_the_doses(self, ec50: float, lower: float, upper: float) -> dict[str, list[Any]]:
        """Outside the doses, only the prior would speak."""
        doses = self.points.dropna(subset="response")["dose"].to_numpy()
        least, most = float(doses[doses > 0].min()), float(doses.max())
        falls, ends = self.draws["hill"][0] > 0, self.at(doses[[0, -1]]).draws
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
class DoseCurves:
    """The curves of one ``quantity`` against the doses in ``label``."""

    label: str
    quantity: str
    curves: list[DoseCurve]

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


def _log(dose: np.ndarray) -> np.ndarray:
    return np.where(dose > 0, np.log(np.where(dose > 0, dose, 1)), LOG_OF_ZERO)


def _dose_of(level: Any, label: str) -> float | None:
    """None for a sterile well, which has no dose. Beside those, the doses are labels of text."""
    if isinstance(level, str) and (level == NO_LABEL or names_sterile(level)):
        return None
    dose = number_of(level) if isinstance(level, str) else level
    if not (isinstance(dose, Real) and 0 <= float(dose) < np.inf):
        raise InputError(
            f"{label!r} must hold doses as numbers from 0 up, but it holds {level!r}. Write a "
            "control as 0 and a sterile well as blank, and leave out units; or keep only the doses "
            "with where=."
        )
    return float(dose)


def check_doses(groups: Sequence[Group], label: str, quantity: str) -> None:
    """Refuse a label that holds no doses, and a quantity that has no response."""
    other_labels(groups, [label], None)
    if quantity not in measures.COMPARED:
        raise unknown("quantity", quantity, measures.COMPARED)
    doses = {_dose_of(group.labels[label], label) for group in groups} - {None}
    if len(doses) < _FEWEST_DOSES:
        raise InputError(
            f"A curve needs {_FEWEST_DOSES} doses or more, and {label!r} has {len(doses)}. "
            "Compare them with a reference instead."
        )


def dose_response(
    experiment: FittedGroups, label: str, quantity: str, by: str | Sequence[str] | None, seed: int
) -> DoseCurves:
    """One curve for each combination of the labels ``by``."""
    check_doses(experiment.groups, label, quantity)
    names = other_labels(experiment.groups, [label], by)
    doses, undosed = [], []
    for condition in conditions(experiment, [*names, label]):
        dose = _dose_of(condition.labels[label], label)
        if dose is None:
            undosed += [fit for fit in condition.fits if "no_growth" not in fit.flags]
        else:
            doses.append(condition._replace(labels=condition.labels | {label: dose}))
    span = common_span(doses) if quantity in measures.SPANNED else None
    everyone = [Replicates(c, measures.of_quantity(quantity, span)) for c in doses]
    floor = min((fit.values.fitted.min() for c in doses for fit in c.fits), default=0.0)
    signed = [Replicates(c, measures.of_net_rate(span, floor)) for c in doses]
    # If no dose kills, a level curve may be a background that hides the cells, and counts as zero.
    kills = quantity == "max_growth_rate" and any(x.reasons[measures.DECLINES] for x in everyone)
    rows: dict[tuple[Any, ...], list[tuple[Condition, dict[str, Any]]]] = {}
    for one, net in zip(everyone, signed, strict=True):
        *key, dose = one.condition.labels.values()
        point = _response(net, signed, _NET) if kills else _response(one, everyone, quantity)
        if span and np.isfinite(point["response"]):
            notes = point["note"], span.note(experiment.source.time_unit)
            point["note"] = "; ".join(filter(None, notes))
        rows.setdefault(tuple(key), []).append((one.condition, {"dose": dose} | point))
    curves = []
    for levels, own in rows.items():
        own.sort(key=lambda pair: pair[1]["dose"])
        treated, points = [condition for condition, _ in own], [point for _, point in own]
        labels = dict(zip(names, levels, strict=True))
        curve = _fitted_curve(labels, pd.DataFrame(points), seed, quantity not in measures.TIMES)
        late = _acts_late(treated) if quantity in measures.RATES else {}
        curves.append(replace(curve, flags=late | curve.flags))
    if undosed:
        grown = listing(name for fit in undosed for name in fit.data.series_names)
        sentence = f"{grown} grew, but had no dose, and so is left out. Write a control's as 0."
        curves[0] = replace(curves[0], flags=curves[0].flags | {"no_dose": sentence})
    return DoseCurves(label, quantity, curves)


def _acts_late(doses: Sequence[Condition]) -> dict[str, str]:
    """The warning, if the largest rate is one that the cultures had before the drug acted."""
    if (time := time_of_parting(doses)) is None:
        return {}
    return {
        "acts_late": f"All doses grow alike until time {time:.4g}, and part after it. So the "
        "largest rate is that from before the drug acted, and the EC50 is too high. If the drug "
        f"was added then, or takes that long, read the data again with min_time={time:.4g}."
    }


def _response(one: Replicates, everyone: Sequence[Replicates], quantity: str) -> dict[str, Any]:
    """A culture that does not grow has a response of zero, unless the response is a time."""
    still = one.reasons[measures.NO_GROWTH] + one.reasons[measures.DECLINES]
    zeros = 0 if quantity in (*measures.TIMES, "initial_value") else still
    zeros += one.reasons[measures.NO_DECLINE]
    rates = [measures.of_quantity("max_growth_rate")(fit, None) for fit in one.condition.fits]
    outcomes = [x if isinstance(x, str) else "" for x in rates] + one.condition.failures
    grew = any(outcome not in (measures.NO_GROWTH, measures.DECLINES) for outcome in outcomes)
    typical = one.typical(everyone)
    if isinstance(typical, str):
        value = 0.0 if zeros else np.nan
        return {"response": value, "error": value, "grew": grew, "note": typical}
    value, error = typical.estimate[0], (typical.below[0] + typical.above[0]) / 2
    if quantity not in (*measures.TIMES, _NET):
        value, error = np.exp(value), np.exp(value) * min(error, 1)
    count = len(one.found) + zeros
    share = len(one.found) / count
    error = np.hypot(share * error, value * np.sqrt(share * (1 - share) / max(count - 1, 1)))
    note = f"{zeros} of {count} count as zero" if zeros else typical.note * bool(typical.degrees)
    return {"response": share * value, "error": error, "grew": grew, "note": note}


def _fitted_curve(
    labels: dict[str, Any], points: pd.DataFrame, seed: int, relative: bool
) -> DoseCurve:
    known = points.dropna(subset="response")
    dose, value, error = (known[name].to_numpy(float) for name in ("dose", "response", "error"))
    flags = {}
    if len(known) < len(points):
        lost = points[points["response"].isna()]
        doses = ", ".join(f"{dose:g}" for dose in lost["dose"])
        flags["doses_left_out"] = f"The curve leaves out {doses}: {lost['note'].iloc[0]}."
    if len(known) < _FEWEST_DOSES or value.max() <= 0:
        flags["no_curve"] = "No curve was fitted: too few doses have a response."
        return DoseCurve(labels, points, {}, flags)
    unit, logs = value.max(), np.log(dose[dose > 0])
    error = np.where(value == 0, _UNSEEN, np.maximum(error / unit, 1e-4))
    third, middle = max(len(value) // 3, 1), (logs.min() + logs.max()) / 2
    direction = -1.0 if value[-third:].mean() > value[:third].mean() else 1.0
    # A response that hardly differs from zero is no measure of its own error.
    by_share = relative & (value > 2 * error * unit)
    responses = Responses(
        _log(dose) - middle,
        value / unit,
        error * ~by_share,
        by_share * error * unit / np.where(by_share, value, 1),
        np.ones(len(dose), bool),
        np.asarray(np.ptp(logs)),
        np.asarray(direction),
        np.asarray(min(value.min() / unit, 0)),
    )
    sites, r_hat = sample_curve(responses, seed)
    draws = {
        "ec50": np.exp(sites["log_ec50"] + middle),
        "hill": direction * sites["steepness"],
        "top": unit * sites["top"],
        "bottom": unit * sites["top"] * sites["bottom_share"],
    }
    flags |= _turning(dose, direction * value / unit, error, direction)
    if not r_hat < 1.05:
        flags["no_convergence"] = (
            f"The chains disagree about the EC50 (R-hat {r_hat:.2f}). Look at the plot."
        )
    return DoseCurve(labels, points, draws, flags)


def _turning(
    dose: np.ndarray, falling: np.ndarray, error: np.ndarray, direction: float
) -> dict[str, str]:
    """The warning, if a response that should only fall clearly rises from one dose to another."""
    lower, higher = np.triu_indices(len(dose), 1)
    rise = falling[higher] - falling[lower]
    score = np.where(rise > _SLIGHT, rise / np.hypot(error[lower], error[higher]), 0)
    if score.max() < -ndtri(0.025 / len(score)):
        return {}
    at = score.argmax()
    return {
        "not_monotone": f"The response is not monotone: it {'rises' if direction > 0 else 'falls'} "
        f"from dose {dose[lower[at]]:g} to {dose[higher[at]]:g}, against the trend. A "
        "log-logistic curve cannot follow that, so read the EC50 with the plot."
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
