"""Files that are easy to misread, labels in odd spellings, calibrations and dilutions."""

import numpy as np
import pandas as pd
import pytest
from layouts import written

import binn_ppl as bp

DAYS = [3, 5, 7, 10, 14, 17]


def mouse(seed):
    return np.random.default_rng(seed).lognormal(4 + 0.18 * np.array(DAYS), 0.05).round(1).tolist()


def plate(count=8, shape=(8, 12)):
    curve = 0.1 + 0.8 / (1 + 50 * np.exp(-np.linspace(0, 8, count)))
    return np.random.default_rng(0).normal(curve[:, None, None], 0.002, (count, *shape)).round(4)


def read(tmp_path, rows, **options):
    return bp.read(written(tmp_path / "data.csv", rows, ","), **options)


@pytest.mark.parametrize("between", [[], [[]]])
def test_grids_with_no_names_are_a_plate_even_with_no_line_between(between, tmp_path):
    rows = [row for grid in plate().tolist() for row in [*grid, *between]]
    data = read(tmp_path, rows, interval=2)
    assert len(data.series_names) == 96
    assert data.value[data.series == "C7"].tolist() == plate()[:, 2, 6].tolist()
    assert data.time.max() == 14


def test_bare_numbers_are_read_the_way_that_they_are_smooth_or_refused(tmp_path):
    curves = plate(21, (1, 7))[:, 0]
    for rows in (curves, curves.T):
        data = read(tmp_path, rows.tolist(), interval=1)
        assert data.value[data.series == data.series_names[3]].tolist() == curves[:, 3].tolist()
    graded = (curves * np.linspace(1, 0.4, 7)).round(4).tolist()
    with pytest.raises(bp.InputError, match=r"layout='wide'.*layout='rows'"):
        read(tmp_path, graded, interval=1)
    assert len(read(tmp_path, graded, interval=1, layout="rows").series_names) == 21


@pytest.mark.parametrize("names", [["m1", "m2", "m3"], ["Ann", "Bea", "Cy"]])
def test_a_mouse_is_never_taken_for_the_times(names, tmp_path):
    rows = [[name, *mouse(k)] for k, name in enumerate(names)]
    with pytest.raises(bp.InputError, match="interval="):
        read(tmp_path, rows, layout="rows")
    assert read(tmp_path, rows, interval=3).series_names == names


def test_a_well_whose_first_reading_is_missing_is_no_header(tmp_path):
    rows = [["A1", "OVER", *mouse(0)[1:]], ["A2", *mouse(1)], ["A3", *mouse(2)]]
    assert read(tmp_path, rows, interval=1).series_names == ["A1", "A2", "A3"]


def test_a_corner_that_the_numbers_contradict_is_refused(tmp_path):
    curves = plate(9, (1, 6))[:, 0].T.tolist()
    rows = [["Time", *range(0, 18, 2)], *([k + 1, *own] for k, own in enumerate(curves))]
    with pytest.raises(bp.InputError, match="layout='rows'"):
        read(tmp_path, rows)
    assert read(tmp_path, rows, layout="rows").time.max() == 16


@pytest.mark.parametrize("under", [["", "", *["mm3"] * 6], ["", "", *["Mon", "Wed", "Fri"] * 2]])
def test_a_row_of_words_under_the_times_is_no_series(under, tmp_path):
    mice = [["ctl" if k < 2 else "drug", f"m{k}", *mouse(k)] for k in range(4)]
    data = read(tmp_path, [["Group", "Mouse", *DAYS], under, *mice], group="Group")
    assert data.roster == [("m0", "ctl"), ("m1", "ctl"), ("m2", "drug"), ("m3", "drug")]
    assert data.time[:6].tolist() == DAYS


@pytest.mark.parametrize(
    ("caption", "label", "tags"),
    [
        (lambda arm: ["Arm", arm, "", "", "2024-03-07", "2024-03-10"], "Arm", [311, 402]),
        (lambda arm: [arm], "group", [311, 402]),
        (lambda arm: [f"Group: {arm}"], "Group", [1, 1]),
    ],
)
def test_stacked_groups_keep_their_own_days_and_lose_their_means(caption, label, tags, tmp_path):
    rows = []
    for shift, (arm, tag) in enumerate(zip(["Control", "Treated"], tags, strict=True)):
        rows += [caption(arm), ["Tag", "Cage", *(day + shift for day in DAYS)]]
        rows += [[tag + k, 7, *mouse(tag + k)] for k in range(3)]
        rows += [["Group mean", "", *mouse(0)], ["n", "", *[3] * 6], []]
    table = read(tmp_path, rows, group=label).to_frame()
    assert table.groupby(label)["series"].nunique().to_dict() == {"Control": 3, "Treated": 3}
    assert table.groupby(label)["time"].min().tolist() == [3, 4]
    assert table["value"][-6:].tolist() == mouse(tags[1] + 2)


