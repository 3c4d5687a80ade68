"""What each command does, on the public interface."""

import contextlib
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

import binn_ppl as bp
from binn_ppl import paper
from binn_ppl.files import safe_name, write_csv

_RESULTS = ("summary.csv", "fit.nc", "fit.png", "report.html", "fits")
_UNFINISHED = "unfinished"
_MOST_GROUP_FIGURES = 24


def fit(file: Path, out: Path, each: bool = False, overwrite: bool = False, **options: Any) -> None:
    """Fit a file, and write its summary, fit, figure and report."""
    settings = _take_settings(options)
    _check_free(out, overwrite, _RESULTS)
    if "where" in options:
        options["where"] = _filters(options["where"])
    if "blank" in options:
        options["blank"] = _blank(options["blank"])
    data = bp.read(file, **options)
    print(data, end="\n\n", flush=True)
    if each or data.groups:
        fits = bp.fit_groups(data, each=each, checkpoint=out / _UNFINISHED, **settings)
        _write_groups(fits, out)
        if not fits:
            raise bp.InputError(f"No group could be fitted. {next(iter(fits.failures.values()))}")
    else:
        result = bp.fit(data, **settings)
        _show(result)
        _clear(out)
        result.save(out / "fit.nc")
        _save_plot(result, out / "fit.png")
        result.report(out / "report.html")
        write_csv(out / "summary.csv", result.summary().reset_index())
    print(f"\nResults are in {out}. Open {out / 'report.html'} in a browser.")


def demo(out: Path | None = None, overwrite: bool = False, **options: Any) -> None:
    """Fit a built-in synthetic example, and show the result beside the truth."""
    settings = _take_settings(options)
    if out is None:
        # A new folder each time, so that the bare command neither fails nor overwrites.
        names = (Path("binn-ppl-demo" + f"-{n}" * (n > 1)) for n in range(1, 10**6))
        out = next(name for name in names if not name.exists())
    _check_free(out, overwrite, _RESULTS[:3])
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
    table.insert(0, "truth", table.index.map(true_values))
    shown = table.drop(columns="note").rename_axis(index=None)
    print(shown.to_string(float_format="{:.4g}".format, na_rep="-"))
    print(*(f"Warning: {sentence}\n" for sentence in result.warnings), sep="")
    result.save(out / "fit.nc", overwrite=True)
    _save_plot(result, out / "fit.png", truth=truth)
    write_csv(out / "summary.csv", table.reset_index())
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


def _check_free(out: Path, overwrite: bool, names: tuple[str, ...]) -> None:
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise bp.InputError(
            f"{nearest} is not a folder that you can write to. Choose another --out."
        )
    # The summary is written last, so files without it are those of a run that was cut short.
    resuming = (out / _UNFINISHED).is_dir() and not (out / "summary.csv").exists()
    present = [name for name in names if (out / name).exists()]
    if present and not (overwrite or resuming):
        raise bp.InputError(
            f"{out} already holds {', '.join(present)}. Choose another --out, or add --overwrite."
        )


def _clear(out: Path) -> None:
    """Remove the results that are about to be replaced, so that no stale one is left among them."""
    own = "fits/*-" + "[0-9a-f]" * 8
    for path in [
        *(out / name for name in _RESULTS),
        *out.glob(f"{own}.nc"),
        *out.glob(f"{own}.png"),
    ]:
        if path.is_file():
            path.unlink()


def _show(result: bp.Fit | bp.GroupFits) -> None:
    from binn_ppl.cli.arguments import as_flags

    print(as_flags(repr(result)), flush=True)


def _save_plot(result: bp.Fit | bp.GroupFits, path: Path, **options: Any) -> None:
    from matplotlib.figure import Figure

    from binn_ppl.views.style import save_png

    save_png(result.plot(figure=Figure(), **options), path)


def _write_groups(fits: bp.GroupFits, out: Path) -> None:
    _show(fits)
    _clear(out)
    files = {}
    for key, result in fits.items():
        stem = (
            f"fits/{safe_name(', '.join(map(repr, key)) if isinstance(key, tuple) else str(key))}"
        )
        files[key] = f"{stem}.nc"
        result.save(out / files[key])
        if len(fits) <= _MOST_GROUP_FIGURES:
            _save_plot(result, out / f"{stem}.png")
    _save_plot(fits, out / "fit.png")
    fits.report(out / "report.html")
    summary = fits.summary()
    summary.insert(
        summary.shape[1], "file", [files.get(key, "") for key in fits.groups], allow_duplicates=True
    )
    write_csv(out / "summary.csv", summary)
    for pattern in ("[0-9a-f]" * 24 + ".nc", ".*.partial.nc"):
        for kept in (out / _UNFINISHED).glob(pattern):
            kept.unlink()
    with contextlib.suppress(OSError):
        (out / _UNFINISHED).rmdir()
