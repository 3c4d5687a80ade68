"""The folder of results: replacing ours, whole, and never touching a file that is not ours.

A run writes everything into a hidden folder of its own, and only then moves it into place. Two
records say what is ours. A finished run's is its ``summary.csv``, which names its fits, and the
list of contents that names its other tables. While
files are being moved, it is a journal of their checksums.
"""

import codecs
import contextlib
import csv
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from binn_ppl.errors import InputError
from binn_ppl.export.contents import CONTENTS, GROUP_FIT, contents_of
from binn_ppl.files import PathLike, write_text

# Up to this many groups each get a figure of their own.
MOST_GROUP_FIGURES = 24
_SUMMARY = "summary.csv"
CURVES = "fitted_curves.csv"
COMPARISON = ("comparison.csv", "law_differences.csv", "ranking.csv")
DOSES = ("dose_response.csv", "dose_points.csv")
BY_GROUP, INTERACTION, EXPRESSION = "by_group.csv", "interaction.csv", "expression_curves.csv"
_TABLES = (CURVES, *COMPARISON, *DOSES, BY_GROUP, INTERACTION, EXPRESSION)
_FIGURE = re.compile(r"figures/\w+\.(pdf|svg|png)")


@dataclass(frozen=True)
class ResultsFolder:
    """``path``, whose earlier results may be replaced if ``overwrite``; ``inputs`` never are."""

    path: Path
    overwrite: bool
    inputs: Sequence[PathLike | None] = ()

    @property
    def _work(self) -> Path:
        return self.path / ".binn-ppl-unfinished"

    @property
    def checkpoints(self) -> Path:
        """Where fits are kept until the results are whole."""
        return self._work / "fits"

    def check(self, names: Iterable[str]) -> None:
        """Refuse to go on if writing these files would fail, or lose something."""
        present = [name for name in names if os.path.lexists(self.path / name)]
        for name in present:
            if (self.path / name).is_dir() or self._is_input(name):
                what = "an input of this run" if self._is_input(name) else "a folder"
                raise InputError(f"{self.path / name} is {what}. Choose another --out.")
        journal = self._journal()
        foreign = [
            name for name in present if _checksum(self.path / name) not in journal.get(name, [])
        ]
        if foreign and not self.overwrite:
            raise InputError(
                f"{self.path} already holds {', '.join(foreign[:5])}. "
                "Choose another --out, or add --overwrite."
            )

    @contextlib.contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield an empty folder, whose files then take the place of the earlier results."""
        new = self._work / "new"
        shutil.rmtree(new, ignore_errors=True)
        yield new
        try:
            self._publish(new)
        except OSError as error:
            raise InputError(
                f"Cannot move the results into {self.path}: {error.strerror}. Close any program "
                "that has its files open, and run the same command again."
            ) from error

    def _publish(self, new: Path) -> None:
        names = [file.relative_to(new).as_posix() for file in new.rglob("*") if file.is_file()]
        self.check(names)
        journal = self._journal()
        for name in self._listed() if self.overwrite else []:
            journal.setdefault(name, []).append(_checksum(self.path / name))
        for name in names:
            journal.setdefault(name, []).append(_checksum(new / name))
        write_text(self._work / "journal.json", json.dumps(journal))
        # The summary goes last, so that it never names a fit that is not there yet.
        for name in sorted(names, key=lambda name: name == _SUMMARY):
            (self.path / name).parent.mkdir(exist_ok=True)
            os.replace(new / name, self.path / name)
        for name in journal.keys() - set(names):
            if _checksum(self.path / name) in journal[name] and not self._is_input(name):
                (self.path / name).unlink(missing_ok=True)
        for emptied in ("fits", "figures"):
            with contextlib.suppress(OSError):
                (self.path / emptied).rmdir()
        shutil.rmtree(self._work)

    def _journal(self) -> dict[str, list[str]]:
        """The checksums under which each name is ours, by the word of a run that was cut short."""
        try:
            return json.loads((self._work / "journal.json").read_text())
        except (OSError, ValueError):
            return {}

    def _listed(self) -> list[str]:
        """The files that the summary of an earlier run records."""
        try:
            with (self.path / _SUMMARY).open(encoding="utf-8-sig", newline="") as file:
                header, *rows = csv.reader(file)
        except (OSError, ValueError, csv.Error):
            return []
        if header[:2] == ["quantity", "estimate"]:
            names = [_SUMMARY, "fit.nc", "fit.png", "report.html"]
            names += [CURVES] * _starts_with(self.path / CURVES, b"curve,")
        elif header[:2] == ["quantity", "truth"]:
            names = [_SUMMARY, "fit.nc", "fit.png"]
        elif header[-3:] == ["flags", "reason", "file"]:
            fits = [row[-1] for row in rows if row and GROUP_FIT.fullmatch(row[-1])]
            figures = [f"{name[:-3]}.png" for name in fits if len(fits) <= MOST_GROUP_FIGURES]
            names = [_SUMMARY, "fit.png", "report.html", *fits, *figures]
            if recorded := contents_of(self.path).get("tables"):
                names += [CONTENTS, *(x for x in recorded if x in _TABLES or _FIGURE.fullmatch(x))]
        else:
            return []
        return [name for name in names if (self.path / name).is_file()]

    def _is_input(self, name: str) -> bool:
        file = (self.path / name).resolve()
        return any(given and Path(given).resolve() == file for given in self.inputs)


def _starts_with(file: Path, heading: bytes) -> bool:
    return file.is_file() and file.read_bytes().removeprefix(codecs.BOM_UTF8).startswith(heading)


def _checksum(file: Path) -> str:
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError:
        return "unreadable"
