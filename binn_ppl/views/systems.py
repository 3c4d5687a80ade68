"""The plot and the report of a system: its states, its unknown functions and its noise laws."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from binn_ppl.analysis.curves.bands import amount
from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import system_datasets, system_tables, tables
from binn_ppl.data.events import events_of
from binn_ppl.models.equations.terms import TIME
from binn_ppl.models.part import required
from binn_ppl.views import methods
from binn_ppl.views.pages import INTERVALS, amounts
from binn_ppl.views.panels import mark_events
from binn_ppl.views.presenting import plot_diagnostics
from binn_ppl.views.report import Page, Picture, Section, Table
from binn_ppl.views.style import BLUE, COLOURS, GREY, VERMILION, canvas, finish, literal

_ACROSS, _MOST_SERIES = 4, 14


def plot_system(fit: FittedSystem, figure: Figure | None) -> Figure:
    """Rows of panels: the states; the functions, and any interactions; and the noise."""
    system = fit.system
    measured = [k for k in range(len(system.outputs)) if fit.values.is_measured(k)]
    rows: list[list[tuple[Any, Any]]] = [
        [(_state, k) for k in range(len(system.outputs))],
        [(_function, name) for name in system.functions]
        + [(_effects, None)] * (not system.has_formula),
        [
            (_noise, k)
            for k in measured
            if fit.settings.noise_parts and not fit.curves.has_stated_noise(k)
        ],
    ]
    if len(rows[1]) + len(rows[2]) <= 3:
        rows = [rows[0], rows[1] + rows[2]]
    if sum(map(len, rows)) <= 3:
        rows = [[panel for row in rows for panel in row]]
    rows = [
        [row[k] for k in part]
        for row in rows
        if row
        for part in np.array_split(range(len(row)), -(-len(row) // _ACROSS))
    ]
    figure = canvas(figure, max(4.2 * max(map(len, rows)), 10), 3.1 * len(rows) + 0.5)
    for part, row in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        for axes, (draw, what) in zip(
            part.subplots(1, len(row), squeeze=False)[0], row, strict=True
        ):
            axes.locator_params(axis="x", nbins=5)
            draw(axes, fit, what)
    if fit.flags:
        figure.suptitle("Warnings: " + ", ".join(code.replace("_", " ") for code in fit.flags))
    return figure


def _band(
    axes: Axes, curve: xr.Dataset, colour: str, label: str | None = None, among: int = 1
) -> None:
    curve = curve.where(curve["supported"])
    x = curve[curve["estimate"].dims[0]]
    axes.fill_between(x, curve["lower"], curve["upper"], color=colour, alpha=0.2 / among**0.5, lw=0)
    axes.plot(x, curve["estimate"], color=colour, lw=1.5 if among < 5 else 1, label=label)


def _series(fit: FittedSystem) -> list[tuple[int, Any, str, str | None]]:
    """Some of each kind, with a colour and any label. Many are coloured by their conditions."""
    facts, names = fit.facts.drop(columns="series"), fit.data.series_names
    kinds = [", ".join(f"{k} {_short(x)}" for k, x in row.items()) for _, row in facts.iterrows()]
    if len(names) <= len(COLOURS):
        kinds = [
            f"{name}: {kind}" if kind else str(name)
            for name, kind in zip(names, kinds, strict=True)
        ]
    elif not any(kinds) and (events := fit.data.events) is not None:
        kinds = ["with events" if len(events_of(events, [x])) else "no events" for x in names]
    codes, distinct = pd.factorize(np.array(kinds))
    named = 1 < len(distinct) <= len(COLOURS)
    shown = np.unique(np.linspace(0, len(names) - 1, _MOST_SERIES).round().astype(int))
    found, seen = [], set()
    for own in shown if len(names) > _MOST_SERIES else range(len(names)):
        label = f" {literal(kinds[own], 32)}" if named and codes[own] not in seen else None
        found.append(
            (own, names[own], COLOURS[(codes[own] if named else own) % len(COLOURS)], label)
        )
        seen.add(codes[own])
    return found


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _state(axes: Axes, fit: FittedSystem, k: int) -> None:
    name, data, values = fit.system.outputs[k], fit.data, fit.values
    states = required(fit.curves.inputs.states)
    for own, series, colour, label in (shown := _series(fit)):
        if (k >= states.dimension or states.present[own, k]) and not fit.is_open(k):
            rows = (data.series_index == own) & (values.state == k)
            points = data.time[rows], data.value[rows]
            axes.plot(*points, ".", color=colour, ms=7, alpha=0.7, mew=0)
            if data.sd is not None:
                axes.errorbar(*points, data.sd[rows], ls="none", color=colour, lw=0.8, alpha=0.7)
            _band(
                axes,
                system_datasets.trajectory(fit, None, k, series, 0.95),
                colour,
                label,
                len(shown),
            )
    if data.events is not None:
        mark_events(axes, data.events)
    remark = (
        " (undetermined)" if fit.is_open(k) else " (not measured)" * (not values.is_measured(k))
    )
    finish(axes, literal(data.source.time_label), literal(name, 30), literal(name, 30) + remark)


def _function(axes: Axes, fit: FittedSystem, name: str) -> None:
    inputs, plain = fit.system.functions[name].inputs, literal(name, 25)
    time = literal(fit.data.source.time_label)
    axes.axhline(0, color="0.7", lw=0.8)
    if len(inputs) == 1:
        _band(axes, curve := system_datasets.function(fit, name, {}, 0.95), BLUE)
        # A band that is very wide somewhere must not flatten the estimate.
        reach = 3 * float(np.abs(curve["estimate"]).max()) or np.inf
        low, high = np.clip([curve["lower"].min(), curve["upper"].max()], -reach, reach)
        if low < high < np.inf:
            axes.set_ylim(min(low, 0) - 0.05 * (high - low), max(high, 0) + 0.05 * (high - low))
        across = time if inputs[0] in TIME else literal(inputs[0])
        finish(axes, across, plain, f"Learned: {plain}")
        return
    # Over its whole plane a function is mostly unsupported. The data tell it along their path.
    for own, _, colour, _label in _series(fit):
        if (
            fit.system.has_formula
            or required(fit.curves.inputs.states).present[own, fit.state_of(name)]
        ):
            _band(axes, system_datasets.along_course(fit, name, own, 0.95), colour)
    if fit.system.has_formula:
        finish(
            axes,
            time,
            f"{plain}({literal(', '.join(inputs), 30)})",
            f"Learned: {plain}, through time",
        )
    else:
        finish(axes, time, "per-capita rate", f"Rate of {plain}")


def _effects(axes: Axes, fit: FittedSystem, _: None) -> None:
    table = system_tables.interactions(fit, 0.95)
    # At each one's largest size, so that states in different units share an axis.
    sizes = np.array([fit.curves.scaling_of(fit.state_of(by)).value_unit for _, by in table.index])
    estimate, lower, upper = table[tables.ENDS].to_numpy().T * sizes
    place, colours = np.arange(len(table)), np.where(lower * upper > 0, VERMILION, GREY).tolist()
    axes.axvline(0, color="0.7", lw=0.8)
    axes.hlines(place, lower, upper, colours)
    axes.scatter(estimate, place, 22, colours)
    labels = [f"{literal(by, 16)} on {literal(state, 16)}" for state, by in table.index]
    axes.set_yticks(place, labels, fontsize="small")
    axes.set_ylim(len(table) - 0.5, -0.5)
    finish(axes, "change of rate, at its largest size", "", "Effects")


def _noise(axes: Axes, fit: FittedSystem, k: int) -> None:
    name, values = fit.system.outputs[k], fit.values
    rows = values.counts & (values.state == k)
    size = np.abs(fit.data.value - values.fitted)[rows]
    axes.plot(
        values.fitted[rows], size, ".", color=GREY, ms=5, alpha=0.6, mew=0, label="|residual|"
    )
    label = "trend of the given SDs" if fit.curves.has_stated_noise(k) else r"$\sigma$"
    _band(axes, system_datasets.noise_sd(fit, None, name, 0.95), BLUE, label)
    finish(axes, literal(name, 30), "noise", f"Noise of {literal(name, 30)}")


def system_page(fit: FittedSystem) -> Page:
    """The report."""
    summary, system = tables.summary(fit), fit.system
    cells = {
        "Quantity": summary.index,
        "Estimate": amounts(summary),
        "Note": summary["note"].tolist(),
    }
    remark = INTERVALS + (
        " An effect is the change of one state's per-capita rate with each unit of another, "
        "and a rate is what is left with all states at zero."
    ) * (not system.has_formula)
    sections = [Section("Summary", remark, Table(pd.DataFrame(cells)))]
    if system.random:
        own = system_tables.by_series(fit, 0.95)
        cells = {
            k: amounts(own[[k + x for x in tables.SUFFIXES.values()]].set_axis(tables.ENDS, axis=1))
            for k in system.random
        }
        table = Table(pd.DataFrame({"Series": own["series"], **cells}))
        sections.append(Section("Each series", "Its own value of each random constant.", table))
    if fit.settings.noise_parts:
        checks = Picture.of(plot_diagnostics(fit, Figure()), "Checks of the fit.")
        remark = "If the equations fit, the residuals show no pattern in time or in level."
        sections.append(Section("Checks", remark, pictures=[checks]))
    caption = "The states with their data; what was learned; and each state's noise."
    return Page(
        "Report of a system",
        _findings(fit, summary),
        [Picture.of(plot_system(fit, Figure()), caption)],
        list(fit.flags.values()),
        sections=sections,
        notes=[*fit.data.notes, f"{system!r}."],
        methods=methods.of_fit(fit),
    )


def _findings(fit: FittedSystem, summary: pd.DataFrame) -> list[str]:
    if fit.system.has_formula:
        found = [
            f"{name} is {amount(ends)}{f': {note}' * bool(note)}."
            for name, *ends, note in summary.loc[list(fit.constants)].itertuples()
        ]
        return found + [f"The function {name} is drawn below." for name in fit.system.functions]
    found = []
    for (state, by), *ends, note in system_tables.interactions(fit, 0.95).itertuples():
        whom = "its own growth" if by == state else f"the growth of {state}"
        if ends[1] * ends[2] > 0:
            verb = "speeds" if ends[0] > 0 else "slows"
            found.append(f"{by} {verb} {whom}: the rate changes by {amount(ends)} for each unit.")
        else:
            found.append(f"{by} has no clear effect on {whom}: {note or amount(ends)}.")
    return found
