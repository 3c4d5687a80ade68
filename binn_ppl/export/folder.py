"""A folder of fits: the list of its groups, and reading them all back."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError
from binn_ppl.export import storage
from binn_ppl.export.contents import CONTENTS, FORMAT, GROUP_FIT, contents_of, file_of
from binn_ppl.files import write_text


def write_contents(experiment: FittedGroups, folder: Path, tables: list[str]) -> None:
    """Record each group's labels, and its file or its failure; and which ``tables`` are ours."""
    groups = [
        {"key": group.key, "labels": group.labels}
        | (
            {"file": file_of(group.key)}
            if group.key in experiment.fits
            else {"reason": experiment.failures[group.key], "points": len(group.data or ())}
        )
        for group in experiment.groups
    ]
    contents = {"format": FORMAT, "notes": experiment.notes, "tables": tables, "groups": groups}
    contents["shared"] = experiment.shared
    write_text(folder / CONTENTS, json.dumps(contents, default=np.generic.item, indent=1))


def holds_groups(folder: Path) -> bool:
    """Whether its last run was of many fits."""
    try:
        with (folder / "summary.csv").open(encoding="utf-8-sig") as file:
            return file.readline().rstrip().endswith("flags,reason,file")
    except (OSError, ValueError):
        return bool(contents_of(folder))


def read(folder: Path, own_parts: dict[str, Any]) -> FittedGroups:
    """Every group of a run of the command."""
    contents = contents_of(folder) or {"notes": [], "groups": _from_summary(folder)}
    groups = []
    outcomes: list[Any] = []
    for entry in contents["groups"]:
        labels, fit = entry["labels"], None
        if "file" in entry:
            if not GROUP_FIT.fullmatch(entry["file"]):
                raise InputError(f"{folder} lists {entry['file']!r}, which is no fit of ours.")
            fit = storage.read(folder / entry["file"], own_parts)
            assert isinstance(fit, FittedGrowth)
        key, data = entry["key"], fit.data if fit else None
        groups.append(
            Group(
                tuple(key) if isinstance(key, list) else key, labels, data, entry.get("points", 0)
            )
        )
        outcomes.append(fit or entry["reason"])
    return FittedGroups.of(groups, outcomes, tuple(contents["notes"]), contents.get("shared", ()))


def _from_summary(folder: Path) -> list[dict[str, Any]]:
    """A folder written by version 0.1 lists its groups only there."""
    try:
        table = pd.read_csv(folder / "summary.csv", encoding="utf-8-sig", keep_default_na=False)
        labels = table.iloc[:, : list(table.columns).index("status")]
        files, reasons = table["file"], table["reason"]
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{folder} holds no results. Give a saved fit, or a folder that `binn-ppl fit` wrote."
        ) from error
    labels = labels.map(lambda x: re.sub(r"^'(?=\s*[=+\-@])", "", x) if isinstance(x, str) else x)
    first_is_key = labels.shape[1] == 1 or ("series" in labels and labels["series"].is_unique)
    return [
        {"key": next(iter(row.values())) if first_is_key else list(row.values()), "labels": row}
        | ({"file": file} if file else {"reason": reason})
        for row, file, reason in zip(labels.to_dict("records"), files, reasons, strict=True)
    ]
