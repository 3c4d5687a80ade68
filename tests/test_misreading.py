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
