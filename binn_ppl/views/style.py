"""What all figures share: colours, safe text, and how they are made and saved."""

import warnings
from typing import IO, Any

from matplotlib import rc_context, rcParams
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
# The width of a journal's column, in inches.
COLUMN = 3.5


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


def panel(axes: Axes | None, figure: Figure | None, width: float, height: float) -> Axes:
    """The given axes, or the only ones of a `canvas`."""
    return canvas(figure, width, height).subplots() if axes is None else axes


def grid_of(figure: Figure | None, count: int) -> list[Axes]:
    """Panels of a column's width, two to a row. Past two dozen, the title says what is left out."""
    shown = min(count, 24)
    down, across = -(-shown // 2), min(shown, 2)
    figure = canvas(figure, COLUMN * across, 2.9 * down)
    if shown < count:
        figure.suptitle(f"The first {shown} of {count}")
    return [figure.add_subplot(down, across, k + 1) for k in range(shown)]


def finish(axes: Axes, xlabel: str, ylabel: str, title: str = "", legend: bool = True) -> None:
    """Label a panel."""
    size = "small" if axes.figure.figure.get_figwidth() <= 2 * COLUMN else None
    axes.set_xlabel(xlabel, size=size)
    axes.set_ylabel(ylabel, size=size)
    axes.tick_params(labelsize=size or rcParams["xtick.labelsize"])
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="x-small" if size else "small", framealpha=0.8, edgecolor="none")


def write_figure(figure: Figure, target: Any | IO[bytes], kind: str = "png") -> None:
    """Render a figure to a path or a stream. In a PDF or an SVG, its text stays text."""
    dpi = max(DPI, 560 / figure.get_figwidth()) if kind == "png" else 600
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        # A label in a script that the font lacks is drawn as boxes; the tables still have it.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format=kind, dpi=dpi)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    with atomic_path(path) as scratch:
        write_figure(figure, scratch, scratch.suffix[1:])
