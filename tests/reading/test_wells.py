"""Each reading keeps its well and its time: in grids with gaps, with no headings, in many files."""

import datetime

import numpy as np
import pandas as pd
import pytest
from layouts import written

import binn_ppl as bp

LETTERS, TIMES = "ABCDEFGH", 6
PLATE = np.random.default_rng(0).normal(1.7 ** np.arange(TIMES)[:, None, None], 0.1, (TIMES, 8, 12))
PLATE = PLATE.round(4)
INNER = list(range(1, 7)), list(range(1, 11))


def assert_is(data, rows=range(8), columns=range(12), hours=0.5, factor=1):
    found = data.to_frame().pivot(index="time", columns="series", values="value")
    expected = {f"{LETTERS[r]}{c + 1}": factor * PLATE[:, r, c] for r in rows for c in columns}
    assert set(found) == set(expected)
    np.testing.assert_allclose(found[list(expected)], pd.DataFrame(expected))
    np.testing.assert_allclose(found.index, hours * np.arange(TIMES))


def cells(time, row, read):
    return [
        x if row in read[0] and k in read[1] else ""
        for k, x in enumerate(PLATE[time, row].tolist())
    ]


def lettered(time, rows=range(8), columns=range(12), corner=""):
    body = [[LETTERS[r], *PLATE[time, r, list(columns)].tolist()] for r in rows]
    return [[corner, *(c + 1 for c in columns)], *body]


def clock(time):
    return f"{time // 2}:{time % 2 * 3}0:00"


@pytest.mark.parametrize("time_on", [0, 1])
@pytest.mark.parametrize("stated", [[], [2, 10, 96, 2, 6], [1, 12, 96, 1, 8]])
def test_softmax_with_unread_edges(stated, time_on, tmp_path):
    plate = ["Plate:", "P", 1.3, "PlateFormat", "Kinetic", "Absorbance", "Raw", "FALSE", TIMES]
    rows = [[*plate, 9000, 1800, "", "", "", 1, 600, *stated], ["", "Temperature", *range(1, 13)]]
    for time in range(TIMES):
        stamps = {time_on: [clock(time), 30.0]}
        rows += [[*stamps.get(r, ["", ""]), *cells(time, r, INNER)] for r in range(8)] + [["", ""]]
    assert_is(bp.read(written(tmp_path / "plate.txt", [*rows, ["~End"]])), *INNER)
    retyped = [[x.upper() if isinstance(x, str) else x for x in row] for row in rows]
    retyped = [["Run 3"], [], *retyped[:2], [], *retyped[2:]]
    assert_is(bp.read(written(tmp_path / "plate.csv", retyped, ";", ",")), *INNER)


@pytest.mark.parametrize("word", ["Iteration: {}", "Run #{}", "OD600 - Messung {}", "step_{}"])
@pytest.mark.parametrize("read", [(range(8), range(12)), INNER, ([0, 2, 3, 7], [1, 3, 4, 11])])
def test_grids_go_by_their_letters_and_numbers_under_any_word(word, read, tmp_path):
    rows = [row for k in range(TIMES) for row in [[word.format(k + 1)], *lettered(k, *read), []]]
    assert_is(bp.read(written(tmp_path / "a.csv", rows, ","), interval=0.5), *read)
    rows = [[x.lower() if isinstance(x, str) else x for x in row] for row in rows]
    rows = [["A run of 2024"], *(x for row in rows for x in (row, []))]
    assert_is(bp.read(written(tmp_path / "b.csv", rows, ";", ","), interval=0.5), *read)


@pytest.mark.parametrize("has", ["letters", "numbers", "neither"])
def test_grids_that_lack_letters_or_numbers_go_by_their_empty_cells(has, tmp_path):
    rows = []
    for time in range(TIMES):
        rows += [[f"Time {clock(time)}"], *[list(range(1, 13))] * (has == "numbers")]
        rows += [[*LETTERS[r] * (has == "letters"), *cells(time, r, INNER)] for r in range(8)] + [
            []
        ]
    assert_is(bp.read(written(tmp_path / "plate.csv", rows, ",")), *INNER)


