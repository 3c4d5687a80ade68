"""Several files or sheets, as the plates of one experiment."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError
from binn_ppl.files import PathLike
from binn_ppl.reading import snapshots
from binn_ppl.reading.cells import load_sheets
from binn_ppl.reading.choices import Choices
from binn_ppl.reading.measurements import Measurements
from binn_ppl.reading.sheets import Sheet
from binn_ppl.reading.sources import joined

Source: TypeAlias = PathLike | pd.DataFrame


class Plate(NamedTuple):
    """The sheets among which one plate's table lies. A lone plate has no name."""

    name: str
    sheets: list[Sheet]


class Prepared(NamedTuple):
    """Measurements, their blank and its spread, and the labels that a plate map added."""

    found: Measurements
    blank: float
    blank_sd: float
    mapped: list[str]


def files_of(
    source: Source | Sequence[Source], apart_from: Sequence[object]
) -> Source | Sequence[Source]:
    """The source; or if it is a folder, its files, ``apart_from`` those that other options name."""
    folder = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if not isinstance(folder, str | os.PathLike) or not os.path.isdir(os.path.expanduser(folder)):
        return source
    named = {Path(x).expanduser().resolve() for x in apart_from if isinstance(x, str | os.PathLike)}
    files = [
        file
        for file in sorted(Path(folder).expanduser().iterdir())
        # Excel keeps a lock file beside a workbook that is open.
        if file.is_file() and not file.name.startswith((".", "~$")) and file.resolve() not in named
    ]
    return files[0] if len(files) == 1 else files


def plates_of(
    source: Source | Sequence[Source],
    sheets: list[str],
    encoding: str | None,
    separator: str | None,
    choices: Choices,
) -> list[Plate]:
    """One for each source, or each of several ``sheets``; unless each holds only one time."""
    is_listed = isinstance(source, list | tuple)
    sources: Any = source if is_listed else [source]
    if not sources:
        raise InputError("The list of files is empty. Check the folder and the pattern.")
    names = _names(sources) if is_listed else [""]
    loaded = [load_sheets(one, sheets, encoding, separator) for one in sources]
    if runs := snapshots.kinetic_runs(sources, loaded, choices):
        return [Plate(name * (len(runs) > 1), [sheet]) for name, sheet in runs.items()]
    if len(sheets) > 1:
        pairs = ((name, sheet) for name, own in zip(names, loaded, strict=True) for sheet in own)
        return [Plate(f"{name} {sheet.name}".strip(), [sheet]) for name, sheet in pairs]
    return list(map(Plate, names, loaded))


def _names(sources: Sequence[Source]) -> list[str]:
    """The shortest names of the files that tell them apart; or numbers, for DataFrames."""
    if not all(isinstance(source, str | Path) for source in sources):
        return [str(k + 1) for k in range(len(sources))]
    paths = [Path(str(source)).expanduser().resolve() for source in sources]
    for form in (lambda p: p.stem, lambda p: p.name, lambda p: f"{p.parent.name}/{p.stem}", str):
        if len(set(names := [form(path) for path in paths])) == len(paths):
            return names
    raise InputError("One file is listed twice, which would count its wells twice. Remove one.")


def together(plates: list[Plate], prepare: Callable[[Plate], Prepared]) -> Prepared:
    """Each plate prepared by itself, so with its own blanks, and then all of them as one."""
    if not plates[0].name:
        return prepare(plates[0])
    parts = []
    for plate in plates:
        try:
            part = prepare(plate)
        except InputError as error:
            raise InputError(f"In plate {plate.name!r}: {error}") from error
        parts.append(part._replace(found=_labelled(part.found, plate.name, len(plates) > 1)))
    if len({part.found.from_logs for part in parts}) > 1:
        raise InputError("Some plates hold logarithms, and others do not. Write them all alike.")
    found = joined([part.found for part in parts])
    blank, spread = np.mean([part[1:3] for part in parts], axis=0)
    return Prepared(found, float(blank), float(spread), parts[0].mapped)


def _labelled(found: Measurements, plate: str, several: bool) -> Measurements:
    """Wells recur from plate to plate, so a series is named by both. ``well`` keeps its own."""
    labels = found.labels.assign(plate=plate)
    if not several:
        return found._replace(labels=labels)
    if not any(name.casefold() == "well" for name in labels):
        labels = labels.assign(well=found.series)
    notes = [f"{note} (Plate {plate!r}.)" for note in found.notes]
    return found._replace(
        series=f"{plate}, " + found.series, labels=labels, aliases={}, notes=notes
    )
