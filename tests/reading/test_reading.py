import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import binn_ppl as bp
from binn_ppl.data import limits

WIDE = "time,a,b\n0,1.5,4\n1,2.5,5\n2,3.5,6\n"
EXPECTED = {"a": [(0, 1.5), (1, 2.5), (2, 3.5)], "b": [(0, 4), (1, 5), (2, 6)]}
LONG_ROWS = [(name, t, v) for name, points in EXPECTED.items() for t, v in points]


def long(header, line):
    return "\n".join(
        [
            header,
            *(line.format(n=n, s=s, t=t, v=v, w=v * 1.1) for n, (s, t, v) in enumerate(LONG_ROWS)),
        ]
    )


@pytest.fixture
def read(tmp_path):
    def from_text(text, saved_as="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(saved_as))
        return bp.read(tmp_path / "table.csv", **options)

    return from_text


def curves(data):
    frame = data.to_frame().round(9).sort_values("time")
    return {
        name: list(zip(rows["time"], rows["value"], strict=True))
        for name, rows in frame.groupby("series")
    }


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        "Growth assay\nWavelength,600\nTime,1:29:17 PM\n\n" + WIDE + "\nEnd of run,12 March\n",
        WIDE.replace("\n", "\r\n,,\r\n"),
        WIDE + "Mean,2.5,5\n",
        "sep=;\n" + WIDE.replace(",", ";").replace(".", ","),
        WIDE.replace(",", "   "),
        "# exported 2024, version 3\n" + WIDE.replace("\n1", "\n# paused, 2, 3\n1"),
        "time,a,b\nh,OD,OD\n0,1.5,4\n1,2.5,5\n2,3.5,6",
        ",WT,\ntime,a,b\n0,1.5,4\n1,2.5,5\n2,3.5,6",
        ",Time,T° 600,a,b\n,0:00:00,28,1.5,4\n,1:00:00,28.1,2.5,5\n,2:00:00,28,3.5,6\n,0:00:00,,,",
        "n,time,Temp. [°C],a,b,mean\n1,0,30,1.5,4,2\n2,1,30,2.5,5,3\n3,2,30,3.5,6,4\n4,3,30,,,",
        '"time" "a" "b"\n"1" 0 1.5 4\n"2" 1 2.5 5\n"3" 2 3.5 6',
        "Well\tRaw\n\t0s\t3600s\t7200s\t\na\t1.5\t2.5\t3.5\t\nb\t4\t5\t6\t\nDate: today",
        "Cycle Nr.,1,2,3\nTime [h],0,1,2\nTemp. [°C],30,30,30\na,1.5,2.5,3.5\nb,4,5,6",
        "mouse,Day 0,Day 1,Day 2\na,1.5,2.5,3.5\nb,4,5,6",
        "well,strain,0,1,2\na,x,1.5,2.5,3.5\nb,x,4,5,6",
        long("well,time,OD", "{s},{t},{v}"),
        long("rownames,Plot,Year,Time,weight", "{n},{s},1988,{t},{v}"),
        long("mouse;day;weight", "{s};{t};{v} mg"),
        long("id,date,cover", "{s},2024-03-1{t},{v}%"),
        long("id,date,size", "{s},2024031{t},{v}"),
        long("id,date,size", "{s},4535{t},{v}"),
        long("id,date,size", "{s},2{t}/03/2024,{v}"),
        long("id,date,size", '{s},"Mar 2{t}, 2024",{v}'),
        long("id,time,size", "{s},{t}h 0min,{v}"),
    ],
)
def test_layouts(read, text):
    assert curves(read(text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        (long("well,time,OD,GFP", "{s},{t},{v},{w}"), "value=", {"value": "od"}),
        (WIDE.replace("time", "x"), "time=", {"time": "x"}),
        (long("id,time,Date,size", "{s},{t},2024-01-01,{v}"), "time=", {"time": "time"}),
        (WIDE + "\nGFP\n" + WIDE.replace("5", "9"), "block=", {"block": 1}),
        (",0s,1h,2h\na,1.5,2.5,3.5\nb,4,5,6\n,0s,1h,2h\na,9,9,9\nb,9,9,9", "block=", {"block": 1}),
        (long("id,date,size", "{s},0{t}:00,{v}"), "time_format=", {"time_format": "h:mm"}),
        (
            "date,a,b\n1/2/2024,1.5,4\n2/2/2024,2.5,5\n3/2/2024,3.5,6",
            "day or the month",
            {"time_format": "%d/%m/%Y"},
        ),
        (WIDE + "3,0.0l,0.0l", "Line 5, 'a'.*missing=", {"missing": "0.0l"}),
        (WIDE.replace("a,b", "weight,length"), "value=", None),
        (WIDE.replace(".", ","), "Line 2 has 4 cells", None),
        (WIDE.replace("2.5", '"2,5"'), "two decimal marks", None),
        (WIDE.replace("2.5", "inf"), "not a finite number", None),
        (WIDE.replace("\n0,", "\nabout 0,"), "Line 2, 'time'", None),
        (WIDE.replace(",", " ").replace("2.5", ""), "Line 3 has 2 cells", None),
        ("time\tcells\n0\t1,200\n1\t2,400\n2\t4,800", "decimal=", None),
        ("", "no table", None),
        ("time,a\n", "no table", None),
    ],
)
def test_doubt_is_an_error_that_names_the_remedy(read, text, message, remedy):
    with pytest.raises(bp.InputError, match=message):
        read(text)
    if remedy:
        assert curves(read(text, **remedy)) == EXPECTED


