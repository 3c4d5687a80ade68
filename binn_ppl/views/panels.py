"""The three panels of a fit: trajectory, growth law and noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from binn_ppl.views.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    canvas,
    finish,
    literal,
)

_OVERLAY_STYLES = (
    (VERMILION, "--"),
    (GREEN, "-."),
    (PURPLE, (0, (4, 1, 1, 1, 1, 1))),
    (ORANGE, ":"),
)
_POINT_STYLES: dict[str, dict[str, Any]] = {
    "data": {"color": GREY, "alpha": 0.7, "lw": 0},
    "censored": {"color": ORANGE, "marker": "|", "lw": 1},
    "left out": {"color": VERMILION, "marker": "x", "lw": 1.2},
}
_MARK_STYLES = {
    "end of lag": ("s", PURPLE),
    "largest rate": ("D", GREEN),
    "peak": ("^", VERMILION),
}


@dataclass(frozen=True)
class FitView:
    """A fit as plain arrays. Curves are datasets as the curve methods return them.

    Attributes
    ----------
    points
        Columns time, value, series, fitted, residual and use; and sd, if that was given.
    own_curves
        Time and level of each series' own curve, if each has its own start.
    overlays
        For "trajectory", "growth_law" or "noise_sd": named reference curves on the same grid.
    marks
        Named points of the trajectory, as a time and a level.
    baseline
        The baseline, if the fit has one.
    between
        If the series differ: levels, and the SD between the series at each.
    with_process
        With process noise: levels, and the SD of a reading about its forecast at each.
    """

    points: pd.DataFrame
    trajectory: xr.Dataset
    growth_law: xr.Dataset
    time_label: str
    value_label: str
    rate_label: str
    log_scale: bool
    prediction: xr.Dataset | None = None
    noise_sd: xr.Dataset | None = None
    own_curves: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    overlays: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    caption: str = ""
    marks: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    baseline: float | None = None
    declines: bool = False
    sds_were_given: bool = False
    between: tuple[np.ndarray, np.ndarray] | None = None
    with_process: tuple[np.ndarray, np.ndarray] | None = None
    events: pd.DataFrame | None = None


def plot_fit(view: FitView, figure: Figure | None) -> Figure:
    """All three panels, side by side."""
    figure = canvas(figure, 12.5, 4.0)
    for draw, axes in zip((_trajectory, _growth_law, _noise), figure.subplots(1, 3), strict=True):
        draw(axes, view)
    if view.caption:
        figure.suptitle(literal(view.caption, 150), x=0.01, ha="left", fontsize="medium")
    return figure


def _curve(axes: Axes, curve: xr.Dataset, view: FitView, given: bool = False) -> None:
    x = curve["estimate"][curve["estimate"].dims[0]].to_numpy()
    band = "members' spread" if "members" in curve.attrs["band"] else "95% band"
    name, band = ("trend of the given SDs", "") if given else ("learned", band)
    axes.fill_between(x, curve["lower"], curve["upper"], color=BLUE, alpha=0.25, lw=0, label=band)
    axes.plot(x, curve["estimate"], color=BLUE, lw=2, label=name, zorder=3)
    styles = cycle(_OVERLAY_STYLES)
    for name, values in view.overlays.get(curve.attrs["curve"], {}).items():
        colour, dash = (BLACK, "--") if name == "truth" else next(styles)
        axes.plot(x, values, color=colour, ls=dash, lw=1.3, label=name, zorder=4)
    inside = x[curve["supported"].to_numpy()]
    label = "no data" + " on growth alone" * (
        view.declines and curve.attrs["curve"] == "growth_law"
    )
    for left, right in [(x[0], inside[0]), (inside[-1], x[-1])]:
        if left < right:
            axes.axvspan(left, right, fc="none", ec="0.8", hatch="///", lw=0, label=label, zorder=0)
            label = ""


def _frame(axes: Axes, *values: np.ndarray) -> None:
    """Scale the y axis to these values, so that wild extrapolations do not squash them."""
    low, high = min(map(np.min, values)), max(map(np.max, values))
    if np.isfinite(high - low) and high > low:
        axes.set_ylim(low - 0.06 * (high - low), high + 0.12 * (high - low))


def mark_events(axes: Axes, events: pd.DataFrame) -> None:
    """A mark along the top for each time of an event, and a bar for any duration."""
    top: dict[str, Any] = {
        "color": BLACK,
        "transform": axes.get_xaxis_transform(),
        "clip_on": False,
    }
    if len(times := events["time"].unique()):
        axes.plot(times, np.ones(len(times)), "v", ms=5, mew=0, label="event", **top)
    lasting = events.loc[events["duration"] > 0, ["time", "duration"]].drop_duplicates()
    for time, duration in lasting.itertuples(index=False):
        axes.plot([time, time + duration], [1, 1], lw=2.5, **top)


def _trajectory(axes: Axes, view: FitView) -> None:
    if view.prediction is not None and (view.between or not view.own_curves):
        new = view.prediction
        axes.fill_between(
            new["t"],
            new["lower"],
            new["upper"],
            color=BLUE,
            alpha=0.1,
            lw=0,
            label="95% of a new series" if view.between else "95% of new data",
        )
    for index, (time, level) in enumerate(view.own_curves):
        axes.plot(time, level, color=BLUE, lw=0.6, alpha=0.5, label="" if index else "each series")
    points = view.points
    size = np.clip(1500 / len(points), 3, 22)
    for use, rows in points.groupby("use"):
        style = _POINT_STYLES[str(use)]
        axes.scatter(
            rows["time"], rows["value"], s=size if use == "data" else 25, label=use, **style
        )
    if "sd" in points:
        axes.errorbar(points["time"], points["value"], points["sd"], ls="none", color=GREY, lw=0.8)
    if view.events is not None:
        mark_events(axes, view.events)
    _curve(axes, view.trajectory, view)
    if view.baseline is not None:
        axes.axhline(
            view.baseline, color=BLACK, ls=":", lw=1, label=f"baseline {view.baseline:.3g}"
        )
    for name, point in view.marks.items():
        marker, colour = _MARK_STYLES[name.split(" (")[0]]
        axes.plot(*point, marker, color=colour, mec="white", ms=9, label=name, zorder=5)
    if view.log_scale and points["value"].min() > 0:
        axes.set(yscale="log", ylim=(points["value"].min() / 3, points["value"].max() * 3))
    else:
        _frame(axes, points["value"].to_numpy(), points["fitted"].to_numpy())
    finish(axes, literal(view.time_label), literal(view.value_label), "Trajectory")


def _growth_law(axes: Axes, view: FitView) -> None:
    law = view.growth_law
    axes.axhline(0, color="0.6", lw=0.8)
    _curve(axes, law, view)
    inside = law.isel(u=law["supported"].to_numpy())
    reach = 2 * np.abs(inside["estimate"]).max().item()
    _frame(
        axes,
        *(inside[end].to_numpy().clip(-reach, reach) for end in ("lower", "upper")),
        np.zeros(1),
    )
    axes.set_xscale("log" if view.log_scale else "linear")
    finish(axes, f"u: {literal(view.value_label)}", literal(view.rate_label), "Growth law")


def empirical_spread(points: pd.DataFrame) -> tuple[pd.Series, pd.Series, str]:
    """Level and spread: of the replicates at each time, or else of residuals at similar levels."""
    cells = points.groupby(["time", "fitted"])["value"]
    if cells.size().median() >= 3:
        return cells.mean(), cells.std(), "SD of replicates"
    per_bin = max(1, len(points) // 20) if len(points) > 30 else 1
    ordered = points.sort_values("fitted")
    bins = np.arange(len(points)) // per_bin
    spread = (ordered["residual"] ** 2).groupby(bins).mean() ** 0.5
    return (
        ordered["fitted"].groupby(bins).mean(),
        spread,
        "RMS residual" if per_bin > 1 else "|residual|",
    )


def _noise(axes: Axes, view: FitView) -> None:
    level, spread, label = empirical_spread(view.points[view.points["use"] == "data"])
    axes.scatter(level, spread, s=16, color=GREY, lw=0, label=label, zorder=2)
    shown = [np.zeros(1), spread.dropna().to_numpy()]
    if view.noise_sd is not None:
        _curve(axes, view.noise_sd, view, view.sds_were_given)
        shown.append(
            1.3 * view.noise_sd["estimate"].to_numpy()[view.noise_sd["supported"].to_numpy()]
        )
    if view.with_process is not None:
        axes.plot(*view.with_process, color=BLACK, lw=1.3, ls=":", label="with process noise")
    if view.between is not None:
        axes.plot(*view.between, color=VERMILION, lw=2, ls="--", label="SD between series")
        # The two often differ tenfold.
        sds = np.concatenate([*shown[2:], view.between[1]])
        axes.set(yscale="log", ylim=(sds[sds > 0].min() / 3, 3 * sds.max()))
    if view.log_scale and level.min() > 0:
        axes.set(xscale="log", yscale="log")
    elif view.between is None:
        _frame(axes, *shown)
    finish(
        axes,
        f"u: {literal(view.value_label)}",
        r"noise $\sigma(u)$",
        "Noise and variation" if view.between else "Noise",
    )
