"""Random plates in every layout, with and without each header: read right, or refused."""

import re
from itertools import combinations

import numpy as np
import pytest
from layouts import LAYOUTS, written

import binn_ppl as bp

SHAPES = [(2, 3), (3, 4), (4, 6), (6, 8), (8, 12), (3, 7), (1, 5)]


def growing_plate(draw):
    """Wells that are alike, unlike, or a series of doses. No reading is a whole number."""
    count, shape = draw.integers(6, 20), SHAPES[draw.integers(len(SHAPES))]
    graded = np.linspace(1, 0.4, np.prod(shape)).reshape(shape)
    rate = [np.ones(shape), draw.uniform(0.3, 1.2, shape), graded][draw.integers(3)]
    time = np.linspace(0, draw.uniform(6, 14), count)[:, None, None]
    living = 0.8 / (1 + 60 * np.exp(-rate * time))
    return (0.08 + living + draw.normal(0, draw.uniform(5e-4, 5e-3), living.shape)).round(5)


def kind(row):
    forms = (re.sub(r"^[A-H]?[\d.]+$|\d+", "0", str(cell)) for cell in row[:2])
    return tuple(forms), len(row) > 2


def without_headers(rows, readings):
    """Without each kind of line that holds no reading, each pair of kinds, and all of them."""
    holds = [any(cell in readings for cell in row) for row in rows]
    kinds = list(dict.fromkeys(kind(row) for row, on in zip(rows, holds, strict=True) if not on))
    for dropped in [*combinations(kinds, 1), *combinations(kinds[-4:], 2), kinds]:
        yield [row for row, on in zip(rows, holds, strict=True) if on or kind(row) not in dropped]


def without_names(rows, readings):
    """With the wells' names or the rows' letters emptied, and with their column cut away."""
    named = [bool(r and re.fullmatch(r"[A-H]\d*", str(r[0])) and r[-1] in readings) for r in rows]
    # In a long table they are no header: without them the wells are mixed, and a warning says so.
    named = [on and len(readings.intersection(r)) > 1 for r, on in zip(rows, named, strict=True)]
    if any(named):
        yield [["", *row[1:]] if on else row for row, on in zip(rows, named, strict=True)]
        yield [row[1:] if len(row) > 1 else row for row in rows]


def assert_is_right(data, values, options):
    """The names may be lost with their header. The curves and their times may not."""
    found = data.to_frame().pivot(index="time", columns="series", values="value")
    curves = values.reshape(len(values), -1).T.tolist()
    assert sorted(found.T.to_numpy().tolist()) == sorted(curves)
    step = 1 / 6 if data.source.time_unit == "h" or "interval" in options else None
    steps = np.diff(found.index)
    np.testing.assert_allclose(steps, step or steps[0], atol=1e-6)
    for name, curve in found.items():
        if match := re.fullmatch(r"([A-H])(\d+)", str(name)):
            assert curve.tolist() == values[:, ord(match[1]) - 65, int(match[2]) - 1].tolist()


def outcome(path, values, options):
    """True if it is read right, and False if it is refused with a remedy."""
    try:
        data = bp.read(path, **options)
        data = bp.read(path, time_unit="h", **options) if data.source.time_unit else data
    except bp.InputError as error:
        assert re.search(r"=|Check|Correct|Add|Mend|Head|Give|Put|Export|Fill", str(error))
        return False
    assert_is_right(data, values, options)
    return True


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.thorough) for k in (1, 5))]
)
@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)
def test_no_header_is_needed_or_its_loss_is_refused(layout, seed, tmp_path):
    draw = np.random.default_rng([seed, LAYOUTS.index(layout), 24])
    values = growing_plate(draw)
    rows, options = layout({"OD600": values})
    readings, style = set(values.ravel()), [("\t", "."), (",", "."), (";", ",")][draw.integers(3)]
    assert (
        outcome(written(tmp_path / "whole.txt", rows, *style), values, options)
        or len(values[0]) == 1
    )
    lacking = list(without_headers(rows, readings))
    for nameless in without_names(rows, readings):
        lacking += [nameless, *without_headers(nameless, readings)]
    for number, own in enumerate(lacking):
        path = written(tmp_path / f"{number}.txt", own, *style)
        for tried in ({}, {"interval": 1 / 6}):
            outcome(path, values, tried)
