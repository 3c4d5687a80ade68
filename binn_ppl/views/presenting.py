"""Turning fits into the plain arrays and tables that the views draw."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from binn_ppl.analysis.checks.growth import status_of
from binn_ppl.analysis.comparing.design import condition_names, title_of
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import datasets, residuals, tables, variation
from binn_ppl.analysis.plates import curves
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.data.synthetic import Truth
from binn_ppl.views import diagnostics, groups, overview, panels

_MOST_DIAGNOSED_POINTS, _MOST_OWN_CURVES = 5000, 200


def _has_log_scale(fit: FittedGrowth) -> bool:
    low, high = fit.values.support
    return high > bands.WIDE_RANGE * low > 0 and (
        fit.values.baseline == 0 or fit.data.value.min() > 0
    )


def _around_the_support(fit: FittedGrowth, count: int) -> np.ndarray:
    """Levels across the support, and a little beyond it."""
    (low, high), log_scale = fit.values.support, _has_log_scale(fit)
    floor, margin = (low + fit.values.baseline) / 2, (high - low) / 10
    beyond = (
        [max(floor, low / 2), 2 * high] if log_scale else [max(floor, low - margin), high + margin]
    )
    below = bands.spaced(beyond[0], low, 8, log_scale)
    above = bands.spaced(high, beyond[1], 8, log_scale)
    return np.unique([*below, *bands.spanning(low, high, count), *above])


def _plain_view(fit: FittedGrowth, trajectory: xr.Dataset, law: xr.Dataset) -> panels.FitView:
    """The points, the trajectory and the law."""
    source, positive = fit.data.source, fit.data.value.min() > 0 and fit.values.support[0] > 0
    stated = {} if fit.data.sd is None else {"sd": fit.data.sd}
    return panels.FitView(
        points=residuals.residuals(fit).assign(
            fitted=fit.values.fitted, use=residuals.point_uses(fit), **stated
        ),
        events=fit.data.events,
        trajectory=trajectory,
        growth_law=law,
        declines=fit.declines,
        sds_were_given=fit.curves.has_stated_noise(),
        time_label=source.time_label,
        value_label=source.value_name,
        rate_label=f"g(u), per capita per {source.time_unit or 'unit of time'}",
        log_scale=_has_log_scale(fit) or (positive and _is_wide(fit.values.fitted)),
    )


def _is_wide(levels: np.ndarray) -> bool:
    return bool(levels.max() > bands.WIDE_RANGE * levels.min() > 0)


def plot_fit(
    fit: FittedGrowth, laws: bool, truth: Truth | None, figure: Figure | None, title: str = ""
) -> Figure:
    """The three-panel plot."""
    law = datasets.growth_law(fit, _around_the_support(fit, 200))
    view = _plain_view(fit, datasets.trajectory(fit, None), law)
    time, size = view.trajectory["t"].to_numpy(), view.growth_law["u"].to_numpy()
    overlays: dict[str, dict[str, np.ndarray]] = {
        "trajectory": {},
        "growth_law": {},
        "noise_sd": {},
    }
    for name, grid in [("trajectory", time), ("growth_law", size), ("noise_sd", size)]:
        if laws and name != "noise_sd":
            curves = getattr(fit.comparison, name)(grid)
            overlays[name] |= {law: curve.to_numpy() for law, curve in curves.items()}
        if truth is not None:
            overlays[name]["truth"] = getattr(truth, name)(grid)
    if fit.settings.noise_parts:
        # On a coarser grid, so that the sampling jitter of its edges does not look like detail.
        prediction = datasets.predict(fit, np.linspace(time[0], time[-1], 40))
        view = replace(view, prediction=prediction, noise_sd=datasets.noise_sd(fit, size))
    if fit.curves.varies:
        view = replace(view, between=variation.scatter_between(fit))
    if (sd := fit.values.forecast_sd) is not None:
        # The residuals hold both noises, so this is the line that they should follow.
        parts = np.array_split(np.argsort(fit.values.fitted), min(len(sd), 20))
        level, sd = (np.array([np.median(x[at]) for at in parts]) for x in (fit.values.fitted, sd))
        view = replace(view, with_process=(level, sd))
    if fit.values.start.max() > 0:
        own = view.points.sort_values("time").groupby("series")
        view = replace(
            view,
            own_curves=[(p["time"].to_numpy(), p["fitted"].to_numpy()) for _, p in own][
                :_MOST_OWN_CURVES
            ],
        )
    baseline = fit.values.baseline or None
    flags = ", ".join(code.replace("_", " ") for code in fit.flags)
    caption = ". ".join(filter(None, [title, flags and f"Warnings: {flags}"]))
    return panels.plot_fit(
        replace(view, overlays=overlays, caption=caption, marks=_marks(fit), baseline=baseline),
        figure,
    )


def _marks(fit: FittedGrowth) -> dict[str, tuple[float, float]]:
    """The end of any lag, the fastest growth, and any peak, as points on the curve."""
    summary, first = tables.summary(fit), fit.data.time.min()
    times = {}
    lag, peak = summary.loc["lag_time"], summary.loc["peak_time"]
    if lag["estimate"] > 0.02 * np.ptp(fit.data.time):
        times["end of lag" + " (at the latest)" * bool(lag["note"])] = first + lag["estimate"]
    if summary["estimate"][["doubling_time", "max_growth_rate"]].notna().all():
        times["largest rate"] = fit.time_of_fastest_growth
    if peak["lower"] < peak["upper"] < np.inf:
        times["peak"] = peak["estimate"]
    if not times:
        return {}
    levels = datasets.trajectory(fit, list(times.values()))["estimate"].to_numpy()
    return dict(zip(times, zip(times.values(), levels, strict=True), strict=True))


def plot_diagnostics(fit: Fitted, figure: Figure | None) -> Figure:
    """The diagnostic panels. A system's levels are shares of their states' ranges."""
    fit.need_noise_model("plot_diagnostics")
    points, labels = (
        residuals.residuals(fit),
        (fit.data.source.time_label, fit.data.source.value_name),
    )
    if fit.settings.system is not None:
        points["fitted"] /= fit.curves.scaling_of(fit.values.state).value_unit
        points, labels = (
            points[fit.values.counts],
            (labels[0], "level, as a share of its state's range"),
        )
    points = points[:: 1 + len(fit.data) // _MOST_DIAGNOSED_POINTS]
    replicated = residuals.replicated(fit, points.index.to_numpy())
    return diagnostics.plot_diagnostics(points, replicated, tables.history(fit), labels, figure)


def small_views(experiment: FittedGroups) -> dict[Any, panels.FitView]:
    """Each group's curves on a coarse grid. The overview and the report share them."""

    def view(key: Any, curves: dict[str, xr.Dataset]) -> panels.FitView:
        return _plain_view(
            experiment.fits[key], curves["trajectory"], curves.get("growth_law", xr.Dataset())
        )

    each = curves.coarse_curves_of_groups(experiment).items()
    return experiment.remembered("views", lambda: {key: view(key, curves) for key, curves in each})


def plot_groups(experiment: FittedGroups, figure: Figure | None) -> Figure:
    """The overview of the groups that grew."""
    labels = {group.key: group.labels for group in experiment.groups}
    grew = [
        key for key, fit in experiment.fits.items() if status_of(fit.flags) in ("ok", "warning")
    ]
    # Colour by the conditions, or by as many of them as a legend can tell apart.
    columns = condition_names(experiment.groups)
    while True:
        texts = [title_of({name: labels[key][name] for name in columns}) for key in grew]
        if len(set(texts)) <= groups.MOST_LABELS or len(columns) == 1:
            break
        columns.pop()
    shown = [small_views(experiment)[key] for key in grew]
    views, lines = list(zip(texts, shown, strict=True)), groups.styles(experiment, columns)
    return overview.plot_groups(views, lines, ", ".join(columns), figure)
