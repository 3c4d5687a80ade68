"""Running the studies into a folder, and drawing figures from the tables there."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import binn_ppl as bp
from binn_ppl.errors import unknown
from binn_ppl.files import PathLike, write_csv, write_text
from binn_ppl.paper import studies as study
from binn_ppl.paper.names import STUDY_NAMES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STUDIES = {
    "recovery": (study.recovery, ("1", "2", "3")),
    "coral": (study.coral, ("5",)),
    "clipping": (study.clipping, ("S1",)),
    "choices": (study.choices, ()),
    "loss": (study.loss, ("4",)),
}
_RECORD = "run.json"


def reproduce(
    out: PathLike,
    *,
    studies: Sequence[str] | None = None,
    quick: bool = False,
    progress: bool | None = None,
) -> None:
    """Write the paper's figures and their tables to ``out``, reusing the fits that are there.

    Parameters
    ----------
    out
        The folder.
    studies
        Any of `STUDY_NAMES`. By default, all.
    quick
        Train briefly, to see that it runs. Every table and figure is labelled as such.
    progress
        Whether to show a bar.

    References
    ----------
    Crossley and Baker, A likelihood-based framework for simultaneously learning both noise and
    growth dynamics using biologically-informed neural networks.

    Examples
    --------
    >>> binn_ppl.paper.reproduce("paper", quick=True)
    """
    from matplotlib.figure import Figure

    from binn_ppl.views.style import save_figure

    folder = Path(out)
    for name in set(studies or ()) - _STUDIES.keys():
        raise unknown("study", name, _STUDIES)
    protocol = "quick" if quick else "full"
    _claim(folder, protocol)
    lab = study.Lab(folder / "fits", quick, progress)
    for name in studies or STUDY_NAMES:
        run, figures = _STUDIES[name]
        if name == "coral" and not studies and not _has_coral():
            continue
        print(f"Study {name!r}, {protocol} protocol", flush=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bp.FitWarning)
            tables = run(lab)
        for title, table in tables.items():
            labelled = table.assign(protocol=protocol) if quick else table
            write_csv(folder / "tables" / f"{title}.csv", labelled, digits=5)
        for number in figures:
            save_figure(figure(number, folder, canvas=Figure()), folder / f"figure_{number}.png")
    print(f"Figures and tables are in {folder}.")


def figure(number: int | str, folder: PathLike, *, canvas: "Figure | None" = None) -> "Figure":
    """Draw one of the paper's figures from its tables.

    Parameters
    ----------
    number
        1 to 5, or ``"S1"``.
    folder
        The one that `reproduce` wrote.
    canvas
        A Matplotlib figure to draw in. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> binn_ppl.paper.figure(1, "paper")
    """
    from binn_ppl.paper.figures import FIGURES

    if str(number) not in FIGURES:
        raise unknown("figure", number, FIGURES)
    used = []

    def table(name: str) -> pd.DataFrame:
        path = Path(folder) / "tables" / f"{name}.csv"
        if not path.is_file():
            raise bp.InputError(f"There is no {path}. Run: binn-ppl reproduce --out {folder}")
        used.append(pd.read_csv(path))
        return used[-1]

    drawn = FIGURES[str(number)](table, canvas)
    if any("protocol" in frame for frame in used):
        drawn.suptitle("QUICK RUN: briefly trained, not the paper's protocol", fontweight="bold")
    return drawn


def _claim(folder: Path, protocol: str) -> None:
    """Mark the folder as this protocol's, so that a quick run never replaces a full one."""
    command = "binn-ppl reproduce --out DIR" + " --quick" * (protocol == "quick")
    record = folder / _RECORD
    if record.is_file():
        if f'"protocol": "{protocol}"' not in record.read_text(errors="replace"):
            raise bp.InputError(
                f"{folder} holds a run that is not a {protocol} one. Choose another folder."
            )
    elif (folder / "tables").exists() or any(folder.glob("figure_*.png")):
        raise bp.InputError(f"{folder} holds other tables or figures. Choose another folder.")
    details = {"protocol": protocol, "command": command, "binn_ppl": bp.__version__}
    write_text(record, json.dumps(details, indent=2) + "\n")


def _has_coral() -> bool:
    try:
        bp.datasets.coral_reef()
    except bp.InputError as error:
        print(f"Skipping the study 'coral' and Figure 5. {error}", flush=True)
        return False
    return True
