"""From a file or a DataFrame to rows of cells: encodings and separators."""

import csv
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

import chardet
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.errors import InputError
from binn_ppl.files import PathLike
from binn_ppl.reading import formats
from binn_ppl.reading.fixed_width import aligned_cells
from binn_ppl.reading.sheets import SPLIT_IT, Sheet
from binn_ppl.reading.spelling import Cell, clean, is_quantity
from binn_ppl.reading.workbooks import OLD_EXCEL, ZIPPED, workbook_sheets

# Among all code pages, the few letters of a table are too little to choose by.
_ENCODINGS = (
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "cp1252",
    "latin-1",
)
SEPARATORS = ("\t", ";", ",", "|")


def load_sheets(
    source: PathLike | pd.DataFrame,
    wanted: Sequence[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
) -> list[Sheet]:
    """The one sheet of a text file or DataFrame, or the wanted or visible ones of a workbook."""
    if isinstance(source, pd.DataFrame):
        return [_frame_sheet(source)]
    try:
        path = Path(source).expanduser()
        limits.enforce(path.stat().st_size, limits.FILE_BYTES, "bytes in the file", SPLIT_IT)
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except TypeError as error:
        raise InputError(
            f"Give a file's path or a DataFrame, not {type(source).__name__}."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}. Check the name.") from error
    limits.enforce(len(content), limits.FILE_BYTES, "bytes in the file", SPLIT_IT)
    if refusal := formats.refusal(path, content):
        raise refusal
    if content.startswith((ZIPPED, OLD_EXCEL)):
        return workbook_sheets(content, path, wanted)
    if wanted:
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave sheet= out.")
    text, notes = _decode(content, path, encoding)
    return [_text_sheet(text, separator)._replace(notes=notes)]


def _frame_sheet(frame: pd.DataFrame) -> Sheet:
    limits.enforce(len(frame), limits.POINTS, "rows", SPLIT_IT)
    limits.enforce(frame.size, limits.CELLS, "cells", SPLIT_IT)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    levels = [frame.columns.get_level_values(k) for k in range(frame.columns.nlevels)]
    # Names that pandas made up stand for empty header cells.
    header = [["" if str(name).startswith("Unnamed: ") else name for name in row] for row in levels]
    rows = [*header, *frame.itertuples(index=False, name=None)]
    return Sheet("", [[clean(cell) for cell in row] for row in rows])


def _decode(content: bytes, path: Path, given: str | None) -> tuple[str, tuple[str, ...]]:
    encoding = (
        given
        or chardet.detect(content, max_bytes=limits.FILE_BYTES, include_encodings=_ENCODINGS)[
            "encoding"
        ]
    )
    if encoding is None:
        raise InputError(f"{path} is not text. Export it as .csv or .xlsx, or name its encoding=.")
    try:
        text = content.decode(encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as {encoding}. Give the right encoding=."
        ) from error
    note = f"Encoding: not UTF-8, taken as {encoding}. If names look wrong, give encoding=."
    is_plain = given or text.isascii() or encoding.lower().startswith("utf")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), () if is_plain else (note,)


def _text_sheet(text: str, separator: str | None) -> Sheet:
    lines = re.split(r"\r*\n|\r", text)
    limits.enforce(sum(map(bool, lines)) - 1, limits.POINTS, "rows", SPLIT_IT)
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator)
    if separator is None:
        separator = _find_separator(lines)
    elif len(separator) != 1:
        raise InputError(f"separator must be one character, 'tab' or 'space', not {separator!r}.")
    limits.enforce(text.count(separator) + len(lines), limits.CELLS, "cells", SPLIT_IT)
    rows = _split(lines, separator)
    if separator == " " and (aligned := aligned_cells(lines)):
        rows = [
            [clean(c) for c in aligned[k]] if k in aligned else row for k, row in enumerate(rows)
        ]
        # Unlike single spaces, aligned columns can hold an empty cell.
        separator = "\t"
    return Sheet("", rows, None if separator == ";" else ".", separator)


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves the most digits in cells that are numbers or times."""
    filled = [line[:2000] for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // 100)]

    def score(separator: str) -> int:
        rows = [[str(c) for c in _split([line], separator)[0] if is_quantity(c)] for line in sample]
        return sum(char.isdigit() for row in rows if len(row) > 1 for char in "".join(row))

    scores = {separator: score(separator) for separator in SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    if score(" ") > 2 * scores[best]:
        return " "
    # A table without numbers, such as a plate map, goes by the commonest candidate.
    return best if scores[best] else max(SEPARATORS, key="".join(sample).count)


class _Cleaned(dict[str, Cell]):
    """Each text is cleaned once, and its repeats share one object."""

    def __missing__(self, text: str) -> Cell:
        cell = self[text] = clean(text)
        return cell


def _split(lines: list[str], separator: str) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    cleaned = _Cleaned()
    if separator != " " and not any('"' in line for line in lines):
        return [list(map(cleaned.__getitem__, line.split(separator))) for line in lines]
    opens = re.compile(rf'(^|{re.escape(separator)})"[^"]*$')
    while len(rows) < len(lines):
        line, used = lines[len(rows)], 1
        # A quoted cell may hold line breaks, but a stray quote must not swallow the file.
        last = line
        while line.count('"') % 2 and opens.search(last):
            ahead = lines[len(rows) + used : len(rows) + used + 3]
            more = next((k + 1 for k, text in enumerate(ahead) if '"' in text), 0)
            if not more or not re.match(rf'([^"]|"")*"({re.escape(separator)}|$)', ahead[more - 1]):
                break
            used, last = used + more, ahead[more - 1].split('"', 1)[1]
            line = " ".join(lines[len(rows) : len(rows) + used])
        # The empty rows that keep the lines' numbers go first, so that a header stays on its table.
        rows.extend([] for _ in range(used - 1))
        rows.append(list(map(cleaned.__getitem__, _split_line(line, separator))))
    return rows


def _split_line(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    try:
        if separator == " ":
            return shlex.split(line)
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (ValueError, csv.Error):
        return [line]
