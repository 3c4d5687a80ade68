"""What was found, in the few sentences with which a report opens."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from binn_ppl.analysis.comparing.contrasts import LAW, Contrasts
from binn_ppl.analysis.comparing.design import condition_names, title_of
from binn_ppl.analysis.comparing.expression import expressed
from binn_ppl.analysis.comparing.interactions import Departures
from binn_ppl.analysis.comparing.measures import MID_GROWTH
from binn_ppl.analysis.comparing.responses import FORMS, NO_GROWTH_DOSE, ResponseCurves
from binn_ppl.analysis.comparing.study import Study
from binn_ppl.analysis.comparing.summaries import intervals_of
from binn_ppl.analysis.curves.bands import amount
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import tables
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.analysis.plates.wells import EdgeEffect
from binn_ppl.data.growth import Source
from binn_ppl.views.naming import capitalised, unit, words

_HEADLINE = ("max_growth_rate", MID_GROWTH, "lag_time", "peak_value", "area_under_curve")
MOST_SENTENCES = 8
_OUTCOMES = {
    "no growth": "did not grow",
    "outside the model": "lie outside the model",
    "failed": "could not be fitted",
}


def of_fit(fit: FittedGrowth) -> list[str]:
    """The main quantities of one fit."""
    if "no_growth" in fit.flags:
        return ["There is no growth."]
    summary, source, found = tables.summary(fit), fit.data.source, []
    for name in ("max_growth_rate", "doubling_time", "carrying_capacity", "max_decline_rate"):
        *ends, note = summary.loc[name]
        if not np.isnan(ends).all():
            found.append(f"The {words(name)} is {amount(ends, unit(name, source))}.")
        elif name in ("max_growth_rate", "carrying_capacity"):
            found.append(f"There is no {words(name)} to give: {note}.")
    if np.isfinite(summary.at["alpha", "estimate"]):
        found.append(
            f"The noise grows as the level to the power {amount(summary.loc['alpha'].iloc[:3])}: "
            "0 is constant noise, and 1 is noise in proportion to the level."
        )
    if fit.curves.wanders:
        size = amount(summary.loc["process_sd"].iloc[:3], unit("process_sd", source))
        found.append(f"The culture itself wanders about its law: its log by {size}.")
    if fit.curves.varies:
        found.append("The series differ by more than noise. These numbers are the typical one's.")
    return found


def of_groups(experiment: FittedGroups, summary: pd.DataFrame, rates: bool) -> list[str]:
    """How many grew; and their ``rates``, unless the means of groups give those."""
    counts, total = Counter(summary["status"]), len(summary)
    noun = "series" if "series" in experiment.groups[0].labels else "groups"
    warned = f", {counts['warning']} of them with a warning" * bool(counts["warning"])
    parts = [f"{counts['ok'] + counts['warning']} of {total} {noun} have a growth law{warned}"]
    parts += [f"{counts[status]} {text}" for status, text in _OUTCOMES.items() if counts[status]]
    found = ["; ".join(parts) + "."]
    names = condition_names(experiment.groups)
    titles = [title_of({k: group.labels[k] for k in names}) for group in experiment.groups]
    ends = summary[["max_growth_rate" + suffix for suffix in tables.SUFFIXES.values()]].to_numpy()
    found += _of_each("max_growth_rate", titles, ends, experiment.source) * rates
    if falling := summary["max_decline_rate"].notna().sum():
        found.append(f"In {falling} {noun} the values also decline.")
    return found


def of_means(study: Study, name: str) -> list[str]:
    """The numbers of the table and the figure by group."""
    titles = [title_of(one.labels) for one in study.conditions]
    return _of_each(name, titles, intervals_of(study, name), study.experiment.source)


def _of_each(name: str, titles: list[str], ends: np.ndarray, source: Source) -> list[str]:
    known, start = (
        np.flatnonzero(np.isfinite(ends[:, 0])),
        f"The {words(name)}, {unit(name, source)},",
    )
    if len(known) <= MOST_SENTENCES:
        each = "; ".join(f"{amount(ends[at])} for {titles[at]}" for at in known)
        return [f"{start} is {each}."] * bool(each)
    low, high = np.nanargmin(ends[:, 0]), np.nanargmax(ends[:, 0])
    return [
        f"{start} runs from {ends[low, 0]:.3g} ({titles[low]}) to {ends[high, 0]:.3g} "
        f"({titles[high]}), with a median of {np.nanmedian(ends[:, 0]):.3g}."
    ]


def of_departures(found: Departures) -> list[str]:
    table, (first, second) = found.table.dropna(subset="lower"), found.labels
    if table.empty:
        return [f"No interaction could be tested: {found.table['note'].iloc[0]}."]
    return [
        f"Of {len(table)} pairs of {first} and {second}, {(table['upper'] < 0).sum()} leave a "
        f"clearly lower {words(found.quantity)} than independent effects would (synergy), and "
        f"{(table['lower'] > 0).sum()} a higher one (antagonism)."
    ]


def of_edges(effects: Sequence[EdgeEffect]) -> list[str]:
    return [
        f"On the plate's edge, the {words(name)} is {_percent(ratio)} than in the inner wells. "
        "Unless those wells hold other cultures, that is an edge effect."
        for name, ratio in effects
    ]


def _percent(ratio: float) -> str:
    return f"{abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"


def headline(contrasts: Contrasts) -> list[str]:
    """The comparisons that a sentence or a forest plot shows."""
    return [*_HEADLINE, *list(expressed(contrasts.study.experiment.groups))[::2]]


def of_contrasts(contrasts: Contrasts) -> list[str]:
    """A sentence for each condition; or if they are many, one for each quantity."""
    source, shown = contrasts.study.experiment.source, [*headline(contrasts), LAW]
    table = contrasts.table[contrasts.table["quantity"].isin(shown)]
    groups = table.groupby(contrasts.labels, sort=False)
    if groups.ngroups <= MOST_SENTENCES:
        return [
            f"{title_of(dict(zip(contrasts.labels, key, strict=True)))} against "
            f"{contrasts.reference}: {_differences(rows, source)}."
            for key, rows in groups
        ]
    counts = table.dropna(subset="lower").groupby("quantity", sort=False)["different"]
    each = [f"the {words(str(name))} in {rows.sum()} of {len(rows)}" for name, rows in counts]
    text = "; ".join(each) if each else "none could be tested"
    return [f"Groups that clearly differ from {contrasts.reference}: {text}."]


def _differences(rows: pd.DataFrame, source: Source) -> str:
    if rows["lower"].isna().all():
        return rows["note"].iloc[0]
    found = []
    for row in rows[rows["different"]].to_dict("records"):
        name, ends = row["quantity"], [row[end] for end in tables.ENDS]
        if name == LAW:
            where = [x for x in row["note"].split("; ") if x.startswith(("faster", "slower"))]
            found.append(f"growth is {' and '.join(where).replace('u =', 'sizes of')}")
        elif row["contrast"] == "ratio" and ends[0] >= 2:
            found.append(f"the {words(name)} is {amount(ends, 'times as high')}")
        elif row["contrast"] == "ratio":
            low, high = sorted(abs(end - 1) for end in ends[1:])
            found.append(f"the {words(name)} is {_percent(ends[0])} ({low:.0%} to {high:.0%})")
        else:
            size = amount([abs(ends[0]), *sorted(np.abs(ends[1:]))], unit(name, source))
            found.append(f"the {words(name)} is {size} {'later' if ends[0] > 0 else 'earlier'}")
    return "; ".join(found) or "no clear difference"


def of_responses(responses: ResponseCurves) -> list[str]:
    """The main constant of each curve, and where growth stops."""
    curves, label, quantity, found = responses.curves, responses.label, responses.quantity, []
    for curve in curves[:MOST_SENTENCES]:
        summary, name = curve.summary(0.95), FORMS[curve.form].marked
        *ends, note = summary.loc[name]
        text = f"the {words(name)} of the {words(quantity)}, in units of {label}, is {amount(ends)}"
        text = f"{text}: {note.partition(': ')[2] or note}" if note else text
        text = f"there is no {words(name)} to give: {note}" if np.isnan(ends).all() else text
        stop = summary["estimate"].get(NO_GROWTH_DOSE, np.nan)
        text += "." if np.isnan(stop) else f". Nothing grows from {stop:g} up."
        found.append(f"For {curve.title}, {text}" if curve.labels else capitalised(text))
    if len(curves) > MOST_SENTENCES:
        found.append(f"The other {len(curves) - MOST_SENTENCES} curves are in the table below.")
    return found
