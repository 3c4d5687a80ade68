"""Turning fits into the plain arrays and tables that the views draw."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from binn_ppl.analysis import bands, differences, functions, predictive, tables, tidy
from binn_ppl.analysis.batch import Batch
from binn_ppl.analysis.checks import status_of
from binn_ppl.analysis.conditions import label_names
from binn_ppl.analysis.fitted import Fitted
from binn_ppl.data.synthetic import Truth
from binn_ppl.views import diagnostics, overview, panels

_MOST_DIAGNOSED_POINTS, _MOST_OWN_CURVES = 5000, 200


def _has_log_scale(fit: Fitted) -> bool:
    low, high = fit.outline.support
    return high > bands.WIDE_RANGE * low > 0 and (
        fit.outline.baseline == 0 or fit.data.value.min() > 0
    )


def _around_the_support(fit: Fitted, count: int) -> np.ndarray:
    """Levels across the support, and a little beyond it."""
    (low, high), log_scale = fit.outline.support, _has_log_scale(fit)
    floor, margin = (low + fit.outline.baseline) / 2, (high - low) / 10
    beyond = (
        [max(floor, low / 2), 2 * high] if log_scale else [max(floor, low - margin), high + margin]
    )
    spacing = np.geomspace if log_scale else np.linspace
    inside = bands.spanning(low, high, count)
    return np.unique([*spacing(beyond[0], low, 8), *inside, *spacing(high, beyond[1], 8)])


def _plain_view(fit: Fitted, trajectory: xr.Dataset, law: xr.Dataset) -> panels.FitView:
    """The points, the trajectory and the law."""
    source, positive = fit.data.source, fit.data.value.min() > 0 and fit.outline.support[0] > 0
    return panels.FitView(
        points=tables.residuals(fit).assign(use=tables.point_uses(fit)),
        trajectory=trajectory,
        growth_law=law,
        declines=fit.curves.inputs.loss is not None,
        time_label=source.time_label,
        value_label=source.value_name,
        rate_label=f"g(u), per capita per {source.time_unit or 'unit of time'}",
        log_scale=_has_log_scale(fit) or (positive and _is_wide(fit.outline.fitted)),
    )


def _is_wide(levels: np.ndarray) -> bool:
    return bool(levels.max() > bands.WIDE_RANGE * levels.min() > 0)


def plot_fit(
    fit: Fitted, laws: bool, truth: Truth | None, figure: Figure | None, title: str = ""
) -> Figure:
    """The three-panel plot."""
    law = functions.growth_law(fit, _around_the_support(fit, 200))
    view = _plain_view(fit, functions.trajectory(fit, None), law)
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
        prediction = functions.predict(fit, np.linspace(time[0], time[-1], 40))
        view = replace(view, prediction=prediction, noise_sd=functions.noise_sd(fit, size))
    if fit.curves.varies:
        view = replace(view, between=differences.scatter_between(fit))
    if fit.outline.start.max() > 0:
        own = view.points.sort_values("time").groupby("series")
        view = replace(
            view,
            own_curves=[(p["time"].to_numpy(), p["fitted"].to_numpy()) for _, p in own][
                :_MOST_OWN_CURVES
            ],
        )
    baseline = fit.outline.baseline or None
    flags = ", ".join(code.replace("_", " ") for code in fit.flags)
    caption = ". ".join(filter(None, [title, flags and f"Warnings: {flags}"]))
    return panels.plot_fit(
        replace(view, overlays=overlays, caption=caption, marks=_marks(fit), baseline=baseline),
        figure,
    )


def _marks(fit: Fitted) -> dict[str, tuple[float, float]]:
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
    levels = functions.trajectory(fit, list(times.values()))["estimate"].to_numpy()
    return dict(zip(times, zip(times.values(), levels, strict=True), strict=True))


def plot_diagnostics(fit: Fitted, figure: Figure | None) -> Figure:
    """The diagnostic panels."""
    fit.need_noise_model("plot_diagnostics")
    rows = slice(None, None, 1 + len(fit.data) // _MOST_DIAGNOSED_POINTS)
    outline, source = fit.outline, fit.data.source
    assert outline.sd is not None
    readings = fit.curves.readings(fit.data.time[rows], outline.start[rows])
    replicated = predictive.new_observations(fit.curves, *readings, at_least=1000)
    standardised = (replicated - outline.fitted[rows]) / outline.sd[rows]
    labels = source.time_label, source.value_name
    return diagnostics.plot_diagnostics(
        tables.residuals(fit)[rows], standardised, tables.history(fit), labels, figure
    )


def small_views(batch: Batch) -> dict[Any, panels.FitView]:
    """Each group's curves on a coarse grid. The overview and the report share them."""

    def view(key: Any, curves: dict[str, xr.Dataset]) -> panels.FitView:
        return _plain_view(
            batch.fits[key], curves["trajectory"], curves.get("growth_law", xr.Dataset())
        )

    each = tidy.coarse_curves_of_groups(batch).items()
    return batch.remembered("views", lambda: {key: view(key, curves) for key, curves in each})


def plot_groups(batch: Batch, figure: Figure | None) -> Figure:
    """The overview of the groups that grew."""
    labels = {group.key: group.labels for group in batch.groups}
    grew = [key for key, fit in batch.fits.items() if status_of(fit.flags) in ("ok", "warning")]
    # Colour by the conditions, or by as many of them as a legend can tell apart.
    columns = label_names(batch.groups)
    while True:
        texts = [", ".join(str(labels[key][name]) for name in columns) for key in grew]
        if len(set(texts)) <= overview.MOST_LABELS or len(columns) == 1:
            break
        columns.pop()
    shown = [small_views(batch)[key] for key in grew]
    return overview.plot_groups(list(zip(texts, shown, strict=True)), ", ".join(columns), figure)