def test_the_same_mice_under_two_captions_are_two_channels(tmp_path):
    rows = []
    for name in ("Volume", "Weight"):
        rows += [[name], ["Mouse", *DAYS], *([f"m{k}", *mouse(k)] for k in range(3)), []]
    with pytest.raises(bp.InputError, match="channel='Volume'"):
        read(tmp_path, rows)


def long_table(labels, name="dose"):
    rows = [(x, k, t, 1.5**t + k) for k, x in enumerate(labels) for t in range(4)]
    return pd.DataFrame(rows, columns=[name, "well", "time", "OD"]).astype({"well": str})


def test_labels_that_are_numbers_in_any_spelling_are_numbers():
    spelt = ["0.0E+00", "1.0E-01", ".1", "+3", "10^1", "3x10\u207b\u00b2", "1,000"]
    data = bp.read(long_table(spelt), group="dose", series="well")
    assert [dose for _, dose in data.roster] == [0, 0.1, 0.1, 3, 10, 0.03, 1000]
    assert len(bp.read(long_table(spelt), where={"dose": 0.1}, series="well")) == 8
    for codes in (["007", "008"], ["1.1", "1.9", "1.10"]):
        data = bp.read(long_table(codes, "strain"), group="strain", series="well")
        assert [strain for _, strain in data.roster] == codes


@pytest.mark.parametrize(("column", "typo"), [("strain", "Wild type"), ("strain", "wildtype")])
def test_a_label_typed_in_two_ways_within_a_series_names_its_row(column, typo):
    table = long_table(["wild type", "mutant"], "strain")
    table.loc[2, column] = typo
    for dropped in ([], ["well"]):
        with pytest.raises(bp.InputError, match=f"Line 4.*'{typo}'.*'wild type'"):
            bp.read(table.drop(columns=dropped), group="strain")
    assert len(bp.read(long_table(["r", "R"], "strain"), group="strain").roster) == 2


SIZES = np.array([0, 0.1, 0.3, 0.6, 1, 1.5, 2, 3, 4])


def saturating(size):
    return size / (1 + size / 2.5)


@pytest.mark.parametrize(
    ("background", "blank"), [(0.09, None), (0.09, "H1"), (0, 0.09), (0, "H1")]
)
def test_a_calibration_gives_the_true_sizes_with_or_without_its_blank(background, blank, tmp_path):
    time = np.arange(15.0)
    truth = bp.laws.Logistic(0.6, 3).solution(time, 0.02)
    table = pd.DataFrame({"time": time, "A1": 0.09 + saturating(truth), "H1": 0.09})
    standards = pd.DataFrame({"true size": SIZES, "reading": background + saturating(SIZES)})
    standards.to_csv(tmp_path / "standards.csv", index=False)
    for given in (standards, tmp_path / "standards.csv", standards.to_numpy()[:, ::-1]):
        data = bp.read(table, calibration=given, blank=blank)
        np.testing.assert_allclose(data.value[data.series == "A1"], truth, rtol=0.015)


def test_a_calibration_is_not_stretched_or_turned():
    table = pd.DataFrame({"time": [0, 1, 2], "OD": [0.1, 0.5, 1.4]})
    data = bp.read(table, calibration={0.0: 0, 0.5: 0.6, 1.0: 2})
    assert (data.value[-1], data.censored.tolist()) == (2, [0, 0, 1])
    with pytest.raises(bp.InputError, match="size 3 reads no higher than size 2"):
        bp.read(table, calibration=[(0.1, 0), (1.2, 2), (1.1, 3)])
    with pytest.raises(bp.InputError, match="two columns"):
        bp.read(table, calibration=[1, 2, 3])


@pytest.mark.parametrize("spelt", [str, lambda x: f"{1 / x:.0e}", lambda x: f"1:{x}"])
def test_colonies_are_multiplied_by_their_dilution_and_never_silently_not(spelt):
    factors, colonies = [100, 100, 1000, 10000, 10000, 100000], [0, 210, 80, 35, 160, 50]
    table = pd.DataFrame({"time": range(6), "Dilution": map(spelt, factors), "CFU": colonies})
    data = bp.read(table, dilution="dilution")
    np.testing.assert_allclose(data.value, np.maximum(colonies, 1) * np.array(factors))
    assert data.censored.tolist() == [-1, 0, 0, 0, 0, 0]
    with pytest.raises(bp.InputError, match="dilution='Dilution'"):
        bp.read(table, value="CFU")
    assert bp.read(table, dilution=False).value.tolist() == colonies
    assert bp.read(table.assign(CFU=data.value)).value.max() == pytest.approx(5e6)


