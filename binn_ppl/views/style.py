"""What all figures share: colours, safe text, and how they are made and saved."""

import warnings
from typing import IO, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from binn_ppl.files import PathLike, atomic_path

# Okabe & Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
BLACK, GREY = "#000000", "#777777"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
DASHES = ("-", "--", ":", "-.")
DPI = 110


def literal(text: object, most: int = 60) -> str:
    """A user's label, shortened, and such that Matplotlib does not read it as mathematics."""
    plain = " ".join(str(text).split())
    return (plain if len(plain) <= most else plain[: most - 1] + "…").replace("$", r"\$")


def canvas(figure: Figure | None, width: float, height: float) -> Figure:
    """The given figure at this size, or a new one that pyplot will show."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def finish(axes: Axes, xlabel: str, ylabel: str, title: str = "", legend: bool = True) -> None:
    """Label a panel."""
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", framealpha=0.8, edgecolor="none")


def write_png(figure: Figure, target: Any | IO[bytes]) -> None:
    """Render a figure to a path or a stream."""
    with warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes; the tables still have it.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format="png", dpi=DPI)


def save_png(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically."""
    with atomic_path(path) as scratch:
        write_png(figure, scratch)
