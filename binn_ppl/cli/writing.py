"""The files of a finished run."""

import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import binn_ppl as bp
from binn_ppl.analysis.comparing.questions import Answers, Questions
from binn_ppl.analysis.curves import bands
from binn_ppl.api.checkpoints import checkpoint_file
from binn_ppl.cli.flags import as_flags
from binn_ppl.cli.folder import CURVES, MOST_GROUP_FIGURES
from binn_ppl.cli.questions import tables_of
from binn_ppl.export.contents import file_of
from binn_ppl.export.folder import write_contents
from binn_ppl.files import write_csv
from binn_ppl.results.groups import fitted_of
from binn_ppl.views.answers import drawings, methods, sentences, warnings
from binn_ppl.views.pages import overview
from binn_ppl.views.style import save_figure


def save_plot(result: bp.Fit | bp.SystemFit | bp.SpatialFit, path: Path, **options: Any) -> None:
    save_figure(result.plot(figure=Figure(), **options), path)


def write_fit(result: bp.Fit | bp.SystemFit | bp.SpatialFit, out: Path) -> None:
    result.save(out / "fit.nc")
    save_plot(result, out / "fit.png")
    result.report(out / "report.html")
    write_csv(out / CURVES, result.curves(), digits=6)
    write_csv(out / "summary.csv", result.summary().reset_index())


def write_groups(
    fits: bp.GroupFits, out: Path, asked: dict[str, Any], formats: list[str], checkpoints: Path
) -> None:
    answers = Answers.of(fitted_of(fits), Questions(**asked))
    tables, figures = {CURVES: fits.curves()} | tables_of(answers), []
    cautions = (f"Warning: {as_flags(sentence)}" for sentence in warnings(answers))
    if answers.responses is not None:
        print("", bands.readable(bp.DoseResponse(answers.responses).summary()), sep="\n")
    print("", *sentences(answers), *methods(answers), *cautions, sep="\n")
    for stem, figure, _ in drawings(answers, every=True) if formats else ():
        for kind in formats:
            figures.append(f"figures/{stem}.{kind}")
            save_figure(figure, out / figures[-1])
    for key, result in fits.items():
        _save(result, out / file_of(key), checkpoints)
        if len(fits) <= MOST_GROUP_FIGURES:
            save_plot(result, (out / file_of(key)).with_suffix(".png"))
    fits.report(out / "report.html", **asked)
    for name, table in tables.items():
        write_csv(out / name, table, digits=6)
    (out / "fit.png").write_bytes(overview(fitted_of(fits)).png)
    write_contents(fitted_of(fits), out, [*tables, *figures])
    summary, files = fits.summary(), [file_of(key) * (key in fits) for key in fits.groups]
    summary.insert(summary.shape[1], "file", files, allow_duplicates=True)
    write_csv(out / "summary.csv", summary)


def _save(result: bp.Fit, path: Path, checkpoints: Path) -> None:
    """Its checkpoint is the same file."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        os.link(checkpoint_file(checkpoints, result.data, result.settings), path)
    except OSError:
        result.save(path)
