"""Response curves over their points."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from binn_ppl.analysis.comparing.responses import FORMS, ResponseCurve, ResponseCurves
from binn_ppl.analysis.curves.bands import amount
from binn_ppl.analysis.curves.draws import quantiles
from binn_ppl.views.groups import styles
from binn_ppl.views.naming import capitalised, heading, words
from binn_ppl.views.style import GREY, finish, grid_of, literal


def plot_responses(found: ResponseCurves, figure: Figure | None) -> Figure:
    """A panel for each curve."""
    curves, experiment = found.curves, found.study.experiment
    lines, panels = styles(experiment, list(curves[0].labels)), grid_of(figure, len(curves))
    name = literal(heading(found.quantity, experiment.source))
    for axes, curve in zip(panels, curves, strict=False):
        axes.sharey(panels[0])
        _panel(axes, curve, lines[curve.title]["color"])
        finish(axes, literal(found.label), name, literal(curve.title, 36))
    return axes.figure.figure


def _panel(axes: Axes, curve: ResponseCurve, colour: str) -> None:
    level, grew = curve.points["dose"].to_numpy(float), curve.points["grew"].to_numpy(bool)
    points = curve.points[grew]
    axes.errorbar(level[grew], points["response"], points["error"], fmt="ko", ms=3, lw=0.8)
    if not grew.all():
        axes.plot(level[~grew], curve.points["response"][~grew].fillna(0), "kx", label="no growth")
    if curve.draws:
        lower, middle, upper = quantiles(curve.curves, [0.025, 0.5, 0.975])
        axes.plot(curve.grid, middle, color=colour)
        axes.fill_between(curve.grid, lower, upper, color=colour, alpha=0.2, lw=0)
        ends = curve.summary(0.95).loc[name := FORMS[curve.form].marked].iloc[:3].to_numpy(float)
        label = f"{capitalised(words(name))} {amount(ends)}"
        axes.axvline(ends[0] if ends[0] <= level[-1] else np.nan, color=GREY, ls=":", label=label)
    axes.axhline(0, color="0.8", lw=0.8)
    axes.set_xscale("asinh", linear_width=curve.knee)
    place, ticks = np.arcsinh(level / curve.knee), [0]
    for index in range(1, len(place)):
        if place[index] - place[ticks[-1]] > np.ptp(place) / 7.5:
            ticks.append(index)
    axes.set_xticks(level[ticks], [f"{float(f'{x:.3g}'):g}" for x in level[ticks]])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlim(curve.knee * np.sinh(place[[0, -1]] + np.ptp(place) * np.array([-0.05, 0.05])))
