"""Plots that show whether the noise model and the training can be believed."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from binn_ppl.views.style import BLUE, COLOURS, GREY, canvas, finish, literal


def plot_diagnostics(
    points: pd.DataFrame,
    replicated: np.ndarray,
    history: pd.DataFrame,
    labels: tuple[str, str],
    figure: Figure | None,
) -> Figure:
    """``replicated`` holds data sets drawn from the fit, standardised as the residuals are."""
    figure = canvas(figure, 12.5, 7.0)
    axes = figure.subplot_mosaic("tttlll;qqcchh")
    residual = points["standardised"].to_numpy()
    for key, column, label, title in [
        ("t", "time", labels[0], "Residuals by time"),
        ("l", "fitted", f"fitted {labels[1]}", "Residuals by level"),
    ]:
        axes[key].axhspan(-2, 2, color=BLUE, alpha=0.1, lw=0, label=r"$\pm 2\sigma$")
        axes[key].axhline(0, color=BLUE, lw=1)
        axes[key].scatter(points[column], residual, s=10, color=GREY, lw=0)
        finish(axes[key], literal(label), r"residual / $\sigma(u)$", title)
    _quantiles(axes["q"], residual, replicated)
    _coverage(axes["c"], residual, replicated)
    _history(axes["h"], history)
    return figure


def _quantiles(axes: Axes, residual: np.ndarray, replicated: np.ndarray) -> None:
    # Against the fit's own distribution, so that the line is straight for any noise model.
    low, middle, high = np.quantile(np.sort(replicated, axis=1), [0.025, 0.5, 0.975], axis=0)
    axes.fill_between(
        middle, low, high, color=BLUE, alpha=0.2, lw=0, label="95% if the model is right"
    )
    axes.plot(middle, middle, color=BLUE, lw=1)
    axes.scatter(middle, np.sort(residual), s=10, color="0.25", lw=0, label="data", zorder=3)
    finish(axes, "quantile under the model", "quantile of the residuals", "Q-Q")


def _coverage(axes: Axes, residual: np.ndarray, replicated: np.ndarray) -> None:
    nominal = np.linspace(0.05, 0.95, 19)
    lower, upper = (np.quantile(replicated, (1 + side * nominal) / 2, axis=0) for side in (-1, 1))
    observed = ((lower <= residual) & (residual <= upper)).mean(axis=1)
    margin = 1.96 * np.sqrt(nominal * (1 - nominal) / len(residual))
    low, high = (100 * np.clip(nominal + side * margin, 0, 1) for side in (-1, 1))
    axes.fill_between(
        100 * nominal, low, high, color=BLUE, alpha=0.2, lw=0, label="95% if the model is right"
    )
    axes.plot([0, 100], [0, 100], color=BLUE, lw=1)
    axes.plot(100 * nominal, 100 * observed, "o", ms=3.5, color="0.25", label="data")
    finish(axes, "nominal coverage (%)", "observed coverage (%)", "Predictive intervals")


def _history(axes: Axes, history: pd.DataFrame) -> None:
    step = str(history.index.names[-1])
    typical = history.groupby(step).median()
    typical = typical.loc[:, typical.abs().max() > 0]
    for (name, values), colour in zip(typical.items(), COLOURS, strict=False):
        dash = "--" if str(name).startswith("validation") else "-"
        axes.plot(values, color=colour, lw=1, ls=dash, label=str(name).replace("_", " "))
    # The first steps are orders of magnitude above the rest.
    late = typical.iloc[len(typical) // 10 :].stack()
    low, high = typical.min().min(), late.quantile(0.99)
    if high > low:
        axes.set_ylim(low - 0.1 * (high - low), high + 0.6 * (high - low))
    finish(
        axes, step, "loss" if history.index.nlevels == 1 else "loss (median of the runs)", "History"
    )
