"""What goes into the report of one fit, and into that of many."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from binn_ppl.analysis.comparing.cautions import design_warnings
from binn_ppl.analysis.comparing.questions import Answers
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import tables
from binn_ppl.analysis.plates import wells
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.data.growth import Source
from binn_ppl.views import answers, findings, methods, miniatures, presenting
from binn_ppl.views.answers import INTERVALS, MAIN, amounts
from binn_ppl.views.naming import capitalised, heading
from binn_ppl.views.panels import FitView
from binn_ppl.views.report import Entry, Page, Picture, Section, Table

# Up to this many groups each get full plots; more are drawn small.
MOST_FULL_PLOTS = 12
_MOST_MAPPED_PLATES = 12
_FIT = "The data with the fitted curve; the growth rate at each level; and the noise."


def fit_page(fit: FittedGrowth) -> Page:
    """The report of one fit."""
    picture = Picture.of(presenting.plot_fit(fit, False, None, Figure()), _FIT)
    sections = [Section("Summary", INTERVALS, quantities_table(fit))]
    if fit.settings.noise_parts:
        checks = Picture.of(presenting.plot_diagnostics(fit, Figure()), "Checks of the fit.")
        remark = "If the model fits, the residuals show no pattern in time or in level."
        sections.append(Section("Checks", remark, pictures=[checks]))
    return Page(
        "Growth curve report",
        findings.of_fit(fit),
        [picture],
        list(fit.flags.values()),
        sections=sections,
        notes=list(fit.data.notes),
        methods=methods.of_fit(fit),
        cautions=_misreadings(fit.data.notes),
    )


def _misreadings(notes: Sequence[str]) -> list[str]:
    signs = (note.removeprefix("Warning: ") for note in notes if note.startswith("Warning: "))
    return [f"In reading the file: {sign}" for sign in signs]


def overview(experiment: FittedGroups) -> Picture:
    """The common figure of all groups. The command also saves it by itself."""
    caption = "The data, fitted curves and growth laws of all groups that grew."
    return experiment.remembered(
        "overview", lambda: Picture.of(presenting.plot_groups(experiment, Figure()), caption)
    )


def groups_page(asked: Answers) -> Page:
    """The report of many fits."""
    experiment, contrasts = asked.experiment, asked.contrasts
    source, summary, by_well = experiment.source, experiment.summary(), wells.by_well(experiment)
    cautions = _misreadings(experiment.notes)
    cautions += asked.responses.warnings_of("acts_late") if asked.responses else []
    cautions += contrasts.warnings if contrasts else []
    cautions += design_warnings(experiment, contrasts is not None)
    pictures = [Picture.of(figure, caption) for _, figure, caption in answers.drawings(asked)]
    found = answers.sentences(asked) + findings.of_groups(experiment, summary, not asked.has_groups)
    return Page(
        "Growth curves report",
        found + findings.of_edges(wells.edge_effects(by_well)),
        [*pictures, overview(experiment)],
        answers.warnings(asked),
        _heat_maps(by_well, source),
        [*answers.sections(asked), _summary_section(summary, source), *_shared_section(experiment)],
        _entries(experiment),
        list(experiment.notes),
        cautions,
        " ".join([methods.of_groups(experiment), *answers.methods(asked)]),
    )


def quantities_table(fit: Fitted) -> Table:
    """The summary, in words and units."""
    summary = tables.summary(fit)
    cells = {
        "Quantity": [heading(name, fit.data.source) for name in summary.index],
        "Estimate": amounts(summary),
        "Note": summary["note"].tolist(),
        "Name in the files": summary.index.tolist(),
    }
    return Table(pd.DataFrame(cells))


def _summary_section(summary: pd.DataFrame, source: Source) -> Section:
    labels = list(summary.columns[: list(summary.columns).index("status") + 1])
    every = list(summary.columns[len(labels) + 1 : -2 : 3])
    cells = {name: amounts(summary, [name, f"{name}_lower", f"{name}_upper"]) for name in every}

    def table(quantities: Sequence[str]) -> Table:
        frame = summary[labels].assign(**{name: cells[name] for name in quantities})
        headings = [*map(capitalised, labels), *(heading(name, source) for name in quantities)]
        return Table(frame.set_axis(headings, axis=1), [*labels, *quantities], linked=True)

    main = [name for name in MAIN if set(cells[name]) != {"-"}]
    return Section("Summary", INTERVALS, table(main), ("All quantities", table(every)))


def _shared_section(experiment: FittedGroups) -> list[Section]:
    if not experiment.shared:
        return []
    media = experiment.media()
    labels = media.columns[: list(media.columns).index("background")]
    cells = media[labels].rename(columns=capitalised).fillna("")
    cells["Background"] = amounts(media, ["background", "background_lower", "background_upper"])
    cells["SD between wells"] = media["sd_between_wells"].map("{:.2g}".format)
    cells["Typical alpha"] = [
        "-" if pd.isna(mean) else f"{mean:.2f} ± {sd:.2f}"
        for mean, sd in zip(media["alpha"], media["alpha_sd"], strict=True)
    ]
    cells["Wells"], cells["Without growth"] = media["wells"], media["sterile_wells"]
    remark = (
        "The background is what the medium reads with no cells. It was learned from all these "
        "wells, and each well's rate is of what lies above it."
    )
    return [Section("What the wells share", remark, Table(cells))]


def _heat_maps(by_well: pd.DataFrame, source: Source) -> list[tuple[str, dict]]:
    plates = [] if by_well.empty else list(by_well.groupby("plate", sort=False))
    return [
        (f"{plate} " * bool(plate) + heading(name, source), drawn)
        for plate, own in plates[:_MOST_MAPPED_PLATES]
        for name in wells.MAPPED
        if (drawn := miniatures.heat_map(own, name))
    ]


def _entries(experiment: FittedGroups) -> list[Entry]:
    views: dict[object, FitView] = presenting.small_views(experiment)
    entries = []
    for group in experiment.groups:
        status = experiment.status(group.key)
        if group.key not in experiment.fits:
            empty = pd.DataFrame({"time": [], "value": [], "series": []})
            points = group.data.to_frame() if group.data else empty
            entries.append(Entry(group.title, status, [experiment.failures[group.key]], points))
            continue
        fit, view = experiment.fits[group.key], views[group.key]
        entry = Entry(group.title, status, list(fit.flags.values()), view.points, view)
        if len(experiment.fits) <= MOST_FULL_PLOTS:
            picture = Picture.of(presenting.plot_fit(fit, False, None, Figure()), _FIT)
            entry = replace(entry, table=quantities_table(fit), picture=picture)
        entries.append(entry)
    return entries
