"""The figure and the report of a fit of profiles."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from binn_ppl.analysis.curves.bands import amount
from binn_ppl.analysis.fits.space import FittedProfiles
from binn_ppl.analysis.outputs import profiles, tables
from binn_ppl.models.part import required
from binn_ppl.views import methods
from binn_ppl.views.naming import unit, words
from binn_ppl.views.pages import INTERVALS, quantities_table
from binn_ppl.views.presenting import plot_diagnostics
from binn_ppl.views.report import Page, Picture, Section
from binn_ppl.views.style import BLUE, GREY, canvas, finish, literal

_MOST_PANELS, _ACROSS, _MOST_TIMES = 6, 3, 6


def plot_profiles(fit: FittedProfiles, figure: Figure | None) -> Figure:
    """Some of the series, spread over all of them, above the three laws."""
    names, source = fit.data.series_names, fit.data.source
    picked = np.unique(np.linspace(0, len(names) - 1, _MOST_PANELS).round().astype(int))
    across = min(len(picked), _ACROSS)
    down = -(-len(picked) // across)
    figure = canvas(figure, 12.5, 3.4 * (down + 1))
    above, below = figure.subfigures(2, 1, height_ratios=[down, 1], squeeze=False)[:, 0]
    panels = above.subplots(down, across, squeeze=False, sharey=True).ravel()
    for number, (axes, at) in enumerate(zip(panels, picked, strict=False)):
        _profiles(axes, fit, names[at])
        title = f"Series {literal(names[at], 30)}" if len(names) > 1 else "Profiles"
        value = literal(source.value_name) * (number % across == 0)
        finish(axes, literal(source.position_name), value, title, legend=False)
    for axes in panels[len(picked) :]:
        axes.remove()
    legend = panels[0].get_legend_handles_labels()
    above.legend(
        *legend, title=literal(source.time_label), loc="outside right upper", frameon=False
    )
    if len(picked) < len(names):
        figure.suptitle(f"{len(picked)} of {len(names)} series")
    laws = {"diffusivity": "Diffusivity D(u)", "growth_law": "Growth law g(u)"}
    laws |= {"noise_sd": "Noise law"} if fit.settings.noise_parts else {}
    for axes, (name, title) in zip(below.subplots(1, len(laws)), laws.items(), strict=True):
        curve = profiles.law(fit, name, None, 0.95)
        for k, series in enumerate(names if name != "noise_sd" and len(names) > 1 else ()):
            own = profiles.law(fit, name, None, 0.95, series)["estimate"].where(curve["supported"])
            axes.plot(curve["u"], own, color=GREY, lw=0.6, label=None if k else "each series")
        _law(axes, curve)
        label = f"SD of {source.value_name}" if name == "noise_sd" else unit(name, source)
        finish(axes, literal(source.value_name), literal(label), title)
    return figure


def _profiles(axes: Axes, fit: FittedProfiles, series: object) -> None:
    data, own = fit.data, fit.data.series == series
    position, every = required(data.position), np.unique(data.time)
    times = every[np.unique(np.linspace(0, len(every) - 1, _MOST_TIMES).round().astype(int))]
    times = times[times >= data.time[own].min()]
    grid = np.linspace(position.min(), position.max(), 150)
    curves = profiles.trajectory(fit, times, grid, series, 0.95)
    # If each reading has a time of its own, those near a profile's time are shown with it.
    near = np.ptp(every) / 100 * (len(every) > 10 * _MOST_TIMES)
    for time in times:
        colour = colormaps["viridis"](0.88 * (time - every[0]) / np.ptp(every))
        at, curve = own & (np.abs(data.time - time) <= near), curves.sel(t=time)
        axes.scatter(position[at], data.value[at], 9, [colour], lw=0, alpha=0.8)
        axes.plot(grid, curve["estimate"], color=colour, lw=1.4, label=f"{time:.4g}")
        axes.fill_between(grid, curve["lower"], curve["upper"], color=colour, alpha=0.2, lw=0)


def _law(axes: Axes, curve: xr.Dataset) -> None:
    size, known = curve["u"], curve["supported"]
    axes.fill_between(size, curve["lower"], curve["upper"], color=BLUE, alpha=0.2, lw=0)
    if not known.all():
        axes.plot(size, curve["estimate"], color=GREY, ls=":", label="poorly determined")
    axes.plot(size, curve["estimate"].where(known), color=BLUE)
    axes.axhline(0, color="0.8", lw=0.8)
    if known.any():  # A vague end must not flatten the rest.
        low, high = float(curve["lower"][known].min()), float(curve["upper"][known].max())
        high = max(high, min(float(curve["estimate"].max()), 3 * high))
        low, high = min(low, 0), max(high, 0)
        axes.set_ylim(low - 0.05 * (high - low), high + 0.25 * (high - low))


def profiles_page(fit: FittedProfiles) -> Page:
    """The report."""
    sections = [Section("Summary", INTERVALS, quantities_table(fit))]
    if fit.settings.noise_parts:
        checks = Picture.of(plot_diagnostics(fit, Figure()), "Checks of the fit.")
        remark = "Residuals are from each series' own profiles, with the patches that it has."
        sections.append(Section("Checks", remark, pictures=[checks]))
    caption = "The profiles over their data, with 95% bands; and the three laws that were learned."
    return Page(
        "Report of profiles in space",
        _findings(fit, tables.summary(fit)),
        [Picture.of(plot_profiles(fit, Figure()), caption)],
        list(fit.flags.values()),
        sections=sections,
        notes=list(fit.data.notes),
        methods=methods.of_fit(fit),
    )


def _findings(fit: FittedProfiles, summary: pd.DataFrame) -> list[str]:
    found = []
    for name in (
        "diffusivity",
        "diffusivity_ratio",
        "max_growth_rate",
        "carrying_capacity",
        "lag_time",
    ):
        *ends, note = summary.loc[name]
        if np.isnan(ends).all() or not np.any(ends):
            found.append(f"There is no {words(name)} to give: {note}.")
        else:
            size = amount(ends, unit(name, fit.data.source))
            found.append(f"The {words(name)} is {size}{f': {note}' * bool(note)}.")
    return found
