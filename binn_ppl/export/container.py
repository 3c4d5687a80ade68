"""Named arrays and their details as one checked netCDF file. A change needs a new version.

The file's attributes are ``format``, ``format_version``, ``binn_ppl_version``, ``details`` and
``sha256``, a checksum of the details and every variable. The details are JSON: settings, scaling,
names, labels, events, conditions, what the plate told the fit, warnings, and the summary as it was
computed. `storage` names the arrays. The small ones lie end to end in ``packed`` or ``packed32``,
and the details list their names, types and shapes.
"""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import h5py
import numpy as np
import xarray as xr

import binn_ppl
from binn_ppl.errors import InputError
from binn_ppl.files import PathLike, atomic_path

FORMAT, FORMAT_VERSION = "binn_ppl fit", 4
# Each variable takes milliseconds to write, so all but the largest arrays share one.
_PACKS, _MOST_PACKED = {"packed": np.float64, "packed32": np.float32}, 50_000
_ALWAYS_APART = ("data.time", "data.value")
# How netCDF marks an axis in HDF5. Its libraries take ten times as long to write the same.
_AXIS = "This is a netCDF dimension but not a netCDF variable.{:10d}"


class Contents(NamedTuple):
    """What a file holds, with the ``version`` of its format and the ``release`` that wrote it."""

    arrays: dict[str, np.ndarray]
    details: dict[str, Any]
    version: int
    release: str


def package_version() -> str:
    """That of the code which is running."""
    return binn_ppl.__version__


def write(contents: Contents, path: PathLike, overwrite: bool) -> None:
    """Write them atomically."""
    arrays, details, version, release = contents
    small = {k: a for k, a in arrays.items() if a.size <= _MOST_PACKED and k not in _ALWAYS_APART}
    variables = {quote(k, safe="[]"): array for k, array in arrays.items() if k not in small}
    for pack, kind in _PACKS.items():
        own = {k: a for k, a in small.items() if (a.dtype == np.float32) == (kind is np.float32)}
        details = details | {pack: [[name, a.dtype.name, a.shape] for name, a in own.items()]}
        variables |= {pack: np.concatenate([*own.values()], axis=None, dtype=kind)} if own else {}
    text = json.dumps(details, default=np.generic.item)
    # Some network drives have no locks, and a file that appears only when it is whole needs none.
    with (
        atomic_path(path, overwrite=overwrite) as scratch,
        h5py.File(scratch, "w", locking=False) as file,
    ):
        file.attrs.update(
            format=FORMAT,
            format_version=version,
            binn_ppl_version=release,
            details=text,
            sha256=_checksum(variables, text),
        )
        for name, array in variables.items():
            _write_variable(file, name, array)


def _write_variable(file: h5py.File, name: str, array: np.ndarray) -> None:
    zipped = {"compression": 1, "shuffle": True} if name == "packed32" or "scores" in name else {}
    variable = file.create_dataset(name, data=array, **zipped)
    for axis, length in enumerate(array.shape):
        scale = file.create_dataset(f"{name}.{axis}", (length,), ">f4")
        scale.make_scale(_AXIS.format(length))
        variable.dims[axis].attach_scale(scale)


def read(path: Path) -> Contents:
    """The arrays and details of a file of any version."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    damaged = InputError(
        f"{path} is damaged, or is not a fit saved by binn_ppl. Restore it from a copy, or refit."
    )
    try:
        stream = path.open("rb")  # Given a path, HDF5 would lock the file.
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with stream:
            dataset = xr.load_dataset(stream, engine="h5netcdf", phony_dims="sort")
        version = int(dataset.attrs["format_version"])
    except Exception as error:  # HDF5 reports damage with many kinds of exception.
        raise damaged from error
    if dataset.attrs.get("format") == FORMAT and version > FORMAT_VERSION:
        raise InputError(
            f"{path} was saved by a newer binn_ppl (format {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade binn_ppl to open it."
        )
    variables = {str(name): variable.to_numpy() for name, variable in dataset.variables.items()}
    text = dataset.attrs.get("details")
    if not isinstance(text, str) or _checksum(variables, text) != dataset.attrs.get("sha256"):
        raise damaged
    details = json.loads(text)
    arrays = {unquote(name): array for name, array in variables.items() if name not in _PACKS}
    for pack in _PACKS:
        first = 0
        for name, kind, shape in details.pop(pack, []):
            last = first + int(np.prod(shape))
            arrays[name], first = variables[pack][first:last].astype(kind).reshape(shape), last
    release = str(dataset.attrs.get("binn_ppl_version", "0.2.0 or earlier"))
    return Contents(arrays, details, version, release)


def _checksum(arrays: dict[str, np.ndarray], details: str) -> str:
    digest = hashlib.sha256(details.encode())
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].astype("<f8").tobytes())
    return digest.hexdigest()
