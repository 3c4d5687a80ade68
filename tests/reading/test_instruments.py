"""What instruments export: files of our own making in each layout, and the public ones."""

import ast
import json
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from layouts import LAYOUTS, bmg_rows, gen5_blocks, tecan_rows, wells, written

import binn_ppl as bp
from binn_ppl.cli import main
from binn_ppl.data import limits

EXPORTS = Path(os.environ.get("BINN_PPL_EXPORTS") or "absent")
INDEX = json.loads((EXPORTS / "index.json").read_text()) if EXPORTS.is_dir() else []
needs_exports = pytest.mark.skipif(not INDEX, reason="BINN_PPL_EXPORTS names no folder of exports")


def random_plate(draw, channels=("OD600", "GFP")):
    shape = draw.integers(4, 10), draw.integers(2, 9), draw.integers(2, 13)
    return {name: (0.1 + draw.random(shape)).round(4) for name in channels}


def assert_is_the_plate(data, plate, channel):
    found = data.to_frame().pivot(index="time", columns="series", values="value")
    values = plate[channel]
    np.testing.assert_allclose(found[wells(plate)], values.reshape(len(values), -1))
    assert len(data) == values.size
    np.testing.assert_allclose(found.index, np.arange(len(values)) / 6, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)
def test_random_plates_come_back_exactly(layout, seed, tmp_path):
    draw = np.random.default_rng([seed, LAYOUTS.index(layout)])
    plate = random_plate(draw, ["OD600", "GFP", "mCherry"][: 1 + seed % 3])
    rows, options = layout(plate)
    style = [("\t", "."), (",", "."), (";", ","), ("\t", ",")][draw.integers(4)]
    path = written(tmp_path / ("plate.xlsx" if seed == 4 else "plate.txt"), rows, *style)
    for number, name in enumerate(plate, 1):
        for channel in (name, number):
            data = bp.read(path, time_unit="h", **{"channel": channel} | options)
            assert_is_the_plate(data, plate, name)
            assert not any(note.startswith("Warning") for note in data.notes)
    if len(plate) == 1:
        assert_is_the_plate(bp.read(path, time_unit="h", **options), plate, "OD600")
    else:
        with pytest.raises(bp.InputError, match=r"channel='[^']*OD600.*channel='[^']*GFP") as error:
            bp.read(path)
        assert ("interval=" in str(error.value)) == ("interval" in options)


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_export_is_refused_or_gives_only_true_readings(seed, tmp_path):
    draw = np.random.default_rng(seed)
    plate, layout = random_plate(draw), LAYOUTS[seed % len(LAYOUTS)]
    rows, options = layout(plate)
    path = written(tmp_path / "cut.txt", rows[: draw.integers(len(rows) // 3, len(rows))])
    try:
        data = bp.read(path, time_unit="h", channel="OD600", **options)
    except bp.InputError:
        return
    truth = plate["OD600"].reshape(len(plate["OD600"]), -1)
    columns = [wells(plate).index(name) for name in data.series]
    np.testing.assert_allclose(data.value, truth[np.round(6 * data.time).astype(int), columns])


def test_a_block_is_still_one_table_and_an_old_name_still_works(tmp_path):
    plate = random_plate(np.random.default_rng(0))
    halves = written(tmp_path / "halves.txt", gen5_blocks(plate)[0])
    assert bp.read(halves, block=2).series_names == wells(plate)[len(wells(plate)) // 2 :]
    bmg = written(tmp_path / "bmg.csv", bmg_rows({"600": plate["OD600"]})[0], ",")
    np.testing.assert_array_equal(
        bp.read(bmg, blank="Sample X2").value, bp.read(bmg, blank="A2").value
    )
    for where in ({"series": "Sample X2"}, {"Content": "Sample X2"}, {"series": "A02"}):
        assert bp.read(bmg, where=where).series_names == ["A2"]
    for name in ("Sample X2", "A2"):
        assert bp.read(bmg, plate_map={name: "wt"}).series_names == ["A2"]


def test_header_rows_become_labels_and_doses_stay_numbers(tmp_path):
    rows = [["time", "wt", "wt", "mut", "mut", "Blank"], ["", 1, 2, 1, 2], ["", 0, 0.5, 0, 0.5]]
    rows += [[t, *np.arange(1, 6) * (t + 1.5)] for t in range(4)]
    path = written(tmp_path / "doses.csv", rows, ";")
    data = bp.read(path, group=["strain", "dose"], where={"replicate": [1, 2]})
    assert data.series_names == ["wt", "wt (2)", "mut", "mut (2)"]
    assert data.groups["dose"].tolist() == np.repeat([0, 0.5, 0, 0.5], 4).tolist()
    assert bp.read(path, group="dose").groups["dose"].dtype == float
    assert len(bp.read(path).series_names) == 5


def test_fixed_width_text_keeps_its_columns(tmp_path):
    lines = ["Plate   Well Sample      Wavelength Reading Abs   Meas. Time [s]"]
    for well in ("C02", "D02"):
        lines += [
            f"Plate 1  {well} Cal 1 1/1   340        {k + 1}       0.2{k}{k} {30 * k}.330"
            for k in range(4)
        ]
    (tmp_path / "list.txt").write_text("\n".join(lines))
    data = bp.read(tmp_path / "list.txt")
    assert data.series_names == ["C02", "D02"]
    assert data.value[:4].tolist() == [0.2, 0.211, 0.222, 0.233]
    assert data.time[:4].tolist() == [0.33, 30.33, 60.33, 90.33]


def test_elapsed_time_beats_a_date_or_a_time_of_day():
    dates = [f"01/02/2014 {hour}:00:00" for hour in (9, 13, 17)]
    data = bp.read(pd.DataFrame({"Date Time": dates, "Elapsed": [0, 4, 8], "B2": [1.5, 2, 4]}))
    assert (data.time.tolist(), data.source.time_unit) == ([0, 4, 8], "h")
    table = {"Time": ["8h20", "18H20", "8H20"], "Hours": [0, 10, 24], "OD600": [0.1, 0.2, 1.3]}
    assert bp.read(pd.DataFrame(table)).time.tolist() == [0, 10, 24]


def test_a_row_of_study_days_is_no_mouse_and_tags_are_pointed_out(tmp_path):
    dates = [f"2024-03-{day}" for day in (13, 16, 20, 23)]
    rows = [
        ["Mouse", *dates],
        ["Study day", 0, 3, 7, 10],
        ["m1", 50, 80, 130, 210],
        ["m2", 4711, 60, 95, 150],
    ]
    data = bp.read(written(tmp_path / "mice.csv", rows, ","))
    assert data.series_names == ["m1", "m2"]
    assert re.match("Warning: 'm2'.*tag", data.notes[0])


@pytest.mark.parametrize(
    ("table", "sign"),
    [
        ({"time": [0, 1, 2, 3] * 2, "OD": [0.1, 0.2, 0.4, 0.7, 10, 20, 45, 70]}, "starts again"),
        ({"time": [0, 0, 1, 1, 2, 2], "OD": [0.1, 0.2, 0.4, 0.7, 1.2, 1.3]}, "several values"),
        ({"time": [0, 1, 2, 3], "value": [600] * 4}, "every value is 600"),
        (
            {"time": [0, 1, 2, 3], "a": [0.1, 0.2, 0.5, 0.9], "b": [37, 37.1, 36.9, 37]},
            "temperature",
        ),
        ({"time": [0, 1, 2, 4], "a": [0.1, 0.2, 0.5, 0.9], "b": [0, 60, 120, 240]}, "as the times"),
    ],
)
def test_signs_of_a_misreading_come_first_in_the_notes(table, sign):
    assert re.match(f"Warning: .*{sign}", bp.read(pd.DataFrame(table)).notes[0])


def test_a_fault_in_a_row_that_is_filtered_out_does_not_stop_the_reading():
    table = pd.DataFrame(
        {
            "Type": list("MMMR") * 2,
            "Well": [*["A1"] * 3, "", *["A2"] * 3, ""],
            "Time": [0, 1, 2, 2.5] * 2,
            "OD": [0.1, 0.2, 0.4, "ref 1"] * 2,
        }
    )
    data = bp.read(table, where={"Type": "M"}, series="Well")
    assert (len(data), data.series_names) == (6, ["A1", "A2"])


def test_files_and_sheets_are_plates_with_their_own_blanks(tmp_path):
    plates = [{"OD": random_plate(np.random.default_rng(0))["OD600"] + k} for k in range(2)]
    paths = [written(tmp_path / f"day{k}.txt", tecan_rows(p)[0]) for k, p in enumerate(plates)]
    data = bp.read(paths, blank="A1", group="plate")
    first, second = (data.select(data.groups["plate"] == name) for name in ("day0", "day1"))
    np.testing.assert_allclose(first.value, second.value, atol=1e-12)
    assert bp.read(paths, where={"well": "A2"}).series_names == ["day0, A2", "day1, A2"]
    with pd.ExcelWriter(tmp_path / "both.xlsx") as book:
        for name in ("p1", "p2"):
            pd.DataFrame({"time": [0, 1, 2], "A1": [1, 2, 5]}).to_excel(
                book, sheet_name=name, index=False
            )
    assert bp.read(tmp_path / "both.xlsx", sheet=["p1", "p2"]).series_names == ["p1, A1", "p2, A1"]
    with pytest.raises(bp.InputError, match="twice"):
        bp.read([paths[0], paths[0]])


def test_the_command_names_the_flags_that_work(tmp_path, capsys):
    path = written(tmp_path / "plate.txt", tecan_rows(random_plate(np.random.default_rng(0)))[0])
    assert main(["fit", str(path), "--out", str(tmp_path / "out")]) == 2
    assert "--channel 'OD600' or --channel 'GFP'" in capsys.readouterr().err


def save_ods(path, rows, repeats=1):
    def cell(x):
        if isinstance(x, str):
            text = f"<text:p>{x}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{x}"/>'

    body = "".join(
        f'<table:table-row table:number-rows-repeated="{repeats}">'
        f"{''.join(map(cell, row))}</table:table-row>"
        for row in rows
    )
    with zipfile.ZipFile(path, "w") as packed:
        packed.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        packed.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        packed.writestr(
            "content.xml",
            f'<office:body><table:table table:name="OD">{body}</table:table></office:body>',
        )
    return path


def test_ods_is_read_and_workbooks_past_the_limit_are_refused(tmp_path, monkeypatch):
    rows = [["time", "a"], [0, 1.5], [1, 2.5], [2, 4.0]]
    assert bp.read(save_ods(tmp_path / "od.ods", rows)).value.tolist() == [1.5, 2.5, 4]
    with pytest.raises(bp.InputError, match="Too many cells"):
        bp.read(save_ods(tmp_path / "huge.ods", rows, repeats=10**9))
    book = openpyxl.load_workbook(written(tmp_path / "stray.xlsx", rows))
    book.active["XFD9000"] = "a remark far away"
    book.save(tmp_path / "stray.xlsx")
    assert len(bp.read(tmp_path / "stray.xlsx")) == 3
    monkeypatch.setattr(limits, "CELLS", 7)
    with pytest.raises(bp.InputError, match="Too many cells"):
        bp.read(written(tmp_path / "full.xlsx", rows))


@needs_exports
@pytest.mark.parametrize("entry", INDEX, ids=lambda entry: entry["file"])
def test_public_exports_give_their_known_readings(entry):
    data = bp.read(EXPORTS / entry["file"], time_unit="h", **entry["options"])
    assert (len(data.series_names), len(data)) == (entry["series"], entry["values"])
    assert entry["hours"] is None or np.ptp(data.time) == pytest.approx(entry["hours"], abs=1e-4)
    name, *ends = entry["probe"]
    np.testing.assert_allclose(data.value[data.series == name][[0, -1]], ends)


@needs_exports
@pytest.mark.parametrize("entry", [e for e in INDEX if e["options"]], ids=lambda e: e["file"])
def test_every_option_that_an_error_offers_reads_whole_plates(entry):
    path = EXPORTS / entry["file"]
    try:
        offered = [{}] * bool(bp.read(path))
    except bp.InputError as error:
        pairs = re.findall(r"(\w+)=('[^']*'|\d+)", str(error))
        offered = [{k: ast.literal_eval(v)} for k, v in pairs] or [{"interval": 1}] * (
            "interval=" in str(error)
        )
    assert offered
    for options in offered:
        data = bp.read(path, **options)
        assert len(data.series_names) == entry["series"]
        assert not data.to_frame().duplicated(["series", "time"]).any()


def test_named_wells_are_found_in_whichever_block_holds_them(tmp_path):
    def block(row, offset):
        lines = [f"{hour},{offset + hour / 10},{offset + hour / 5}" for hour in range(6)]
        return "\n".join([f"Time (h),{row}1,{row}2", *lines, "", ""])

    (file := tmp_path / "blocks.csv").write_text(block("A", 1) + block("B", 2) + block("C", 3))
    assert "Series: one" in str(bp.read(file, value="C1"))
    data = bp.read(file, value=["A2", "C1"])
    assert "Series: one" not in str(data)
    assert list(data.series_names) == ["A2", "C1"]
    assert data.value[data.time == 5].tolist() == [2.0, 3.5]
    with pytest.raises(bp.InputError, match=r"Unknown value column 'D7'.*'C2'"):
        bp.read(file, value=["A2", "D7"])
