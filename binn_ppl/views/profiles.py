"""The plot of a profile."""

import xarray as xr
from matplotlib.figure import Figure
from scipy.special import chdtri

from binn_ppl.views import style


def plot_profile(profile: xr.Dataset, figure: Figure | None) -> Figure:
    """The deviance, and the limit under which the interval lies."""
    figure = style.canvas(figure, 5.5, 3.8)
    axes, facts, value = figure.subplots(), profile.attrs, profile["value"].to_numpy()
    limit = chdtri(1, 1 - facts["level"])
    axes.plot(value, profile["deviance"], ".-", color=style.BLUE)
    axes.axhline(limit, color=style.GREY, linestyle="--", label=f"{facts['level']:.0%} limit")
    axes.set(ylim=(-0.2, 2.5 * limit), xscale="log" if value[-1] > 20 * value[0] > 0 else "linear")
    title = style.literal(facts["verdict"], 200).replace(": ", ":\n")
    style.finish(axes, style.literal(facts["quantity"]), "deviance above the best fit's", title)
    return figure