def test_a_series_may_be_named_like_a_statistic(read):
    data = read(
        long("mouse,day,weight", "{s},{t},{v}").replace("\na,", "\nMax,") + "\nTotal,6,22.5"
    )
    assert curves(data) == {"Max": EXPECTED["a"], "b": EXPECTED["b"]}


def test_interleaved_animals_on_their_own_days_are_told_apart(read):
    data = read("id,day,y\n7,0,1.5\n8,1,4\n7,2,2.5\n8,3,5\n7,4,3.5\n8,5,6")
    assert curves(data) == {7: [(0, 1.5), (2, 2.5), (4, 3.5)], 8: [(1, 4), (3, 5), (5, 6)]}


def test_numbers_can_name_columns(read):
    data = read(WIDE.replace("a,b", "1,2"))
    assert curves(data) == {1: EXPECTED["a"], 2: EXPECTED["b"]}


def test_a_condition_in_degrees_is_still_a_series(read):
    assert read(WIDE.replace("a,b", "WT 30°C,WT 37°C"), "cp1252").series_names == [
        "WT 30°C",
        "WT 37°C",
    ]


def test_an_unknown_code_page_keeps_the_numbers_and_is_asked_for(read):
    text = WIDE.replace("a,b", "Клетки,Контроль")
    guessed = read(text, "cp1251")
    assert list(curves(guessed).values()) == list(EXPECTED.values())
    assert "give encoding=" in guessed.notes[0]
    assert read(text, "cp1251", encoding="cp1251").series_names == ["Клетки", "Контроль"]


def test_notes_say_what_was_taken_and_left(read):
    notes = " ".join(read("Time (min),Temp,a,b\n0,30,1,OVER\n1,30,2,\n2,30,3,5\n,30,1,1").notes)
    for said in (
        "'Time (min)', in min",
        "2 series",
        "'Temp' (a temperature)",
        "1 'OVER', 1 empty",
        "lines '5' (no time)",
    ):
        assert said in notes


def test_times_of_day_run_past_midnight(read):
    assert read("time,a\n22:30:00,1\n23:30:00,2\n0:30:00,4\n1:30:00,8").time.tolist() == [
        22.5,
        23.5,
        24.5,
        25.5,
    ]


def test_time_units_convert_and_windows_apply(read):
    data = read(WIDE.replace("time", "time [min]"), time_unit="s", min_time=60)
    assert (sorted(set(data.time)), data.source.time_unit) == ([60, 120], "s")


def test_until_peak_keeps_the_rise(read):
    values = [1, 2, 4, 7, 8, 9, 9, 9, 6, 4, 2, 1]
    data = read("time,a\n" + "\n".join(f"{t},{v}" for t, v in enumerate(values)), until_peak=True)
    assert data.value.tolist() == values[:8]


def test_blanks_are_subtracted_only_on_request(read):
    assert curves(read(WIDE, blank=1))["b"] == [(0, 3), (1, 4), (2, 5)]
    assert curves(read(WIDE, blank="a")) == {"b": [(0, 2.5), (1, 2.5), (2, 2.5)]}
    with pytest.raises(bp.InputError, match="Unknown blank series 'c'"):
        read(WIDE, blank="c")


def test_numeric_labels_name_series_groups_and_filters(read):
    rows = [f"{c}\t{r}\t{t}\t{c + r + t / 7}" for c in (0, 0.5) for r in (1, 2) for t in range(3)]
    text = "\n".join(["conc\treplicate\ttime\tvalue", *rows])
    assert len(read(text).series_names) == 4
    assert set(read(text, group="conc").groups["conc"]) == {0, 0.5}
    assert read(text, where={"conc": "0.50"}).value.min() == 1.5


@pytest.mark.parametrize(
    "plate_map", ["well,strain\nA01,wt\nB02,mut\n", "strain,1,2\nA,wt,\nB,,mut\n"]
)
def test_a_plate_map_gives_the_groups(read, tmp_path, plate_map):
    (tmp_path / "map.csv").write_text(plate_map)
    data = read("time,A1,B2,C3\n0,1,2,3\n1,2,3,4\n2,5,5,5", plate_map=tmp_path / "map.csv")
    assert set(zip(data.series, data.groups["strain"], strict=True)) == {
        ("A1", "wt"),
        ("B2", "mut"),
    }
    assert "'C3' (not on the plate map)" in " ".join(data.notes)


