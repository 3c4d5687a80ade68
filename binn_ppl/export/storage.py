"""A fit as one netCDF file. docs/reference.md describes it; a change needs a new version."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from binn_ppl.analysis.fitted import Fitted
from binn_ppl.data.growth import GrowthData, Source
from binn_ppl.errors import InputError
from binn_ppl.export.migration import migrated
from binn_ppl.files import PathLike, atomic_path
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models import snapshot
from binn_ppl.models.inputs import RECORDS, Inputs
from binn_ppl.models.noise import DISTRIBUTIONS, SCALES, NoisePart
from binn_ppl.models.scaling import Scaling
from binn_ppl.models.settings import Settings

FORMAT, FORMAT_VERSION = "binn_ppl fit", 2
_BUILT_IN: dict[str, dict[str, Any]] = {"noise": SCALES, "distribution": DISTRIBUTIONS}
_RIVAL = "rival_"


def describe(settings: Settings) -> dict[str, Any]:
    """The settings as plain JSON values."""
    plain = {setting.name: getattr(settings, setting.name) for setting in fields(settings)}
    for setting, built_in in _BUILT_IN.items():
        part = plain[setting]
        names = [name for name, kind in built_in.items() if type(part) is kind]
        plain[setting] = (
            {"name": names[0], "options": asdict(part)}
            if names
            else {
                "class": type(part).__name__,
                "options": snapshot.options(part),
                "answers": snapshot.answers(part).tolist(),
            }
        )
    return plain


def write(fit: Fitted, path: PathLike, *, overwrite: bool) -> None:
    """Write ``fit`` atomically."""
    data, estimate = fit.data, fit.estimate
    labels = [np.unique(c, return_inverse=True) for c in (data.series, *data.groups.values())]
    sections: dict[str, Any] = {
        "data": {"time": data.time, "value": data.value, "censored": data.censored},
        "labels": {str(column): codes for column, (_, codes) in enumerate(labels)},
        **_sections(estimate, ""),
        **(_sections(estimate.rival, _RIVAL) if estimate.rival else {}),
    }
    arrays = {
        f"{section}.{name}": np.asarray(values)
        for section, members in sections.items()
        for name, values in members.items()
        if values is not None
    }
    details = {
        "settings": describe(fit.settings),
        "scaling": fit.scaling._asdict(),
        "source": asdict(data.source),
        "labels": [names.tolist() for names, _ in labels],
        "groups": list(data.groups),
        "problems": estimate.problems,
        "flags": fit.flags,
    }
    text = json.dumps(details, default=np.generic.item)
    dataset = xr.Dataset(
        {name: ([f"{name}.{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items()},
        attrs={
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "details": text,
            "sha256": _checksum(arrays, text),
        },
    )
    with atomic_path(path, overwrite=overwrite) as scratch:
        dataset.to_netcdf(scratch, engine="h5netcdf")


def _sections(estimate: Estimate, prefix: str) -> dict[str, Any]:
    inputs = estimate.inputs._asdict()
    records = {name: inputs.pop(name) for name in RECORDS}
    sections = {
        "inputs": inputs,
        **{name: record._asdict() for name, record in records.items() if record is not None},
        "draws": estimate.draws,
        "mode": estimate.mode or {},
        "history": estimate.history,
        "stats": estimate.stats,
    }
    return {prefix + name: members for name, members in sections.items()}


def _estimate(section: Callable[[str], dict[str, Any]], problems: dict[str, str]) -> Estimate:
    records = {name: kind(**section(name)) for name, kind in RECORDS.items() if section(name)}
    inputs, mode = Inputs(**section("inputs"), **records), section("mode") or None
    return Estimate(inputs, section("draws"), mode, section("history"), section("stats"), problems)


def _checksum(arrays: dict[str, np.ndarray], details: str) -> str:
    digest = hashlib.sha256(details.encode())
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].astype("<f8").tobytes())
    return digest.hexdigest()


def read(path: PathLike, own_parts: dict[str, NoisePart | None]) -> Fitted:
    """Read a fit. ``own_parts`` holds the user's noise objects, by setting."""
    arrays, details = _open(Path(path))

    def section(name: str) -> dict[str, Any]:
        prefix = f"{name}."
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    series, *groups = (
        np.array(names)[arrays[f"labels.{column}"]]
        for column, names in enumerate(details["labels"])
    )
    known = details["source"]
    doubts = tuple(map(tuple, known.get("doubts", ())))
    source = Source(**known | {"notes": tuple(known["notes"]), "doubts": doubts})
    group = dict(zip(details["groups"], groups, strict=True))
    data = GrowthData(**section("data"), series=series, group=group, source=source)
    saved = details["settings"]
    parts = {name: _noise_part(name, saved[name], own_parts[name], path) for name in _BUILT_IN}
    settings = Settings(**saved | parts)
    for part in settings.noise_parts:
        if absent := part.priors().keys() - section("draws").keys():
            raise InputError(
                f"{type(part).__name__} has parameters {sorted(absent)} that {path} lacks. "
                "Give the noise model as it was when the fit was saved."
            )
    estimate = _estimate(section, details["problems"])
    if section(_RIVAL + "draws"):
        estimate = estimate._replace(rival=_estimate(lambda name: section(_RIVAL + name), {}))
    return Fitted(data, settings, Scaling(**details["scaling"]), estimate, details["flags"])


def _open(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    damaged = InputError(
        f"{path} is damaged, or is not a fit saved by binn_ppl. Restore it from a copy, or refit."
    )
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf", phony_dims="sort")
        version = int(dataset.attrs["format_version"])
    except Exception as error:  # HDF5 reports damage with many kinds of exception.
        raise damaged from error
    if dataset.attrs.get("format") == FORMAT and version > FORMAT_VERSION:
        raise InputError(
            f"{path} was saved by a newer binn_ppl (format {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade binn_ppl to open it."
        )
    arrays = {str(name): variable.to_numpy() for name, variable in dataset.variables.items()}
    details = dataset.attrs.get("details")
    if not isinstance(details, str) or _checksum(arrays, details) != dataset.attrs.get("sha256"):
        raise damaged
    return migrated(version, arrays, json.loads(details))


def _noise_part(setting: str, saved: dict, given: NoisePart | None, path: PathLike) -> NoisePart:
    if "name" in saved:
        if given is not None:
            raise InputError(f"{path} uses the built-in {saved['name']!r}. Leave {setting}= out.")
        return _BUILT_IN[setting][saved["name"]](**saved["options"])
    if type(given).__name__ != saved["class"] or given is None:
        options = ", ".join(f"{name}={value}" for name, value in saved["options"].items())
        raise InputError(
            f"{path} was fitted with your own {saved['class']}, and a file stores no code. "
            f"Define that class, then call load(path, {setting}={saved['class']}({options}))."
        )
    given = snapshot.snapshot(given)
    now, then = snapshot.answers(given), np.array(saved.get("answers", []))
    if len(then) and not (len(now) == len(then) and np.allclose(now, then, 1e-7, 0, True)):
        raise InputError(
            f"This {saved['class']} does not compute what the one in {path} did, so the saved "
            "draws do not belong to it. Restore its formula and options, or refit."
        )
    return given
