"""Workbooks in the formats xlsx, xls and ods, with their size checked before they are opened."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from binn_ppl.data import limits
from binn_ppl.errors import InputError, unknown
from binn_ppl.reading.sheets import SPLIT_IT, Sheet, used_width
from binn_ppl.reading.spelling import Cell, clean

ZIPPED, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WITH_CONTENT = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>/]*>')
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)\b(?!-)([^>]*)>")


def workbook_sheets(content: bytes, path: Path, wanted: Sequence[str]) -> list[Sheet]:
    """The ``wanted`` sheets, or else the visible ones."""
    try:
        if content.startswith(ZIPPED) and _is_sparse(zipfile.ZipFile(io.BytesIO(content))):
            return _sparse_sheets(content, wanted)
        return _sheets(content, wanted)
    # A library's warning that was made an error says nothing against the file.
    except (InputError, KeyboardInterrupt, MemoryError, Warning):
        raise
    except BaseException as error:  # A damaged file fails in many ways, a panic in Rust among them.
        raise InputError(
            f"{path} is damaged or locked, or is not a workbook. Save it again as .xlsx or .csv."
        ) from error


def _chosen(wanted: Sequence[str], names: list[str], visible: list[str]) -> Sequence[str]:
    for name in wanted:
        if name not in names:
            raise unknown("sheet", name, names)
    return wanted or visible


def _sheets(content: bytes, wanted: Sequence[str]) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book, shown = CalamineWorkbook.from_filelike(io.BytesIO(content)), SheetVisibleEnum.Visible
    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    visible, sheets = [page.name for page in pages if page.visible == shown], []
    for name in _chosen(wanted, [page.name for page in pages], visible):
        page = book.get_sheet_by_name(name, load_merged_cells=False)
        last_row, last_column = page.end or (0, 0)
        limits.enforce((last_row + 1) * (last_column + 1), limits.CELLS, "cells", SPLIT_IT)
        sheets.append(Sheet(name, [_cleaned(row) for row in page.to_python(skip_empty_area=False)]))
    return sheets


def _cleaned(row: Any) -> list[Cell]:
    cells = [cell if type(cell) is float else clean(cell) for cell in row[: used_width(row)]]
    return cells[: used_width(cells)]


def _is_sparse(packed: zipfile.ZipFile) -> bool:
    """Refuse too many cells. Say whether a few lie so far out that a full grid would be too many.

    Calamine makes room for the whole rectangle around the cells, and cannot be stopped.
    """
    unpacked = sum(member.file_size for member in packed.infolist())
    limit = limits.UNPACKED_WORKBOOK_BYTES
    limits.enforce(unpacked, limit, "bytes in the unpacked workbook", SPLIT_IT)
    if "content.xml" in packed.namelist():
        limits.enforce(_ods_extent(packed.read("content.xml")), limits.CELLS, "cells", SPLIT_IT)
    sparse = False
    for name in packed.namelist():
        if not re.search(r"worksheets/[^/]*\.xml$", name):
            continue
        xml = packed.read(name)
        limits.enforce(xml.count(b"</c>") or xml.count(b":c>"), limits.CELLS, "cells", SPLIT_IT)
        # Most sheets are too short for even their widest possible row to matter.
        widest = 16_384 if re.search(rb' r="[A-Z]{3}', xml) else 702
        last = max(map(int, re.findall(rb'row [^>]*?r="(\d+)"', xml)), default=limits.CELLS)
        places = _WITH_CONTENT.findall(xml) if widest * last > limits.CELLS else []
        width = max(map(_column_number, {letters for letters, _ in places}), default=0)
        sparse |= width * max((int(row) for _, row in places), default=0) > limits.CELLS
    return sparse


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))


def _ods_extent(xml: bytes) -> int:
    """The most cells in the rectangle around any sheet's values, whose rows may be repeats."""
    largest = height = width = row = column = 0
    for part in _ODS_PART.finditer(xml):
        kind, attributes = part.groups()
        repeats = re.search(rb'-repeated="(\d+)"', attributes)
        count = int(repeats[1]) if repeats else 1
        if kind == b"table":
            height = width = row = 0
        elif kind == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes:
                height, width = row, max(width, column)
                if (largest := max(largest, height * width)) > limits.CELLS:
                    break
    return largest


def _sparse_sheets(content: bytes, wanted: Sequence[str]) -> list[Sheet]:
    """With openpyxl, which is slow but goes row by row."""
    import openpyxl

    with warnings.catch_warnings():
        # openpyxl remarks on styles and extensions that have no bearing on the values.
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        visible = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        sheets = []
        for name in _chosen(wanted, book.sheetnames, visible):
            # The size that a sheet declares is often wrong, and sometimes huge.
            book[name].reset_dimensions()
            rows, count = [], 0
            for row in book[name].iter_rows(values_only=True):
                count += len(row) + 1
                limits.enforce(count, limits.CELLS, "cells", SPLIT_IT)
                rows.append(_cleaned(row))
            sheets.append(Sheet(name, rows))
    return sheets
