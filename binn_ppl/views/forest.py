"""Conditions against their reference: a forest plot, and the difference of the laws."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from binn_ppl.analysis.comparing.contrasts import Contrasts
from binn_ppl.analysis.comparing.design import title_of
from binn_ppl.data.growth import Source
from binn_ppl.views.findings import headline
from binn_ppl.views.groups import MOST_LABELS, styles
from binn_ppl.views.naming import capitalised, unit, words
from binn_ppl.views.style import GREY, VERMILION, canvas, finish, literal

_MOST_ROWS, _MOST_BANDS = 100, 6


def plot_contrasts(contrasts: Contrasts, quantities: list[str], figure: Figure | None) -> Figure:
    """A panel for each quantity, above one for the laws."""
    table, source, main = contrasts.table, contrasts.study.experiment.source, headline(contrasts)
    known = set(table.dropna(subset="estimate")["quantity"])
    shown = quantities or [name for name in main if name in known] or main[:1]
    keys = table.loc[table["quantity"] == shown[0], contrasts.labels][:_MOST_ROWS]
    titles = [literal(title_of(labels), 30) for labels in keys.to_dict("records")]
    heights = [1.3 + 0.25 * len(titles), *[3.2] * bool(contrasts.laws)]
    figure = canvas(figure, max(2 + 2.2 * len(shown), 8), sum(heights) + 0.4)
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    panels = parts[0].subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, shown, strict=True):
        _forest(axes, table[table["quantity"] == name][:_MOST_ROWS], name, source)
    panels[0].set_yticks(range(len(titles)), titles)
    panels[0].set_ylim(len(titles) - 0.5, -0.5)
    total = len(table) // table["quantity"].nunique()
    rest = f" (the first {_MOST_ROWS} of {total})" * (total > _MOST_ROWS)
    figure.suptitle(f"Against {literal(contrasts.reference)}{rest}. Red: clearly different.")
    if contrasts.laws:
        _laws(parts[1].subplots(), contrasts, source)
    return figure


def _forest(axes: Axes, rows: pd.DataFrame, name: str, source: Source) -> None:
    is_ratio, place = rows["contrast"].iloc[0] == "ratio", np.arange(len(rows))
    colours = np.where(rows["different"], VERMILION, GREY).tolist()
    axes.axvline(int(is_ratio), color="0.6", lw=0.8)
    axes.hlines(place, rows["lower"].clip(-1e12, 1e12), rows["upper"].clip(None, 1e12), colours)
    axes.scatter(rows["estimate"], place, 22, colours, zorder=3)
    for at in place[rows["estimate"].isna()]:
        note = "no growth" if "no growth" in rows["note"].iloc[at] else "not known"
        axes.annotate(note, (0.03, at), xycoords=("axes fraction", "data"), va="center", size=7)
    ends = rows[["estimate", "lower", "upper"]].to_numpy()
    if np.isfinite(ends[:, 0]).any():
        with np.errstate(divide="ignore"):
            limits = _limits(np.log(ends) if is_ratio else ends)
        if is_ratio:
            _ratio_axis(axes, *np.exp(limits))
        else:
            axes.set_xlim(*limits)
    label = "ratio" if is_ratio else f"difference ({literal(unit(name, source))})"
    finish(axes, label, "", literal(capitalised(words(name))))


def _limits(ends: np.ndarray) -> tuple[float, float]:
    """One vague interval must not flatten the others."""
    low, high = min(np.nanmin(ends[:, 0]), 0), max(np.nanmax(ends[:, 0]), 0)
    widths = np.nan_to_num(ends[:, 2] - ends[:, 1], posinf=0)
    reach = np.quantile(widths[widths > 0], 0.75) if widths.any() else 0.0
    low, high = (
        max(np.nanmin([low, *ends[:, 1]]), low - reach),
        min(np.nanmax([high, *ends[:, 2]]), high + reach),
    )
    margin = 0.08 * (high - low) or 0.1
    return low - margin, high + margin


def _ratio_axis(axes: Axes, low: float, high: float) -> None:
    axes.set(xscale="log", xlim=(max(low, 1e-6), min(high, 1e6)))
    if high < 6 * low:
        axes.xaxis.set_major_locator(MaxNLocator(4))
    elif high < 100 * low:
        axes.set_xticks([x for x in (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30) if low < x < high])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda ratio, _: f"{ratio:g}"))


def _laws(axes: Axes, contrasts: Contrasts, source: Source) -> None:
    axes.axhline(0, color="0.6", lw=0.8)
    names, count = contrasts.study.design.names, len(contrasts.laws)
    lines = styles(contrasts.study.experiment, names)
    for key, law in contrasts.laws.items():
        line = lines[title := title_of(dict(zip(names, key, strict=True)))]
        axes.plot(law["u"], law["estimate"], lw=1, label=f" {literal(title, 30)}", **line)
        colour = line["color"]
        axes.plot(law["u"], law["estimate"].where(law["different"]), color=colour, lw=3)
        if count <= _MOST_BANDS:
            axes.fill_between(law["u"], law["lower"], law["upper"], color=colour, alpha=0.15, lw=0)
    finish(
        axes,
        f"size above the baseline ({literal(source.value_name)})",
        f"difference ({literal(unit('growth_law', source))})",
        "Growth rate at each size, less the reference's. Thick: clearly different",
        legend=False,
    )
    if count <= MOST_LABELS:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + count // 13}
        axes.legend(fontsize="small", frameon=False, **place)  # type: ignore[call-overload]