@pytest.mark.parametrize("temperature", [[], ["37.1 °C"]])
@pytest.mark.parametrize(("span", "read"), [("A1:H12", (range(8), range(12))), ("B2:G11", INNER)])
def test_magellans_blocks_with_no_headings(span, read, temperature, tmp_path):
    values = PLATE[:, list(read[0])][:, :, list(read[1])].reshape(TIMES, -1)
    rows = [
        [f"{1800 * time}s", *temperature, *(factor * values[time]).tolist()]
        for factor in (1000, 1)
        for time in range(TIMES)
    ]
    rows += [
        ["Date of measurement: 2024-01-02"],
        [f"  Range: {span}"],
        ["  Label: GFP"],
        ["  Label: OD660"],
    ]
    for own, style in [(rows, (",", ".")), ([["Run 3"], [], *rows[:3], [], *rows[3:]], (";", ","))]:
        path = written(tmp_path / "plate.asc", own, *style)
        assert_is(bp.read(path, channel="OD660"), *read)
        assert_is(bp.read(path, channel="GFP"), *read, factor=1000)
        with pytest.raises(bp.InputError, match="Give channel='OD660' or channel='GFP'"):
            bp.read(path)


def stamp(time):
    return datetime.datetime(2024, 1, 13, 23) + datetime.timedelta(minutes=30 * time)


def spark(time):
    settings = [["Date:", "", "2024-01-13"], ["Start Time", "", "2024-01-01 08:00:00"], []]
    own = [["Name", "OD600"], ["Wavelength", 600], ["Start Time", "", str(stamp(time))], []]
    return [
        *settings,
        *own,
        *lettered(time, corner="<>"),
        [],
        ["End Time", "", "2024-02-01 08:00:00"],
    ]


def in_two_cells(time):
    when = [[f"Date: {stamp(time):%d/%m/%Y}"], ["Time:", f"{stamp(time):%I:%M %p}"]]
    return [*when, *lettered(time)]


def listed(time):
    wells = [
        [f"{LETTERS[r]}{c + 1}", float(PLATE[time, r, c])] for r in range(8) for c in range(12)
    ]
    return [["Start Time:", str(stamp(time))], ["Well", "Abs"], *wells]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("rows_at", "name"),
    [
        (spark, lambda k: f"x{-k}"),
        (in_two_cells, lambda k: f"x{-k}"),
        (listed, lambda k: f"x{-k}"),
        (lettered, lambda k: f"OD600_{30 * k}min"),
        (lettered, lambda k: f"OD_600_{stamp(k):%Y%m%d_%H%M%S}"),
    ],
)
def test_a_file_for_each_time_is_one_plate(rows_at, name, suffix, tmp_path):
    paths = [written(tmp_path / (name(k) + suffix), rows_at(k), ";", ",") for k in range(TIMES)]
    assert_is(bp.read(paths[::-1]))
    labels = written(tmp_path / "map.csv", [["well", "strain"], ["B2", "wt"]])
    assert_is(bp.read(tmp_path, plate_map=labels), [1], [1])
    with pytest.raises(bp.InputError, match="one reading of a plate"):
        bp.read(paths[0])
    with pytest.raises(bp.InputError, match=r"'map\.csv' does not"):
        bp.read(tmp_path)


def test_files_that_are_only_numbered_need_their_interval(tmp_path):
    for k in range(TIMES):
        written(tmp_path / f"OD600_read{k + 7}.csv", lettered(k), ",")
    assert_is(bp.read(tmp_path, interval=0.5))
    with pytest.raises(bp.InputError, match="interval="):
        bp.read(tmp_path)


def test_the_files_of_two_plates_stay_apart(tmp_path):
    for plate, time in np.ndindex(2, TIMES):
        written(tmp_path / f"plate{plate}_{time}.csv", spark(time), ",")
    data = bp.read(tmp_path, where={"well": "C3"})
    assert (data.series_names, len(data)) == (["plate0, C3", "plate1, C3"], 2 * TIMES)


def test_a_sheet_for_each_time_is_one_plate(tmp_path):
    with pd.ExcelWriter(tmp_path / "run.xlsx") as book:
        for time in reversed(range(TIMES)):
            pd.DataFrame(map(pd.Series, spark(time))).to_excel(
                book, sheet_name=f"S{time}", header=False, index=False
            )
    assert_is(bp.read(tmp_path / "run.xlsx"))


def test_the_real_exports_of_both_kinds(real_data):
    folder = real_data / "burden_exp057"
    data = bp.read(folder, plate_map=folder / "exp057.metadata.csv", channel="OD660")
    sterile = data.groups["strain"] == "blank"
    assert len(data) == 96 * 135
    assert data.value[sterile & (data.time == 0)].max() < data.value[~sterile].min()
    data = bp.read(real_data / "spark_by_time")
    assert (len(data), data.time.max()) == (96 * 9, pytest.approx(17.46, abs=0.01))
    assert data.value[data.series == "B1"][0] == 0.1464
