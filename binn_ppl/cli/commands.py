"""What each command does, on the public interface.

Each refuses what it can before it imports JAX and Matplotlib, which take seconds.
"""

import math
from dataclasses import fields
from pathlib import Path
from typing import Any

import binn_ppl as bp
from binn_ppl import paper
from binn_ppl.cli import questions
from binn_ppl.cli.flags import as_flags
from binn_ppl.cli.folder import COMPARISON, CURVES, DOSES, ResultsFolder
from binn_ppl.cli.locking import claimed
from binn_ppl.cli.machine import set_up_jax, sharing_the_machine
from binn_ppl.files import write_csv
from binn_ppl.models.options import Options

_RESULTS = ("summary.csv", "fit.nc", "fit.png", "report.html")
_SETTINGS = [setting.name for setting in fields(Options)]


def fit(
    file: list[Path], out: Path, each: bool = False, overwrite: bool = False, **options: Any
) -> None:
    """Fit a file, and write its summary, fit, figure and report."""
    settings, asked = _take_settings(options), questions.take(options)
    folder = ResultsFolder(
        out, overwrite, inputs=[*file, *map(options.get, ("plate_map", "events", "calibration"))]
    )
    jobs, share = options.pop("jobs", None), options.pop("share", True)
    figures = options.pop("figures", [])
    if "where" in options:
        options["where"] = _filters(options["where"])
    if "blank" in options:
        options["blank"] = _blank(options["blank"])
    with claimed(out), sharing_the_machine(jobs):
        folder.check(
            [*_RESULTS, CURVES, *COMPARISON * ("reference" in asked), *DOSES * ("dose" in asked)]
        )
        data = bp.read(file if len(file) > 1 else file[0], **options)
        print(data, end="\n\n", flush=True)
        if each or (data.groups and data.position is None) or asked or data.reporters or figures:
            _fit_many(data, each, settings | {"share": share}, asked, figures, folder)
        else:
            from binn_ppl.cli import writing

            result = bp.fit(data, checkpoint=folder.checkpoints, **_ready(settings))
            _show(result)
            with folder.replacing() as new:
                writing.write_fit(result, new)
    print(f"\nResults are in {out}. Open {out / 'report.html'} in a browser.")


def _fit_many(
    data: "bp.GrowthData",
    each: bool,
    settings: dict[str, Any],
    asked: dict[str, Any],
    figures: list[str],
    folder: ResultsFolder,
) -> None:
    from binn_ppl.api.many import drawing_curves
    from binn_ppl.cli import writing

    questions.check(asked, data, each)
    with drawing_curves():
        fits = bp.fit_groups(data, each=each, checkpoint=folder.checkpoints, **_ready(settings))
    _show(fits)
    # A report of failures alone is worth having, but not in place of real results.
    if fits or not any((folder.path / name).exists() for name in _RESULTS):
        with folder.replacing() as new:
            writing.write_groups(fits, new, asked if fits else {}, figures, folder.checkpoints)
    if not fits:
        raise bp.InputError(f"No group could be fitted. {next(iter(fits.failures.values()))}")


def demo(out: Path | None = None, overwrite: bool = False, **options: Any) -> None:
    """Fit a built-in synthetic example, and show the result beside the truth."""
    settings = _take_settings(options)
    if out is None:
        # A new folder each time, so that the bare command neither fails nor overwrites.
        names = (Path("binn-ppl-demo" + f"-{n}" * (n > 1)) for n in range(1, 10**6))
        out = next(name for name in names if not name.exists())
    with claimed(out), sharing_the_machine(options.get("jobs")):
        _demo(ResultsFolder(out, overwrite), settings)


def _demo(folder: ResultsFolder, settings: dict[str, Any]) -> None:
    folder.check(_RESULTS[:3])
    from binn_ppl.analysis.quantities.growth import CURVE_QUANTITIES
    from binn_ppl.cli import writing

    settings = _ready(settings)
    law = bp.laws.Logistic(r=0.08, K=10.0)
    truth = bp.datasets.Truth(law, u0=0.1, sigma0=0.1, alpha=0.5)
    print(f"Fitting 10 noisy curves from {law}. The fit is not told the formula.\n", flush=True)
    result = bp.fit(truth.sample(seed=settings.get("seed", 0)), **settings)
    table, rate = result.summary(), float(law.rate(truth.u0))
    true_values = {
        "carrying_capacity": law.K,
        "max_growth_rate": rate,
        "doubling_time": math.log(2) / rate,
        "inflection_time": math.log(law.K / truth.u0 - 1) / law.r,
        "initial_value": truth.u0,
        "sigma0": truth.sigma0,
        "alpha": truth.alpha,
    }
    table = table.drop([name for name in (*CURVE_QUANTITIES, "process_sd") if name in table.index])
    table.insert(0, "truth", table.index.map(true_values))
    shown = table.drop(columns="note").rename_axis(index=None)
    print(shown.to_string(float_format="{:.4g}".format, na_rep="-"))
    print(*(f"Warning: {sentence}\n" for sentence in result.warnings), sep="")
    with folder.replacing() as new:
        result.save(new / "fit.nc")
        writing.save_plot(result, new / "fit.png", truth=truth)
        write_csv(new / "summary.csv", table.reset_index())
    print(f"The figure is {folder.path / 'fit.png'}.")


def reproduce(
    out: Path,
    study: list[str] | None = None,
    quick: bool = False,
    progress: bool | None = None,
    jobs: int | None = None,
) -> None:
    """Regenerate the paper's figures, and the tables behind them."""
    with claimed(out), sharing_the_machine(jobs):
        set_up_jax()
        paper.reproduce(out, studies=study, quick=quick, progress=progress)


def _take_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Move the options of the fit out of ``options``, and check them before any other work."""
    settings = {name: options.pop(name) for name in _SETTINGS if name in options}
    if "detection_limit" in options and settings.get("distribution", "censored") != "censored":
        raise bp.InputError("--detection-limit needs distribution='censored'.")
    Options.of(**settings)
    return settings | {name: options.pop(name, None) for name in ("progress", "detection_limit")}


def _ready(settings: dict[str, Any]) -> dict[str, Any]:
    """The keywords of the fit, now that JAX is needed."""
    set_up_jax()
    settings = dict(settings)
    if (limit := settings.pop("detection_limit")) is not None:
        settings["distribution"] = bp.noise.CensoredNormal(limit)
    return settings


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


def _show(result: object) -> None:
    print(as_flags(repr(result)), flush=True)
