"""Figures for a paper: each group's mean curve, a quantity by group, and an interaction."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from binn_ppl.analysis.comparing import summaries
from binn_ppl.analysis.comparing.design import is_blank, title_of
from binn_ppl.analysis.comparing.interactions import Departures
from binn_ppl.analysis.comparing.study import Study
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.views.naming import capitalised, heading, words
from binn_ppl.views.style import BLACK, COLOURS, COLUMN, DASHES, finish, grid_of, literal, panel

MOST_LABELS, _INSIDE, _MOST_ROWS = len(DASHES) * len(COLOURS), 4, 100
_MAPPED = "estimate", "different"


def styles(experiment: FittedGroups, names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """By the title of each group under these labels, the line that it has in every figure."""
    cultures = (group.labels for group in experiment.groups if not is_blank(group.labels))
    titles = dict.fromkeys(title_of({name: x[name] for name in names}) for x in cultures)
    lines = ({"ls": dash, "color": colour} for dash, colour in cycle(product(DASHES, COLOURS)))
    return dict(zip(titles, lines, strict=False))


def _lines(study: Study) -> list[tuple[str, dict[str, Any]]]:
    lines = styles(study.experiment, study.design.names)
    return [(title := title_of(one.labels), lines[title]) for one in study.conditions]


def plot_curves(study: Study, log: bool, ax: Axes | None, figure: Figure | None) -> Figure:
    """Each group's mean level over its readings. A log axis has what lies above the baseline."""

    def level(fit: FittedGrowth, time: np.ndarray) -> Quantity:
        return Quantity(fit.levels(time, None) - log * fit.curves.baseline[:, None])

    curves = study.remembered(("curves", log), lambda: summaries.mean_curves(study, level, 0.95))
    axes = _curves_panel(study, ax, figure)
    for one, (_, line) in zip(study.conditions, _lines(study), strict=True):
        for fit in one.fits:
            points = fit.data.time, fit.data.value - log * fit.values.baseline
            axes.plot(*points, ".", c=line["color"], ms=2, mew=0, alpha=0.35, rasterized=True)
    if log:
        high = curves["upper"].max()
        low = curves["estimate"].where(curves["lower"] > 0).min()
        axes.set(yscale="log", **{"ylim": (low / 2, 1.5 * high)} if 0 < low < high else {})
    name = literal(study.experiment.source.value_name) + " above the background" * log
    return _plot_means(study, curves, name, axes)


def _plot_means(study: Study, curves: pd.DataFrame, name: str, axes: Axes) -> Figure:
    """A line and a band through time for each condition."""
    lines = _lines(study)
    for at, own in curves.groupby("condition"):
        title, line = lines[at]  # type: ignore[call-overload]
        # The space keeps Matplotlib from hiding a label that starts with an underscore.
        axes.plot(own["t"], own["estimate"], lw=1.2, label=f" {literal(title, 30)}", **line)
        axes.fill_between(own["t"], own["lower"], own["upper"], fc=line["color"], alpha=0.2, lw=0)
    finish(axes, literal(study.experiment.source.time_label), name, legend=False)
    if 0 < (count := curves["condition"].nunique()) <= MOST_LABELS:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + count // 15}
        axes.legend(fontsize="x-small", frameon=False, **beside if count > _INSIDE else {})  # type: ignore[call-overload]
    return axes.figure.figure  # type: ignore[return-value]


def plot_expression(study: Study, name: str, ax: Axes | None, figure: Figure | None) -> Figure:
    label = literal(heading(name, study.experiment.source))
    curves = summaries.expression_curve(study, name)
    return _plot_means(study, curves, label, _curves_panel(study, ax, figure))


def _curves_panel(study: Study, ax: Axes | None, figure: Figure | None) -> Axes:
    """One column wide, or two if the legend stands beside it."""
    return panel(ax, figure, COLUMN * (1 + (len(study.conditions) > _INSIDE)), 2.8)


def plot_quantity(study: Study, name: str, ax: Axes | None, figure: Figure | None) -> Figure:
    """A row for each group: its replicates as dots, beside their mean and its interval."""
    ends, dots = summaries.intervals_of(study, name), summaries.replicates_of(study, name)
    lines = _lines(study)
    shown = np.arange(len(lines))
    if len(shown) > _MOST_ROWS:
        shown = np.argsort(ends[:, 0])[np.linspace(0, len(shown) - 1, _MOST_ROWS).astype(int)]
    axes = panel(ax, figure, COLUMN, 1.1 + (0.16 + 0.4 / len(shown)) * len(shown))
    for row, at in enumerate(shown):
        own = dots[dots.index == at]
        beside = row + 0.22 + np.linspace(-0.1, 0.1, len(own) + 2)[1:-1]
        axes.plot(own, beside, "o", ms=3.5, mew=0, alpha=0.8, color=lines[at][1]["color"])
        axes.plot(ends[at], [row - 0.1] * 3, "-|", color=BLACK, lw=1, ms=7, markevery=[0])
        if np.isnan(ends[at, 0]):
            note = literal(summaries.estimates_of(study, name).notes[at], 36)
            axes.text(0.02, row, note, transform=axes.get_yaxis_transform(), va="center", size=7)
    axes.set_yticks(range(len(shown)), [literal(lines[at][0], 24) for at in shown])
    axes.set_ylim(len(shown) - 0.4, -0.6)
    some = f"{len(shown)} of {len(lines)}, evenly by rank" * (len(shown) < len(lines))
    finish(axes, literal(heading(name, study.experiment.source)), "", some, legend=False)
    return axes.figure.figure  # type: ignore[return-value]


def plot_departures(found: Departures, figure: Figure | None) -> Figure:
    """A heat map for each level of any other labels, in percent of the untreated value."""
    table, names = found.table, list(found.study.design.names)
    down, across = (table.columns[names.index(name)] for name in found.labels)
    others = [name for name in table.columns[: len(names)] if name not in (down, across)]
    parts = list(table.groupby(others, sort=False)) if others else [((), table)]
    panels = grid_of(figure, len(parts))
    reach = 100 * max(table["estimate"].abs().max(), 0.1)
    for axes, (key, own) in zip(panels, parts, strict=False):
        cells, clear = (own.pivot(index=down, columns=across, values=x) for x in _MAPPED)
        image = axes.imshow(100 * cells, "RdBu", vmin=-reach, vmax=reach, aspect="auto")
        for (row, column), value in np.ndenumerate(100 * cells.to_numpy()):
            text = "" if np.isnan(value) else f"{value:z.0f}" + "*" * bool(clear.iat[row, column])
            colour = "white" if abs(value) > 0.6 * reach else BLACK
            axes.text(column, row, text, ha="center", va="center", size=8, color=colour)
        axes.set_xticks(range(cells.shape[1]), [literal(x, 12) for x in cells.columns])
        axes.set_yticks(range(len(cells)), [literal(x, 12) for x in cells.index])
        title = literal(title_of(dict(zip(others, key, strict=True))), 30)
        finish(axes, literal(across), literal(down), title)
    bar = (figure := axes.figure.figure).colorbar(image, ax=panels)
    bar.set_label("Observed less expected (%)", size="small")
    name = literal(capitalised(words(found.quantity)))
    figure.supxlabel(f"{name}, against Bliss independence\n* The interval excludes zero", size=8)
    return figure
