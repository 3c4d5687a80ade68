"""Plate maps as labs draw and type them. Each must give every well its own label."""

import numpy as np
import pandas as pd
import pytest
from layouts import written

import binn_ppl as bp

LETTERS, COLUMNS = "ABCDEFGH", list(range(1, 13))
WELLS = [f"{letter}{column}" for letter in LETTERS for column in COLUMNS]
STRAINS = ["wt in 2% glc", "mut 3, 10 mM", "B", "A1 25", "none"]


def plate_of(names):
    values = np.outer([1, 2, 5, 7], 1 + np.arange(len(names)) ** 0.5)
    return pd.DataFrame(values, pd.Index(range(4), name="time"), names)


def rows_of(labels):
    return np.reshape([labels[well] for well in WELLS], (8, 12)).tolist()


def grid(labels, corner=""):
    return [
        [corner, *COLUMNS],
        *([x, *row] for x, row in zip(LETTERS, rows_of(labels), strict=True)),
    ]


def grid_among_notes(labels):
    rows = [["", *row, "", "see the lab book" * (k == 3)] for k, row in enumerate(grid(labels))]
    return [["Date", "2024-01-02"], ["By", "lab 2"], *rows, ["Purpose", "a trial"], ["A", "is air"]]


def grid_under_doses(labels):
    return [["", *(2**k for k in range(12))], *grid(labels)]


def grid_over_doses(labels):
    head, *body = grid(labels)
    return [head, ["mM", *(k / 2 for k in range(12))], *body]


def grid_without_numbers(labels):
    return grid(labels)[1:]


def grid_without_letters(labels):
    return [row[1:] for row in grid(labels)]


def grid_from_r(labels):
    return [COLUMNS, *grid(labels)[1:]]


def grid_on_its_side(labels):
    return list(zip(*grid(labels), strict=True))


def grid_with_numbered_rows(labels):
    return [[k or "", *row[1:]] for k, row in enumerate(grid(labels))]


def table(labels):
    return [["well", "label"], *labels.items()]


def table_without_a_header(labels):
    return list(labels.items())


def table_with_two_headers(labels):
    return [["", "Genotype"], ["well", "label"], ["", "as sequenced"], *labels.items()]


def table_among_notes(labels):
    rows = [
        [f"{well[0]}{well[1:]:0>2}", x, "", "bubble" * (well == "C3")] for well, x in labels.items()
    ]
    return [["Date", "2024-01-02"], ["User", "lab"], ["well", "label"], *rows, ["Checked", "yes"]]


def table_of_rows_and_columns(labels):
    by_column = sorted(labels, key=lambda well: int(well[1:]))
    return [["row", "column", "label"], *([well[0], well[1:], labels[well]] for well in by_column)]


MAPS = [grid, rows_of, *(x for name, x in list(globals().items()) if name.startswith("grid_"))]
MAPS += [x for name, x in list(globals().items()) if name.startswith("table")]


def as_saved(rows, draw, folder):
    """With any separator, case and line end; and perhaps a title, empty rows and trailing marks."""
    rows, separator = [list(row) for row in rows], str(draw.choice(list(",;\t|")))
    case = [str, str.lower, str.upper][draw.integers(3)]
    rows = [[case(x) if isinstance(x, str) else x for x in row] for row in rows]
    for _ in range(draw.integers(4)):
        rows.insert(draw.integers(len(rows)), [""] * draw.integers(13))
    rows = [["Plate 3, by the window"], []][: draw.integers(3)] + rows
    if draw.random() < 0.2:
        return written(folder / "map.xlsx", rows), case
    rows = [[*row, *[""] * draw.integers(2)] for row in rows]
    path = written(folder / "map.csv", rows, separator)
    path.write_bytes(path.read_bytes().replace(b"\n", [b"\n", b"\r\n", b"\r"][draw.integers(3)]))
    return path, case


def labels_in(data):
    (column,) = data.groups.values()
    return dict(zip(data.series, column.tolist(), strict=True))


@pytest.mark.parametrize("layout", MAPS, ids=lambda layout: layout.__name__)
def test_each_well_gets_its_label_however_the_map_is_saved(layout, tmp_path):
    for seed in range(8):
        draw = np.random.default_rng([seed, MAPS.index(layout)])
        labels = dict(zip(WELLS, draw.choice(STRAINS, 96).tolist(), strict=True))
        path, case = as_saved(layout(labels), draw, tmp_path)
        data = bp.read(plate_of(WELLS), plate_map=path)
        assert labels_in(data) == {well: case(x) for well, x in labels.items()}, seed
        assert [name.lower() for name in data.groups] == ["label"]


@pytest.mark.parametrize(
    ("across", "down"),
    [(range(100, 200, 10), range(1, 11)), (range(101, 200, 10), range(10)), [range(1, 11)] * 2],
)
@pytest.mark.parametrize("name", ["Well {}", "{}"])
def test_a_honeycomb_is_numbered_down_its_columns(across, down, name, tmp_path):
    rows = [["", *across]]
    rows += [[row, *(f"s{101 + 10 * j + k}" for j in range(10))] for k, row in enumerate(down)]
    for seed in range(4):
        path, case = as_saved(rows, np.random.default_rng(seed), tmp_path)
        data = bp.read(plate_of([name.format(k) for k in range(101, 201)]), plate_map=path)
        assert list(labels_in(data).values()) == [case(f"s{k}") for k in range(101, 201)]


def test_a_grid_of_some_wells_goes_by_its_letters_and_numbers(tmp_path):
    rows = [["strain", 2, 4, 11], ["B", "a", "b", "c"], ["G", "d", "", "e"]]
    data = bp.read(plate_of(WELLS), plate_map=written(tmp_path / "map.csv", rows, ","))
    assert labels_in(data) == {"B2": "a", "B4": "b", "B11": "c", "G2": "d", "G11": "e"}


@pytest.mark.parametrize("beside", [False, True])
def test_several_grids_are_several_labels(beside, tmp_path):
    strains = grid({well: f"s{well[0]}" for well in WELLS}, "strain")
    doses = grid({well: int(well[1:]) / 2 for well in WELLS}, "dose")
    rows = (
        [[*a, "", *b] for a, b in zip(strains, doses, strict=True)] if beside else strains + doses
    )
    data = bp.read(plate_of(WELLS), plate_map=written(tmp_path / "map.csv", rows, ";", ","))
    own = data.select(data.series == "C7")
    assert {name: x[0] for name, x in own.groups.items()} == {"strain": "sC", "dose": 3.5}


def test_a_map_may_list_other_animals_first_and_have_an_empty_column(tmp_path):
    rows = [["name", "arm", "remark"], ["ctrl", "x"], ["m1", "drug"], ["m2", "vehicle"]]
    data = bp.read(plate_of(["m1", "m2"]), plate_map=written(tmp_path / "map.csv", rows, ","))
    assert (list(data.groups), labels_in(data)) == (["arm"], {"m1": "drug", "m2": "vehicle"})


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([["well", "strain"], ["A1", "wt"], ["A01", "mut"]], "two different rows for 'A1'"),
        ([["tube", "strain"], ["x", "wt"], ["y", "mut"]], "names none of the series"),
        ([["wt"] * 10] * 6, "names none of the series"),
        ([], "names none of the series"),
    ],
)
def test_a_map_that_leaves_the_wells_in_doubt_is_refused(rows, cause, tmp_path):
    with pytest.raises(bp.InputError, match=cause):
        bp.read(plate_of(WELLS), plate_map=written(tmp_path / "map.csv", rows, ","))