def test_dataframes_keep_their_index_and_types():
    frame = pd.DataFrame({"a": [1.5, 2.5, 3.5], "b": [4, 5, 6]})
    assert curves(bp.read(frame.set_axis(pd.Index([0, 1, 2], name="time")))) == EXPECTED
    assert curves(bp.read(frame.assign(elapsed=pd.to_timedelta([0, 1, 2], unit="h")))) == EXPECTED
    assert (
        curves(bp.read(frame.set_axis(pd.date_range("2024-01-01", periods=3, freq="h", tz="UTC"))))
        == EXPECTED
    )


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    times = [datetime.time(23), datetime.timedelta(hours=24), datetime.datetime(1900, 1, 1, 1)]
    rows = [["Time", "a"], *zip(times, [1, 2, 3], strict=True)]
    assert bp.read(save_workbook(tmp_path / "one.xlsx", od=rows)).time.tolist() == [23, 24, 25]
    two = save_workbook(tmp_path / "two.xlsx", od=rows, gfp=rows)
    with pytest.raises(bp.InputError, match=r"'od', 'gfp'.*sheet="):
        bp.read(two)
    assert len(bp.read(two, sheet="gfp")) == 3
    two.write_bytes(two.read_bytes()[:500])
    with pytest.raises(bp.InputError, match="damaged"):
        bp.read(two)


def test_limits_refuse_before_reading(tmp_path, read, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(bp.InputError, match="bytes in the file"):
        bp.read(tmp_path / "big.csv")
    monkeypatch.setattr(limits, "UNPACKED_WORKBOOK_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("sheet.xml", " " * 10_001)
    with pytest.raises(bp.InputError, match="unpacked workbook"):
        bp.read(tmp_path / "big.xlsx")
    monkeypatch.setattr(limits, "POINTS", 5)
    with pytest.raises(bp.InputError, match="Too many points"):
        read(WIDE)


TIME_SPELLINGS = [
    lambda minutes: minutes / 60,
    lambda minutes: f"{60 * minutes}s",
    lambda minutes: f"{minutes // 60}:{minutes % 60:02}:00",
    lambda minutes: str(datetime.datetime(2024, 2, 28, 20) + datetime.timedelta(minutes=minutes)),
]


@pytest.mark.parametrize("seed", range(150))
def test_generated_tables_round_trip(seed, tmp_path):
    generator = np.random.default_rng(seed)

    def pick(options):
        return options[generator.integers(len(options))]

    names = list(
        generator.choice(
            ["A1", "B12", "Müller", "wt, old", "x;y", "clone 7", "$5"], pick([2, 3, 5]), False
        )
    )
    minutes = [0, *np.cumsum(15 * generator.integers(1, 30, pick([4, 9, 20]))).tolist()]
    values = (generator.normal(1, 0.6, (len(names), len(minutes))) * pick([0.1, 1, 5000])).round(4)
    values[generator.random(values.shape) < 0.1] = np.nan
    times, marker = list(map(pick(TIME_SPELLINGS), minutes)), pick(["", "OVER", "NA", "#N/A"])
    cells = [[marker if np.isnan(v) else float(v) for v in row] for row in values]
    rows = pick(
        [
            [["Time", *names], *map(list, zip(times, *cells, strict=True))],
            [
                ["Well", "Time", "OD"],
                *(
                    [n, t, v]
                    for n, row in zip(names, cells, strict=True)
                    for t, v in zip(times, row, strict=True)
                ),
            ],
            [["Time", *times], *([name, *row] for name, row in zip(names, cells, strict=True))],
        ]
    )
    rows.insert(generator.integers(1, len(rows)), [])
    rows = (
        pick([[], [["Plate 3"], []], [["Gain", 50], ["User", "lab 2"], []]])
        + rows
        + pick([[], [[], ["End of run"]]])
    )
    if seed % 5 == 0:
        path = save_workbook(tmp_path / "table.xlsx", data=rows)
    else:
        separator, decimal = pick([",", ";", "\t", "|"]), pick(".,")

        def spelt(cell):
            text = f"{cell:.4f}".replace(".", decimal) if isinstance(cell, float) else str(cell)
            return f'"{text}"' if separator in text else text

        text = pick(["\n", "\r\n", "\r"]).join(separator.join(map(spelt, row)) for row in rows)
        path = tmp_path / "table.txt"
        path.write_bytes(text.encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])))
    expected = bp.GrowthData(
        np.tile(minutes, len(names)) / 60, values.ravel(), np.repeat(names, len(minutes))
    )
    assert curves(bp.read(path)) == curves(expected)


@pytest.mark.parametrize("option", [{"blank": True}, {"blank": np.False_}, {"min_time": True}])
def test_true_is_not_the_number_one(option):
    with pytest.raises(bp.InputError, match=next(iter(option))):
        bp.read(pd.DataFrame({"time": [0, 1, 2], "value": [2.0, 3.0, 5.0]}), **option)
