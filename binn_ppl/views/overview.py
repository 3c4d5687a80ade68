"""Many fits in one figure."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from binn_ppl.views.groups import MOST_LABELS
from binn_ppl.views.miniatures import supported
from binn_ppl.views.panels import FitView
from binn_ppl.views.style import BLUE, canvas, finish, literal

_MOST_BANDS = 8


def plot_groups(
    views: Sequence[tuple[str, FitView]],
    lines: dict[str, dict[str, Any]],
    legend_title: str,
    figure: Figure | None,
) -> Figure:
    """Curves over their data, and growth laws. Fits with one label share a colour."""
    figure = canvas(figure, 12.5, 4.6)
    curves, laws = figure.subplots(1, 2)
    labels = list(dict.fromkeys(label for label, _ in views))
    distinct = len(labels) <= MOST_LABELS
    own = {label: lines.get(label, {}) if distinct else {} for label in labels}
    styles = {label: (x.get("ls", "-"), x.get("color", BLUE)) for label, x in own.items()}
    few = len(views) <= _MOST_BANDS
    for label, view in views:
        dash, colour = styles[label]
        points = view.points
        curves.plot(
            points["time"],
            points["value"],
            ".",
            ms=6 if few else 1.5,
            mew=0,
            color=colour,
            alpha=0.5 if few else 0.3,
        )
        for axes, curve in [(curves, view.trajectory), (laws, view.growth_law)]:
            x, estimate, lower, upper = supported(curve)
            axes.plot(
                x,
                estimate,
                color=colour,
                ls=dash,
                lw=1.8 if few else 0.9,
                alpha=1 if distinct else 0.5,
            )
            if few:
                axes.fill_between(x, lower, upper, color=colour, alpha=0.15, lw=0)
    laws.axhline(0, color="0.6", lw=0.8)
    if views:
        first = views[0][1]
        if any(view.log_scale for _, view in views):
            curves.set_yscale("log")
            laws.set_xscale("log")
        finish(curves, literal(first.time_label), literal(first.value_label), "Trajectories")
        finish(laws, f"u: {literal(first.value_label)}", literal(first.rate_label), "Growth laws")
    else:
        figure.suptitle("No group has a growth law to show")
    if distinct and views:
        handles = [Line2D([], [], ls=dash, color=colour) for dash, colour in styles.values()]
        # The space keeps Matplotlib from hiding a label that starts with an underscore.
        texts = [f" {literal(label, 30)}" for label in labels]
        columns = 1 + len(labels) // 17
        figure.legend(
            handles,
            texts,
            title=literal(legend_title, 30),
            loc="outside right upper",
            fontsize="small",
            ncols=columns,
            frameon=False,
        )
    return figure
