"""The paper's figures, each drawn from result tables alone."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import binn_ppl as bp
from binn_ppl.datasets import CORAL_SITES, PAPER_EXAMPLES
from binn_ppl.paper.studies import REGIMES, example
from binn_ppl.views.style import BLACK, BLUE, GREEN, GREY, VERMILION, canvas, finish

Table = Callable[[str], pd.DataFrame]

_PRESETS = {
    "paper": (VERMILION, "-", "paper: mean ± SD of members"),
    "auto": (BLUE, "-.", "auto: 95% band"),
}
_MODELS = {"logistic": (BLUE, "o"), "gompertz": (GREEN, "s"), "richards": (VERMILION, "^")}
_SIZE = "density u"


def _presets(axes: Axes, curves: pd.DataFrame, name: str) -> None:
    for preset, (colour, dash, label) in _PRESETS.items():
        curve = curves[(curves["curve"] == name) & (curves["preset"] == preset)]
        axes.fill_between(curve["x"], curve["lower"], curve["upper"], color=colour, alpha=0.2, lw=0)
        axes.plot(curve["x"], curve["estimate"], color=colour, ls=dash, lw=1.8, label=label)


def _one_legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if "truth" in entries:
        entries["truth"] = entries.pop("truth")
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=len(entries),
        frameon=False,
    )


def _recovery(table: Table, figure: Figure | None) -> Figure:
    figure, every = canvas(figure, 12.5, 9), table("recovery_curves")
    for (top, middle, bottom), (model, truth) in zip(
        figure.subplots(3, 3).T, PAPER_EXAMPLES.items(), strict=True
    ):
        data, curves = example(model).to_frame(), every[every["model"] == model]
        by_time = data.groupby("time")["value"]
        top.scatter(
            data["time"], data["value"], s=7, color=GREY, lw=0, label="data, or its SD at each time"
        )
        bottom.scatter(by_time.mean(), by_time.std(), s=14, color=GREY, lw=0)
        for axes, name in [(top, "trajectory"), (middle, "growth_law"), (bottom, "noise_sd")]:
            _presets(axes, curves, name)
            x = np.unique(curves.loc[curves["curve"] == name, "x"])
            axes.plot(x, getattr(truth, name)(x), color=BLACK, ls=":", lw=1.6, label="truth")
        for left, right in [(0, truth.u0), (truth.trajectory(100.0).item(), data["value"].max())]:
            middle.axvspan(
                left, right, fc="none", ec="0.8", hatch="///", lw=0, label="never reached", zorder=0
            )
        largest = truth.growth_law(truth.u0).item()
        middle.set_ylim(-0.4 * largest, 1.5 * largest)
        bottom.set_ylim(bottom=0)
        finish(top, "time t", _SIZE, f"{model.capitalize()}, {REGIMES[model]} noise", legend=False)
        finish(middle, _SIZE, "growth law g(u)", legend=False)
        finish(bottom, _SIZE, r"noise $\sigma(u)$", legend=False)
    _one_legend(figure)
    return figure


def _noise_panels(variance: Axes, by_member: list[Axes], members: pd.DataFrame, title: str) -> None:
    size = np.geomspace(0.1, 10, 60)
    for model, rows in members.groupby("model", sort=False):
        (colour, marker), truth = _MODELS[str(model)], PAPER_EXAMPLES[str(model)]
        sigma0, alpha = (rows[name].to_numpy()[:, None] for name in ("sigma0", "alpha"))
        learned = np.mean((sigma0 * size**alpha) ** 2, axis=0)
        variance.loglog(
            size, learned, color=colour, marker=marker, markevery=12, label=REGIMES[str(model)]
        )
        variance.loglog(size, truth.noise_sd(size) ** 2, color=BLACK, ls=":", label="truth")
        for axes, name in zip(by_member, ("sigma0", "alpha"), strict=True):
            axes.plot(rows["member"] + 1, rows[name], marker, color=colour)
            axes.axhline(getattr(truth, name), color=BLACK, ls=":")
            axes.set_xticks(rows["member"] + 1)
    finish(variance, _SIZE, r"variance $\sigma^2(u)$", title, legend=False)
    finish(by_member[0], "member", r"$\sigma_0$", legend=False)
    finish(by_member[1], "member", r"$\alpha$", legend=False)


def _noise(table: Table, figure: Figure | None) -> Figure:
    figure = canvas(figure, 12.5, 4.2)
    variance, *by_member = figure.subplots(1, 3)
    _noise_panels(variance, by_member, table("recovery_members"), "Learned noise, paper preset")
    _one_legend(figure)
    return figure


def _coverage(table: Table, figure: Figure | None) -> Figure:
    figure, coverage = canvas(figure, 12.5, 4.4), table("coverage")
    for axes, sds, nominal in zip(figure.subplots(1, 2), (1, 2), (68.3, 95.4), strict=True):
        axes.axhspan(nominal - 4, nominal + 4, color="0.92", label="nominal ± 4")
        axes.axhline(nominal, color=BLACK, ls="--", lw=1)
        for place, (model, (colour, _)) in enumerate(_MODELS.items()):
            share = 100 * coverage[coverage["model"] == model].set_index("on")[f"within_{sds}_sd"]
            each = share[share.index.str.startswith("member")]
            axes.plot(
                place + np.linspace(-0.33, -0.08, len(each)),
                each,
                "o",
                ms=4,
                color=colour,
                alpha=0.6,
            )
            for shift, row, marker, label in [
                (0.04, "paper", "D", "mean of the members"),
                (0.14, "test", "s", "test split"),
                (0.24, "new data", "*", "new data"),
                (0.34, "true curve and sigma", "x", "truth on the same data"),
            ]:
                axes.plot(
                    place + shift, share[row], marker, ms=8, color=BLACK, mfc="white", label=label
                )
        axes.set_xticks(range(len(_MODELS)), [REGIMES[model] for model in _MODELS])
        finish(axes, "noise regime", rf"points within {sds} $\sigma$ (%)", legend=False)
    axes.plot([], [], "o", ms=4, color=GREY, label="member k on replicate k")
    _one_legend(figure)
    return figure


def _loss(table: Table, figure: Figure | None) -> Figure:
    figure = canvas(figure, 12.5, 4.2)
    means = table("mechanistic_error").groupby(["model", "data_set", "method"])["error"].mean()
    methods = {
        "mse": (GREEN, "paper, MSE"),
        "nll": (VERMILION, "paper, NLL"),
        "auto": (BLUE, "auto"),
    }
    for axes, model in zip(figure.subplots(1, 3, sharey=True), PAPER_EXAMPLES, strict=True):
        errors = means[model].unstack()[list(methods)]
        axes.plot(range(len(methods)), errors.T, color="0.8", lw=0.7, zorder=0)
        axes.boxplot(
            errors,
            positions=range(len(methods)),
            widths=0.45,
            showfliers=False,
            medianprops={"color": BLACK, "lw": 2},
        )
        for place, (method, (colour, _)) in enumerate(methods.items()):
            axes.plot(np.full(len(errors), place), errors[method], "o", color=colour, ms=5)
        axes.set_xticks(range(len(methods)), [label for _, label in methods.values()])
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        finish(
            axes, "a grey line joins one data set", "mechanistic error (RMSE)", model.capitalize()
        )
    return figure


def _coral(table: Table, figure: Figure | None) -> Figure:
    figure, every, noise = canvas(figure, 12.5, 7), table("coral_curves"), table("coral_noise")
    cover = "hard coral cover u (%)"
    for (left, middle, right), site in zip(figure.subplots(2, 3), CORAL_SITES, strict=True):
        for axes, name in [(left, "trajectory"), (middle, "growth_law"), (right, "noise_sd")]:
            _presets(axes, every[every["site"] == site], name)
        try:
            data = bp.datasets.coral_reef(site)
            left.scatter(data.time, data.value, s=22, color=BLACK, zorder=3, label="data")
        except bp.InputError:
            left.annotate("data not available here", (0.05, 0.9), xycoords="axes fraction")
        rows = noise[noise["site"] == site].drop_duplicates("scaling").set_index("scaling")
        paper, auto = rows.loc["minmax"], rows.loc["auto"]
        text = (
            rf"paper, scaled: $\sigma_0$ = {paper['sigma0']:.2g}, $\alpha$ = {paper['alpha']:.2f}"
            "\n"
            rf"auto: $\alpha$ = {auto['alpha']:.2f} "
            f"({auto['alpha_lower']:.2f} to {auto['alpha_upper']:.2f})"
        )
        right.annotate(text, (0.03, 0.97), xycoords="axes fraction", va="top")
        right.set_ylim(0, 1.25 * right.get_ylim()[1])
        middle.axhline(0, color="0.6", lw=0.8)
        finish(left, "time (days)", cover, site, legend=False)
        finish(middle, cover, "growth law g(u) (per day)", legend=False)
        finish(right, cover, r"noise $\sigma(u)$ (% cover)", legend=False)
    _one_legend(figure)
    return figure


def _clipping(table: Table, figure: Figure | None) -> Figure:
    figure, members = canvas(figure, 12.5, 7), table("clipping_members")
    for (variance, *by_member), clipped in zip(
        figure.subplots(2, 3, sharey="col"), (True, False), strict=True
    ):
        title = "Clipped at zero" if clipped else "Negative values kept"
        _noise_panels(
            variance, by_member, members[members["clipped"] == clipped], f"{title}, 101 times"
        )
    _one_legend(figure)
    return figure


FIGURES = {"1": _recovery, "2": _noise, "3": _coverage, "4": _loss, "5": _coral, "S1": _clipping}
