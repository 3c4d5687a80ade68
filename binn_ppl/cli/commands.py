"""What each command does, on the public interface."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

import binn_ppl as bp
from binn_ppl import paper
from binn_ppl.analysis.quantities import CURVE_QUANTITIES
from binn_ppl.cli.flags import as_flags
from binn_ppl.cli.folder import CURVES, MOST_GROUP_FIGURES, ResultsFolder
from binn_ppl.cli.questions import Questions
from binn_ppl.export.folder import file_of, write_contents
from binn_ppl.files import write_csv
from binn_ppl.results.groups import batch_of

_RESULTS = ("summary.csv", "fit.nc", "fit.png", "report.html")


def fit(
    file: list[Path], out: Path, each: bool = False, overwrite: bool = False, **options: Any
) -> None:
    """Fit a file, and write its summary, fit, figure and report."""
    settings, questions = _take_settings(options), Questions.take(options)
    folder = ResultsFolder(out, overwrite, inputs=[*file, options.get("plate_map")])
    folder.check([*_RESULTS, CURVES, *questions.files])
    if "where" in options:
        options["where"] = _filters(options["where"])
    if "blank" in options:
        options["blank"] = _blank(options["blank"])
    data = bp.read(file if len(file) > 1 else file[0], **options)
    print(data, end="\n\n", flush=True)
    if each or data.groups or questions.files:
        questions.check(data, each)
        fits = bp.fit_groups(data, each=each, checkpoint=folder.checkpoints, **settings)
        _show(fits)
        # A report of failures alone is worth having, but not in place of real results.
        if fits or not any((out / name).exists() for name in _RESULTS):
            with folder.replacing() as new:
                _write_groups(fits, new, questions if fits else Questions())
        if not fits:
            raise bp.InputError(f"No group could be fitted. {next(iter(fits.failures.values()))}")
    else:
        result = bp.fit(data, checkpoint=folder.checkpoints, **settings)
        _show(result)
        with folder.replacing() as new:
            result.save(new / "fit.nc")
            _save_plot(result, new / "fit.png")
            result.report(new / "report.html")
            write_csv(new / CURVES, result.curves(), digits=6)
            write_csv(new / "summary.csv", result.summary().reset_index())
    print(f"\nResults are in {out}. Open {out / 'report.html'} in a browser.")


def demo(out: Path | None = None, overwrite: bool = False, **options: Any) -> None:
    """Fit a built-in synthetic example, and show the result beside the truth."""
    settings = _take_settings(options)
    if out is None:
        # A new folder each time, so that the bare command neither fails nor overwrites.
        names = (Path("binn-ppl-demo" + f"-{n}" * (n > 1)) for n in range(1, 10**6))
        out = next(name for name in names if not name.exists())
    folder = ResultsFolder(out, overwrite)
    folder.check(_RESULTS[:3])
    law = bp.laws.Logistic(r=0.08, K=10.0)
    truth = bp.datasets.Truth(law, u0=0.1, sigma0=0.1, alpha=0.5)
    print(f"Fitting 10 noisy curves from {law}. The fit is not told the formula.\n", flush=True)
    result = bp.fit(truth.sample(seed=settings.get("seed", 0)), **settings)
    table, rate = result.summary(), float(law.rate(truth.u0))
    true_values = {
        "carrying_capacity": law.K,
        "max_growth_rate": rate,
        "doubling_time": np.log(2) / rate,
        "inflection_time": np.log(law.K / truth.u0 - 1) / law.r,
        "initial_value": truth.u0,
        "sigma0": truth.sigma0,
        "alpha": truth.alpha,
    }
    table = table.drop([name for name in CURVE_QUANTITIES if name in table.index])
    table.insert(0, "truth", table.index.map(true_values))
    shown = table.drop(columns="note").rename_axis(index=None)
    print(shown.to_string(float_format="{:.4g}".format, na_rep="-"))
    print(*(f"Warning: {sentence}\n" for sentence in result.warnings), sep="")
    with folder.replacing() as new:
        result.save(new / "fit.nc")
        _save_plot(result, new / "fit.png", truth=truth)
        write_csv(new / "summary.csv", table.reset_index())
    print(f"The figure is {out / 'fit.png'}.")


def reproduce(
    out: Path, study: list[str] | None = None, quick: bool = False, progress: bool | None = None
) -> None:
    """Regenerate the paper's figures, and the tables behind them."""
    paper.reproduce(out, studies=study, quick=quick, progress=progress)


def _take_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Move the options of the fit out of ``options``, and check them before any other work."""
    names = [setting.name for setting in fields(bp.Settings)]
    settings = {name: options.pop(name) for name in names if name in options}
    if "detection_limit" in options:
        if settings.get("distribution", "censored") != "censored":
            raise bp.InputError("--detection-limit needs distribution='censored'.")
        settings["distribution"] = bp.noise.CensoredNormal(options.pop("detection_limit"))
    bp.Settings.of(**settings)
    return settings | {"progress": options.pop("progress", None)}


def _filters(pairs: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, label = pair.partition("=")
        if not equals:
            raise bp.InputError(f"--where takes COLUMN=LABEL, not {pair!r}.")
        filters.setdefault(column, []).append(label)
    return filters


def _blank(given: list[str]) -> float | list[str]:
    """One number is a background. A series whose name is a number is written ``series:3``."""
    try:
        (number,) = map(float, given)
    except ValueError:
        return [name.removeprefix("series:") for name in given]
    return number


def _show(result: bp.Fit | bp.GroupFits) -> None:
    print(as_flags(repr(result)), flush=True)


def _save_plot(result: bp.Fit | bp.GroupFits, path: Path, **options: Any) -> None:
    from matplotlib.figure import Figure

    from binn_ppl.views.style import save_png

    save_png(result.plot(figure=Figure(), **options), path)


def _write_groups(fits: bp.GroupFits, out: Path, questions: Questions) -> None:
    from binn_ppl.views.pages import overview

    tables = {CURVES: fits.curves()} | questions.answers(fits)
    for key, result in fits.items():
        result.save(out / file_of(key))
        if len(fits) <= MOST_GROUP_FIGURES:
            _save_plot(result, (out / file_of(key)).with_suffix(".png"))
    fits.report(out / "report.html", **asdict(questions))
    for name, table in tables.items():
        write_csv(out / name, table, digits=6)
    (out / "fit.png").write_bytes(overview(batch_of(fits)).png)
    write_contents(batch_of(fits), out, list(tables))
    summary, files = fits.summary(), [file_of(key) * (key in fits) for key in fits.groups]
    summary.insert(summary.shape[1], "file", files, allow_duplicates=True)
    write_csv(out / "summary.csv", summary)