@pytest.mark.parametrize("digits", [2, 15])
@pytest.mark.parametrize("order", ["beside", "last", "rows"])
def test_means_and_sds_under_any_name_are_no_series(order, digits):
    draw, time, columns = np.random.default_rng(0), np.arange(12.0), {}
    for strain in ("wt", "21"):
        wells = np.round(np.exp(time / 3) * draw.normal(1, 0.1, (3, 12)), 2)
        columns |= {f"{strain}-{k + 1}": well for k, well in enumerate(wells)}
        columns |= {strain: wells.mean(0), f"{strain} spread": wells.std(0, ddof=1)}
    table = pd.DataFrame(columns, pd.Index(time, name="time")).round(digits)
    wells = [name for name in table if "-" in name]
    table = table[sorted(table, key=lambda x: x not in wells)] if order == "last" else table
    table = table.T.rename_axis("time") if order == "rows" else table
    assert bp.read(table).series_names == wells


def test_like_sterile_wells_are_not_taken_for_means():
    values = np.random.default_rng(0).normal(0.09, 0.0004, (6, 60)).round(3)
    table = pd.DataFrame(values, pd.Index(range(6), name="time")).add_prefix("Well ")
    assert len(bp.read(table).series_names) == 60


@pytest.mark.parametrize(
    ("heading", "ticks"), [("UNIX Timestamp", 1), ("epoch", 1000), ("t (s)", 1)]
)
def test_times_since_1970_count_from_the_first_reading(heading, ticks):
    times = ticks * (1_700_000_000 + 900 * np.arange(4))
    data = bp.read(pd.DataFrame({heading: times, "A1": [0.1, 0.2, 0.4, 0.7]}))
    assert (data.time.tolist(), data.source.time_unit) == ([0, 0.25, 0.5, 0.75], "h")


def test_a_logger_with_no_headings_is_offered_its_curve_first(tmp_path):
    draw, count = np.random.default_rng(0), np.arange(40)
    size = bp.laws.Logistic(0.3, 1).solution(count, 0.02) + draw.normal(0, 0.003, 40)
    columns = [600 * count + 0.2, 0 * count + 37, draw.random(40), count + 1, size]
    np.savetxt(path := tmp_path / "log.csv", np.transpose(columns), "%.4f", ",")
    with pytest.raises(bp.InputError, match=r"Give time='column 1'(; and| with) value='column 5'"):
        bp.read(path)


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        (
            "a.xls",
            '<?xml version="1.0"?>\n<a xmlns="urn:schemas-microsoft-com:office:spreadsheet">',
            "XML format of 2003.*save it as .xlsx",
        ),
        ("a.xls", "<html><table><tr><td>1</td></tr></table>", "HTML"),
        ("a.txt", '[{"time": 0, "od": 0.1}]', "JSON"),
        ("a.csv", "%PDF-1.4", "PDF"),
        ("a.xpt", "anything", "Gen5"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_format_that_is_not_read_is_named(name, content, named, encoding, tmp_path):
    (tmp_path / name).write_text(content, encoding)
    with pytest.raises(bp.InputError, match=named):
        bp.read(tmp_path / name)


def test_too_many_rows_are_refused_before_they_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("binn_ppl.data.limits.POINTS", 3)
    (path := tmp_path / "long.csv").write_text("time,od\n0,1\n1,2\n\n2,4\n")
    assert len(bp.read(path)) == 3
    path.write_text(path.read_text() + "3,7\n")
    monkeypatch.setattr("binn_ppl.reading.cells.clean", None)
    for source in (path, pd.read_csv(path)):
        with pytest.raises(bp.InputError, match="Too many rows: 4"):
            bp.read(source)


@pytest.mark.parametrize("turned", [False, True])
def test_too_many_points_are_foreseen_from_the_first_rows(turned, monkeypatch):
    monkeypatch.setattr("binn_ppl.data.limits.POINTS", 4000)
    values = np.random.default_rng(0).normal(np.linspace(0.1, 1, 401), 0.01, (10, 401)).T
    table = pd.DataFrame(values, pd.Index(range(401), name="time")).add_prefix("m")
    whole, less = (x.T.rename_axis("time") if turned else x for x in (table, table[:400]))
    assert len(bp.read(less)) == 4000
    with pytest.raises(bp.InputError, match=r"Too many points: 4,010.*Keep only"):
        bp.read(whole)
