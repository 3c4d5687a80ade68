"""The part of a report that answers questions about groups, and its figures."""

from collections.abc import Iterator, Sequence

import pandas as pd
from matplotlib.figure import Figure

from binn_ppl.analysis.comparing.contrasts import Contrasts
from binn_ppl.analysis.comparing.expression import channels_of, expressed
from binn_ppl.analysis.comparing.measures import MID_GROWTH
from binn_ppl.analysis.comparing.questions import Answers
from binn_ppl.analysis.comparing.responses import FORMS, ResponseCurves
from binn_ppl.analysis.curves.bands import amount
from binn_ppl.analysis.outputs.tables import ENDS, SUFFIXES
from binn_ppl.files import safe_name
from binn_ppl.views import findings, groups
from binn_ppl.views.forest import plot_contrasts
from binn_ppl.views.naming import capitalised, heading, unit, words
from binn_ppl.views.report import Section, Table
from binn_ppl.views.responses import plot_responses

INTERVALS = "Estimates with 95% intervals. A dash is a quantity that the data do not determine."
MAIN = ("max_growth_rate", "doubling_time", "lag_time", "carrying_capacity", "peak_value")
_MOST_RANKED = 50


def drawings(answers: Answers, every: bool = False) -> Iterator[tuple[str, Figure, str]]:
    """The report's figures, or ``every`` one for a paper; each with a file's stem and a caption."""
    if answers.responses is not None:
        caption = "The response at each level with its standard error, and the curve with its band."
        yield "response", plot_responses(answers.responses, Figure()), caption
    if (found := answers.departures) is not None:
        yield "interaction", groups.plot_departures(found, Figure()), found.method
    if (contrasts := answers.contrasts) is not None:
        yield "comparison", plot_contrasts(contrasts, [], Figure()), contrasts.method
    if not answers.has_groups:
        return
    study, reporters = answers.by_group, expressed(answers.experiment.groups)
    mean, replicate = "Each group's mean with its 95% interval", study.design.unit or "series"
    for log in [False, True][: 1 + every]:
        figure = groups.plot_curves(study, log, None, Figure())
        yield "curves" + "_log" * log, figure, f"{mean}, over its readings."
    for name in dict.fromkeys([answers.asked.quantity, *(*MAIN, MID_GROWTH) * every, *reporters]):
        stem = name if name.isidentifier() and name.isascii() else safe_name(name).replace("-", "_")
        figure = groups.plot_quantity(study, name, None, Figure())
        yield stem, figure, f"{mean}, and a dot for each {replicate}."
        if name in reporters:
            figure = groups.plot_expression(study, name, None, Figure())
            yield f"{stem}_through_time", figure, f"{mean}, once its cultures are dense enough."


def sentences(answers: Answers) -> list[str]:
    """What was found."""
    found = [] if answers.responses is None else findings.of_responses(answers.responses)
    found += [] if answers.departures is None else findings.of_departures(answers.departures)
    found += [] if answers.contrasts is None else findings.of_contrasts(answers.contrasts)
    names = ["max_growth_rate", *list(expressed(answers.experiment.groups))[::2]]
    for name in names * answers.has_groups:
        found += findings.of_means(answers.by_group, name)
    return found


def warnings(answers: Answers) -> list[str]:
    found = [x for own in (answers.responses, answers.contrasts) if own for x in own.warnings]
    channels = channels_of(answers.experiment.groups) * answers.has_groups
    return found + [x for name in channels for x in answers.by_group.reporter(name).warnings]


def methods(answers: Answers) -> list[str]:
    """Sentences that name the test and the curve."""
    found = []
    if answers.has_groups and (channels := channels_of(answers.experiment.groups)):
        control = " and an untagged control's at the same density" * bool(answers.asked.control)
        found.append(
            f"{' and '.join(channels)} per cell, less the medium's light{control}, was modelled as "
            "the sum of a smooth production rate, and averaged over mid-growth: from a quarter to "
            "a half of each culture's rise."
        )
    if answers.contrasts is not None:
        found.append(f"Groups were compared with {answers.contrasts.reference} by two-sided tests.")
        found.append(f"The {answers.contrasts.method}")
    if (curves := answers.responses) is not None:
        found.append(
            f"The {words(curves.quantity)} was fitted against {curves.label} by "
            f"{FORMS[curves.form].words}, through means from {curves.study.design.words}."
        )
    found += [] if answers.departures is None else [answers.departures.method]
    if answers.has_groups and answers.by_group.design.words not in " ".join(found):
        found.insert(0, f"Means of groups are from {answers.by_group.design.words}.")
    return found


