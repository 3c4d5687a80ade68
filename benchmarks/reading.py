"""How fast files are read and refused, as ratios in one run. Run it on an idle machine."""

import tempfile
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import binn_ppl as bp
from binn_ppl.data import limits


def seconds(path: Path) -> float:
    taken = []
    for _ in range(3):
        began = time.perf_counter()
        with suppress(bp.InputError):
            bp.read(path)
        taken.append(time.perf_counter() - began)
    return min(taken)


def long_and_wide(folder: Path) -> None:
    wells = [f"{row}{column}" for row in "ABCDEFGH" for column in range(1, 13)]
    table = pd.DataFrame(np.random.default_rng(0).random((2000, 96)).round(4), columns=wells)
    table.insert(0, "Time", np.arange(2000) / 4)
    table.to_csv(folder / "wide.csv", index=False)
    table.melt("Time", var_name="Well", value_name="OD").to_csv(folder / "long.csv", index=False)
    long, wide = seconds(folder / "long.csv"), seconds(folder / "wide.csv")
    print(f"192,000 values: long {long:.2f} s, wide {wide:.2f} s, ratio {long / wide:.2f}")


def past_the_limit(folder: Path) -> None:
    rows = limits.CELLS // 100 + 1000
    (folder / "big.csv").write_text((",".join(["0.123"] * 100) + "\n") * rows)
    openpyxl.Workbook().save(folder / "empty.xlsx")
    cells = b"<row>" + b"<c><v>0.123</v></c>" * 100 + b"</row>"
    with (
        zipfile.ZipFile(folder / "empty.xlsx") as empty,
        zipfile.ZipFile(folder / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as big,
    ):
        for name in empty.namelist():
            filled = b"<sheetData>" + cells * rows if "worksheets/" in name else b""
            big.writestr(name, empty.read(name).replace(b"<sheetData>", filled))
    book, text = seconds(folder / "big.xlsx"), seconds(folder / "big.csv")
    print(f"Past the cell limit: workbook {book:.2f} s, CSV {text:.2f} s, ratio {book / text:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        long_and_wide(Path(scratch))
        past_the_limit(Path(scratch))
