"""Writers of a plate in the layouts of many instruments. Each gives rows, and options to read by.

A plate is a mapping of channel to an array along (time, row, column), read every 600 seconds.
"""

import numpy as np
import openpyxl


def written(path, rows, separator="\t", decimal="."):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
    else:
        spelt = (
            [str(c).replace(".", decimal) if isinstance(c, float) else str(c) for c in r]
            for r in rows
        )
        quoted = ([f'"{x}"' if separator in x or "\n" in x else x for x in row] for row in spelt)
        path.write_text("\n".join(map(separator.join, quoted)), encoding="utf-8")
    return path


def wells(plate):
    _, rows, columns = next(iter(plate.values())).shape
    return [f"{'ABCDEFGH'[row]}{column + 1}" for row in range(rows) for column in range(columns)]


def flat(values):
    return values.reshape(len(values), -1).tolist()


def clock(reading):
    return f"{reading // 6}:{reading % 6}0:00"


def tecan_rows(plate):
    """Stopped early, so with more cycle numbers than times."""
    rows = [["Application: Tecan i-control"], ["Wavelength", "", 595, "nm"], ["Gain", "", 64], []]
    for name, values in plate.items():
        count = len(values)
        rows += [
            [name],
            ["Cycle Nr.", *range(1, count + 9)],
            ["Time [s]", *range(0, 600 * count, 600)],
        ]
        rows += [["Temp. [°C]", *[30.1] * count]]
        rows += [
            [well, *own]
            for well, own in zip(wells(plate), np.transpose(flat(values)).tolist(), strict=True)
        ]
        rows += [[]]
    return [*rows, ["End Time:", "22/01/2015 10:18:25"]], {}


def tecan_well_blocks(plate):
    rows = [["Application: Tecan i-control"], []]
    for name, values in plate.items():
        rows += [[], [name]]
        for well, own in zip(wells(plate), np.transpose(flat(values)).tolist(), strict=True):
            rows += [["Cycles / Well"], [well, *range(1, len(own) + 4)]]
            rows += [
                ["Time [s]", *range(0, 600 * len(own), 600)],
                ["Temp. [°C]", *[30.1] * len(own)],
            ]
            rows += [["Mean", *own], ["StDev", *[0.01] * len(own)], ["1;2", *[0.5] * len(own)], []]
    return rows, {}


def magellan_rows(plate):
    rows = []
    for name, values in plate.items():
        rows += [
            [name],
            ["", *(f"{600 * k}s" for k in range(len(values)))],
            ["", *["37.1 °C"] * len(values)],
        ]
        rows += [
            [well, *own]
            for well, own in zip(wells(plate), np.transpose(flat(values)).tolist(), strict=True)
        ]
        rows += [["Date of measurement: today", "by the lab"], []]
    return rows, {}


def magellan_stacked(plate):
    rows = [["Well positions"], *([name] for name in plate), ["", "", *wells(plate)]]
    for values in plate.values():
        rows += [[f"{600 * k}s", "30.1 °C", *own] for k, own in enumerate(flat(values))]
    return rows, {} if len(plate) > 1 else {"channel": None}


