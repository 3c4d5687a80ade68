"""Blanks that grew or were never read, and standards that had theirs subtracted."""

import numpy as np
import pandas as pd
import pytest
from cultures import HOURS, grown, table_of

import binn_ppl as bp

STERILE = 0 * HOURS
SIZES = np.array([0, 0.25, 0.5, 1, 2, 3, 4])


def saturating(size):
    return size / (1 + size / 2.5)


STANDARDS = pd.DataFrame({"reading": saturating(SIZES), "true size": SIZES})


@pytest.mark.parametrize("contaminant", [grown(lag=14), grown(inoculum=1e-4, size=0.08)])
def test_a_blank_that_grows_is_left_out_and_named(contaminant):
    table = table_of({"A1": grown(), "H1": STERILE, "H2": STERILE, "H3": contaminant})
    data = bp.read(table, blank=["H1", "H2", "H3"])
    np.testing.assert_array_equal(
        data.value, bp.read(table.drop(columns="H3"), blank=["H1", "H2"]).value
    )
    assert any("'H3' grows" in note for note in data.notes)


def test_nothing_is_subtracted_if_the_only_blank_grows():
    table = table_of({"A1": grown(), "H1": grown(lag=14)})
    data = bp.read(table, blank="H1")
    np.testing.assert_array_equal(data.value, table["A1"])
    assert any("'H1' grows" in note for note in data.notes)


def test_blanks_that_drift_alike_or_have_a_bubble_are_all_subtracted():
    drift = 0.05 * HOURS / 24
    table = table_of({"A1": grown() + drift, "H1": drift, "H2": 1.2 * drift + 0.3 * (HOURS == 9)})
    expected = table["A1"] - table[["H1", "H2"]].mean(axis=1)
    np.testing.assert_allclose(bp.read(table, blank=["H1", "H2"]).value, expected)


@pytest.mark.parametrize(("blank", "less"), [(None, 0), ("Blank", 0), (["Blank", "H1"], 0.09)])
def test_a_blank_of_zeros_was_not_read(blank, less):
    table = pd.DataFrame({"time": HOURS, "Blank": 0.0, "A1": 0.09 + grown(), "H1": 0.09})
    data = bp.read(table, blank=blank)
    assert data.series_names == ["A1", "H1"][: 1 if less else 2]
    np.testing.assert_allclose(data.value[data.series == "A1"], table["A1"] - less)
    assert any("'Blank' (a blank that is all zeros" in note for note in data.notes)


def test_no_note_advises_subtracting_a_blank():
    notes = " ".join(bp.read(table_of({"A1": grown(), "blank": STERILE})).notes)
    assert "'blank' may be blank" in notes and "blank=" not in notes


def test_sterile_wells_tell_what_standards_without_their_blank_lack():
    truth = grown(size=3)
    table = pd.DataFrame({"time": HOURS, "A1": 0.09 + saturating(truth), "H1": 0.09})
    data = bp.read(table, calibration=STANDARDS)
    np.testing.assert_allclose(data.value[data.series == "A1"], truth, rtol=0.02)


@pytest.mark.parametrize(("medium", "inoculum"), [(0.09, 0.005), (0, 0.1)])
def test_without_them_a_first_reading_that_may_be_medium_or_cells_is_asked_about(medium, inoculum):
    truth = grown(inoculum=inoculum, size=3)
    table = pd.DataFrame({"time": HOURS, "A1": medium + saturating(truth)})
    with pytest.raises(bp.InputError, match="standards had their blank subtracted"):
        bp.read(table, calibration=STANDARDS)
    np.testing.assert_allclose(
        bp.read(table, calibration=STANDARDS, blank=medium).value, truth, 0.02
    )


def test_readings_that_start_near_zero_need_no_blank():
    truth = grown(inoculum=0.005, size=3)
    table = pd.DataFrame({"time": HOURS, "A1": saturating(truth)})
    np.testing.assert_allclose(bp.read(table, calibration=STANDARDS).value, truth, rtol=0.02)