def sections(answers: Answers) -> Iterator[Section]:
    if answers.responses is not None:
        yield _response_section(answers.responses)
    if (found := answers.departures) is not None:
        cells = _labels(found.table, len(found.study.design.names))
        shares = {x.title(): found.table[x].map("{:.3g}".format) for x in ("expected", "observed")}
        cells = cells.assign(**shares, Departure=amounts(found.table), Note=found.table["note"])
        yield Section("Interaction", found.method, Table(cells))
    if answers.contrasts is not None:
        yield from _contrast_sections(answers.contrasts, answers.asked.quantity)
    if (means := answers.means) is not None:
        study = answers.by_group
        names = [MAIN[0], MID_GROWTH, *MAIN[1:], *expressed(study.experiment.groups)]
        cells = _labels(means, len(study.design.names) + 1).rename(columns={"N": "Replicates"})
        for name in names:
            ends = amounts(means, [name + suffix for suffix in SUFFIXES.values()])
            cells[heading(name, study.experiment.source)] = ends
        remark = f"{INTERVALS} They are from {study.design.words}."
        yield Section("By group", remark, Table(cells.assign(Note=means["note"])))


def amounts(table: pd.DataFrame, columns: Sequence[str] = tuple(ENDS)) -> list[str]:
    """Each row's estimate and interval as one cell."""
    return [amount(ends) for ends in table[list(columns)].to_numpy(float).tolist()]


def _labels(table: pd.DataFrame, count: int) -> pd.DataFrame:
    return table.iloc[:, :count].rename(columns=capitalised)


def _contrast_sections(contrasts: Contrasts, quantity: str) -> Iterator[Section]:
    def table(rows: pd.DataFrame) -> Table:
        source, pairs = contrasts.study.experiment.source, rows[["quantity", "contrast"]].to_numpy()
        cells = {
            "Quantity": [capitalised(words(name)) for name in rows["quantity"]],
            "Estimate": amounts(rows),
            "As a": [x if x == "ratio" else f"{x}, {unit(name, source)}" for name, x in pairs],
            **{x: rows[f"{x}_value"].map("{:.2g}".format).replace("nan", "-") for x in "pq"},
            "Note": rows["note"],
        }
        labels = _labels(rows, len(contrasts.labels))
        return Table(pd.concat([labels, pd.DataFrame(cells, rows.index)], axis=1))

    if len(ranked := contrasts.ranked(quantity)) > findings.MOST_SENTENCES:
        remark = "The clearest come first. Of the groups down to a row, a share q may be false."
        yield Section(f"Ranked by the {words(quantity)}", remark, table(ranked[:_MOST_RANKED]))
    clear = contrasts.table[contrasts.table["different"]]
    remark = "The clear differences." if len(clear) else "No difference is clear."
    yield Section(
        f"Against {contrasts.reference}",
        f"{remark} {contrasts.method} Sizes are compared above the baseline.",
        table(clear) if len(clear) else None,
        ("All comparisons", table(contrasts.table)),
    )


def _response_section(found: ResponseCurves) -> Section:
    rows = []
    for curve in found.curves:
        summary = curve.summary(0.95)
        names = [capitalised(words(name)) for name in summary.index]
        labels = {capitalised(name): label for name, label in curve.labels.items()}
        rows.append(labels | dict(zip(names, amounts(summary), strict=True)))
    remark = f"The {words(found.quantity)} against {found.label}, by {FORMS[found.form].words}."
    title = "Dose response" if found.form == "hill" else "Response"
    return Section(title, f"{remark} {INTERVALS}", Table(pd.DataFrame(rows)))