def gen5_blocks(plate):
    """Each channel's wells are split over two blocks."""
    rows, names = [["Software Version", "3.08.01"], ["Time", "12:24:31"], []], wells(plate)
    for name, values in plate.items():
        for part in (slice(0, len(names) // 2), slice(len(names) // 2, None)):
            rows += [[name], [], ["", "Time", f"T∞ {name}", *names[part]]]
            rows += [["", clock(k), 30.0, *own[part]] for k, own in enumerate(flat(values))] + [[]]
    return rows, {}


def lettered(grid):
    return [["", *range(1, len(grid[0]) + 1)], *([chr(65 + k), *row] for k, row in enumerate(grid))]


def timed_grids(plate):
    rows = []
    for name, values in plate.items():
        for k, grid in enumerate(values.tolist()):
            rows += [[f"{name} - Time {k + 1} ({clock(k)})"], *lettered(grid), []]
    return rows, {}


def skanit_grids(plate):
    rows = [["Results of Photometric1"], []]
    for name, values in plate.items():
        rows += [["", f"Plate: Plate 1 - Wavelength: {name}"], []]
        for k, grid in enumerate(values.tolist()):
            rows += [["", f"Reading: {k + 1}"], *(["", *row] for row in grid), []]
    return rows, {"interval": 1 / 6}


def softmax_grids(plate):
    count, height, width = next(iter(plate.values())).shape
    settings = ["Plate:", "Plate1", 1.3, "PlateFormat", "Kinetic", "Absorbance", "Raw", "FALSE"]
    rows = [["##BLOCKS= 1"], [*settings, count, 60, 30, "", "", "", len(plate), " ".join(plate)]]
    rows += [["", "Temperature(¡C)", *[*range(1, 13), ""] * len(plate)]]
    for k in range(count):
        for row in range(8):
            time = f"{10 * k}:00" if k < 6 else clock(k)
            rows += [[time, 37.0] if row == 0 else ["", ""]]
            for values in plate.values():
                rows[-1] += (values[k, row].tolist() if row < height else [""] * width) + [""] * (
                    13 - width
                )
        rows += [[]]
    return [*rows, ["~End"]], {}


def bmg_rows(plate):
    count = len(next(iter(plate.values())))
    rows = [["User: USER", "Test run no.: 1735"], []]
    rows += [
        [
            "Well Row",
            "Well Col",
            "Content",
            *(f"Raw Data ({name})" for name in plate for _ in range(count)),
        ]
    ]
    rows += [["", "", "Time", *[f"{k // 6} h {k % 6}0 min" for k in range(count)] * len(plate)]]
    series = np.concatenate([flat(values) for values in plate.values()]).T.tolist()
    for k, (well, own) in enumerate(zip(wells(plate), series, strict=True)):
        rows += [[well[0], int(well[1:]), f"Sample X{k + 1}", *own]]
    return rows, {}


def victor_columns(plate):
    rows = [
        [
            "Plate",
            "Repeat",
            "Well",
            "Type",
            *(h for name in plate for h in ("Time", f"{name} (Counts)")),
        ]
    ]
    for k in range(len(next(iter(plate.values())))):
        for at, well in enumerate(wells(plate)):
            pairs = [cell for values in plate.values() for cell in (clock(k), flat(values)[k][at])]
            rows += [[1, k + 1, well, "M", *pairs]]
    return rows, {} if len(plate) > 1 else {"channel": None}


def long_with_wavelengths(plate):
    rows = [["Row", "Column", "Channel", "Time [s]", "Abs"]]
    for name, values in plate.items():
        for k, own in enumerate(flat(values)):
            rows += [
                [w[0], int(w[1:]), name, 600 * k, x] for w, x in zip(wells(plate), own, strict=True)
            ]
    return rows, {}


def numbered_cycles(plate):
    rows = []
    for name, values in plate.items():
        rows += [
            [name],
            ["Cycle", *wells(plate)],
            *([k + 1, *own] for k, own in enumerate(flat(values))),
            [],
        ]
    return rows, {"interval": 1 / 6}


def biolector(plate):
    rows = [
        ["FILENAME", "run"],
        ["FILTERSET", "FILTERNAME"],
        *([k + 1, name] for k, name in enumerate(plate)),
    ]
    rows += [[], ["READING", "WELLNUM", "FILTERSET", "TIME [h]", "AMPLITUDE", "PHASE", "COMMENTS"]]
    for k in range(len(next(iter(plate.values())))):
        for number, values in enumerate(plate.values(), 1):
            rows += [
                ["K", "", "", k / 6, "", "", "Shaking ON"],
                ["R", "", number, k / 6, 159.6, 0.0],
            ]
            rows += [
                [f"C{k + 1}", w, number, k / 6, x, 0.0]
                for w, x in zip(wells(plate), flat(values)[k], strict=True)
            ]
    return rows, {}


def bare_grids(plate):
    rows = []
    for name, values in plate.items():
        rows += [[f"Absorbance, {name}"], []]
        for k, grid in enumerate(values.tolist()):
            rows += [["", f"Read: {k + 1}"], *(["", *row] for row in grid), []]
    return rows, {"interval": 1 / 6}


def bare_timed_grids(plate):
    rows = []
    for name, values in plate.items():
        rows += [[name]]
        for k, grid in enumerate(values.tolist()):
            rows += [[clock(k)], *grid]
    return rows, {}


def bmg_two_line_headings(plate):
    rows, _ = bmg_rows(plate)
    count = len(next(iter(plate.values())))
    times = [f"{k + 1} - {k // 6} h {k % 6}0 min " for k in range(count)]
    rows[2] = ["Well\nRow", "Well\nCol", "Content"]
    rows[2] += [f"Raw Data ({name})\n{time}" for name in plate for time in times]
    rows[3] = ["", "", "", *[k / 6 for k in range(count)] * len(plate)]
    return rows, {}


def plain_columns(plate):
    rows = []
    for name, values in plate.items():
        rows += [[name], ["Time", *wells(plate)], ["[min]", *["a.u."] * len(wells(plate))]]
        rows += [*([10 * k, *own] for k, own in enumerate(flat(values))), []]
    return rows, {}


def rows_under_units(plate):
    rows = []
    for name, values in plate.items():
        rows += [[name], ["Well", *range(0, 10 * len(values), 10)], ["", *["min"] * len(values)]]
        each = zip(wells(plate), np.transpose(flat(values)).tolist(), strict=True)
        rows += [*([well, *own] for well, own in each), []]
    return rows, {}


LAYOUTS = [
    tecan_rows,
    tecan_well_blocks,
    magellan_rows,
    magellan_stacked,
    gen5_blocks,
    timed_grids,
    skanit_grids,
    softmax_grids,
    bmg_rows,
    victor_columns,
    long_with_wavelengths,
    numbered_cycles,
    biolector,
    bare_grids,
    bare_timed_grids,
    bmg_two_line_headings,
    plain_columns,
    rows_under_units,
]
