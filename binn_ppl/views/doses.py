"""Dose-response curves over their points."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from binn_ppl.analysis.comparing.doses import DoseCurve, DoseCurves
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.bands import amount
from binn_ppl.views.style import BLACK, BLUE, VERMILION, canvas, finish, literal

_MOST_PANELS, _ACROSS = 24, 3


def plot_doses(doses: DoseCurves, response: str, figure: Figure | None) -> Figure:
    """A panel for each curve. A dose of zero stands at the left of the log axis."""
    curves, label = doses.curves, doses.label
    shown = curves[:_MOST_PANELS]
    across = min(len(shown), _ACROSS)
    down = -(-len(shown) // across)
    figure = canvas(figure, 7.5 if across == 1 else 4.2 * across, 3.9 * down)
    panels = figure.subplots(down, across, squeeze=False, sharey=True).ravel()
    for number, (axes, curve) in enumerate(zip(panels, shown, strict=False)):
        _panel(axes, curve)
        title = literal(curve.title, 40) or "Dose response"
        finish(axes, literal(label), literal(response) * (number % across == 0), title)
    for axes in panels[len(shown) :]:
        axes.remove()
    if len(shown) < len(curves):
        figure.suptitle(f"The first {len(shown)} of {len(curves)} curves")
    return figure


def _panel(axes: Axes, curve: DoseCurve) -> None:
    points = curve.points
    doses = points["dose"].to_numpy(float)
    given = doses[doses > 0] if doses.max() > 0 else np.ones(1)
    zero = given.min() / max((given.max() / given.min()) ** 0.15, 1.5)
    place, grew = np.where(doses > 0, doses, zero), points["grew"].to_numpy(bool)
    axes.errorbar(
        place[grew],
        points["response"][grew],
        points["error"][grew],
        fmt="o",
        color=BLACK,
        ms=4,
        lw=1,
        label="response and its SE",
    )
    if not grew.all():
        axes.plot(place[~grew], points["response"][~grew].fillna(0), "kx", label="no growth")
    if curve.draws:
        grid = np.geomspace(place.min(), given.max(), 150)
        # Left of the lowest dose, the axis runs down to zero.
        towards_zero = np.clip(np.log(grid / zero) / np.log(given.min() / zero), 0, 1) ** 4
        sampled = curve.at(grid * towards_zero)
        axes.plot(grid, sampled.estimate, color=BLUE)
        axes.fill_between(grid, *bands.interval(sampled, 0.95), color=BLUE, alpha=0.2, lw=0)
        ec50, lower, upper = curve.summary(0.95).loc["ec50"].iloc[:3]
        known = "not determined" if np.isnan(upper) else amount([ec50, lower, upper])
        axes.axvline(ec50, color=VERMILION, lw=1, label=f"EC50 {known}")
        if np.isfinite(ec50):
            ends = max(lower, place.min()), min(upper, given.max())
            axes.axvspan(*ends, color=VERMILION, alpha=0.12, lw=0)
    axes.axhline(0, color="0.8", lw=0.8)
    axes.set_xscale("log")
    ticks = [0]
    for index in range(1, len(place)):
        if np.log(place[index] / place[ticks[-1]]) > np.ptp(np.log(place)) / 9:
            ticks.append(index)
    axes.set_xticks(place[ticks], [f"{dose:.3g}" for dose in doses[ticks]])
    axes.xaxis.set_minor_locator(NullLocator())
