"""Writing files without losing any: atomic replacement, safe names and safe CSV."""

import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from binn_ppl.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` only once it is complete."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Choose another name, or pass overwrite=True.")
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose a folder that you can write to and that has free space."
        ) from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: PathLike, text: str, *, overwrite: bool = True) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path, overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_csv(path: PathLike, table: "pd.DataFrame", *, digits: int | None = None) -> None:
    """Write a table, without its index, so that a spreadsheet runs none of its text."""
    inert = table.apply(lambda x: x if x.dtype.kind in "biuf" else x.map(_inert))
    inert = inert.rename(columns=_inert)
    text = inert.to_csv(index=False, lineterminator="\n", float_format=digits and f"%.{digits}g")
    # Excel reads a file as UTF-8 only if it starts with a byte-order mark.
    write_text(path, text if text.isascii() else "\ufeff" + text)


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def safe_name(label: str) -> str:
    """A file name for any label: distinct labels get distinct names, whatever their case."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")[:40]
    if not stem or _WINDOWS_DEVICE.fullmatch(stem):
        stem = f"group{stem}"
    return f"{stem}-{hashlib.sha256(label.encode()).hexdigest()[:8]}"
