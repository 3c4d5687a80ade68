"""A plate as one experiment: its medium, its lags and its inocula."""

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, quietly
from cultures import HOURS, grown, holds, read_out, table_of

import binn_ppl as bp
from binn_ppl.cli import main
from binn_ppl.models.culture import terms

STERILE = 0 * HOURS
WELLS = {
    "A1": grown(inoculum=0.001),
    "A2": grown(0.6, 0.05, lag=1),
    "A3": grown(0.6, 0.05, lag=6),
    "H1": STERILE,
    "H2": STERILE,
}


def media(table, **options):
    return quietly(bp.fit_groups, bp.read(table, **options), each=True, draws=100)


@pytest.fixture(scope="module")
def fits():
    return quietly(bp.fit_groups, bp.read(table_of(WELLS)), each=True)


def test_dense_wells_that_lag_get_their_rate_and_their_lag(fits):
    for well, lag in {"A2": 1, "A3": 6}.items():
        assert holds(fits[well], "max_growth_rate", 0.57, 0.04)
        assert holds(fits[well], "lag_time", lag, 0.2)
        assert holds(fits[well], "baseline", 0.09, 0.004, widest=0.04)
        assert "started dense" in fits[well].summary().at["max_growth_rate", "note"]
    assert holds(fits["A1"], "max_growth_rate", 0.8, 0.07, widest=0.7)
    assert fits["A1"].summary().at["max_growth_rate", "note"] == ""


def test_a_clear_plateau_is_narrow_on_both_sides(fits):
    ends = fits["A1"].summary().loc["carrying_capacity", ["lower", "upper"]]
    assert ends.tolist() == pytest.approx([1.09, 1.09], abs=0.01)


def test_the_table_and_the_report_show_what_the_wells_share(fits, tmp_path):
    (row,) = fits.shared().itertuples()
    assert row.background_lower < 0.09 < row.background_upper < row.background_lower + 0.01
    assert (row.wells, row.sterile_wells) == (5, "H1 H2")
    assert row.alpha == pytest.approx(1, abs=row.alpha_sd)
    fits.report(tmp_path / "report.html")
    assert "What the wells share" in (tmp_path / "report.html").read_text()


def test_a_well_keeps_what_it_knew_of_its_plate(fits, tmp_path):
    fits["A3"].save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.data.source == fits["A3"].data.source
    assert loaded.summary(level=0.9).equals(fits["A3"].summary(level=0.9))
    assert bp.fit(loaded.data).summary().equals(fits["A3"].summary())


def test_the_order_of_the_wells_changes_nothing(fits):
    turned = quietly(
        bp.fit_groups, bp.read(table_of(WELLS)[["time", *list(WELLS)[::-1]]]), each=True
    )
    assert turned.summary()[::-1].reset_index(drop=True).equals(fits.summary())


def test_faint_wells_show_the_background_where_none_is_sterile():
    wells = {f"A{k + 1}": grown(1.5, 0.06 / 10**k, lag=1) for k in range(4)}
    assert media(table_of(wells)).shared()["background"].item() == pytest.approx(0.09, abs=0.002)


@pytest.mark.parametrize("odd", ["A1", "H2"])
def test_one_odd_well_does_not_move_the_rest(odd):
    found = media(table_of(WELLS | {"H3": STERILE}, {odd: 0.4}))
    assert found.shared()["background"].item() == pytest.approx(0.09, abs=0.002)
    assert holds(found["A3"], "max_growth_rate", 0.57, 0.04)


def test_wells_with_another_medium_have_another_background():
    wells = {f"{row}{k}": x for row in "AB" for k, x in enumerate([grown(), grown(), STERILE], 1)}
    table = table_of(wells, {name: 0.12 for name in wells if name[0] == "B"})
    found = media(table, plate_map={name: name[0] for name in wells}).shared()
    assert found["sterile_wells"].tolist() == ["A3", "B3"]
    assert found["background"].tolist() == pytest.approx([0.09, 0.12], abs=0.002)


def test_a_coloured_drug_widens_the_interval_and_moves_no_other_well():
    wells = {name: grown(inoculum=0.002) for name in ("A1", "A2", "A3", "B1", "B2")}
    table = table_of(wells | {"H1": STERILE}, {"B1": 0.15, "B2": 0.15})
    found = media(table, plate_map={name: name[0] for name in table.columns[1:]})
    assert holds(found["A1"], "baseline", 0.09, 0.005)
    # Colour and cells that wait read alike, so only a label can tell which it is.
    assert holds(found["B1"], "max_growth_rate", 0.8, np.inf)
    labels = pd.DataFrame({"well": table.columns[1:], "medium": list("aaabba")})
    assert holds(media(table, plate_map=labels)["B1"], "baseline", 0.15, 0.01, widest=0.1)


def test_each_plate_has_its_own_background():
    plates = [table_of(WELLS, dict.fromkeys(WELLS, level)) for level in (0.09, 0.095)]
    assert media(plates).shared()["background"].tolist() == pytest.approx([0.09, 0.095], abs=0.002)


def test_volumes_that_start_from_their_own_size_have_no_background():
    volumes = {f"m{k}": grown(0.3, 100, size=3000 + 300 * k) for k in range(4)}
    found = media(table_of(volumes, dict.fromkeys(volumes, 0.0)))
    assert holds(found["m0"], "baseline", 0, 5) and holds(
        found["m0"], "max_growth_rate", 0.29, 0.015
    )


def test_counts_have_no_background_even_beside_a_sterile_well():
    noise = np.random.default_rng(0).lognormal(0, 0.1, (2, 97))
    counts = dict(zip("AB", grown(1.2, 1e3, lag=3, size=1e9) * noise, strict=True))
    found = media(pd.DataFrame({"time": HOURS, "C": STERILE} | counts))
    assert holds(found["A"], "baseline", 0, 200) and holds(found["A"], "lag_time", 3, 0.4)


def test_readings_with_no_noise_at_all_show_their_background():
    table = pd.DataFrame({"time": HOURS, "A1": grown(), "H1": STERILE, "H2": STERILE})
    assert media(table).summary().at[0, "baseline"] == pytest.approx(0, abs=1e-4)


def test_sterile_wells_that_drift_do_not_grow_though_they_were_blanked():
    wells = {"A1": grown(), "E1": 0.025 * HOURS / 24, "E2": grown(0.06)}
    status = media(table_of(wells, dict.fromkeys(wells, 0.0))).summary()["status"]
    assert status.tolist()[:2] == ["ok", "no growth"]


def test_the_lag_is_the_time_that_its_factor_costs():
    coefficients = np.zeros(terms.COEFFICIENTS)
    coefficients[[terms.LAG, terms.SHARPNESS]] = 2.0, 0.5
    assert 20 - terms.clock(coefficients, 20.0) == pytest.approx(2, abs=1e-4)
    assert terms.clock(coefficients, 0.0) == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_the_model_has_a_lag_only_on_request():
    data = bp.GrowthData(HOURS, read_out(WELLS["A3"]))
    inputs = [bp.model_args(data, baseline=0.09, lag=x)[0] for x in ("auto", "learned")]
    assert [x.well.priors.coefficients.scale[terms.LAG] for x in inputs] == [0, 1]


def test_a_lone_curve_allows_for_cells_that_wait_in_its_background():
    waited = np.log(np.exp(0.8 * (HOURS - 3)) + 1 - np.exp(-0.8 * 3)) / 0.8
    living = grown(inoculum=0.04, time=waited)
    rate = bp.fit(bp.GrowthData(HOURS, read_out(living))).summary().loc["max_growth_rate"]
    assert rate["lower"] < np.gradient(np.log(living), HOURS).max() < rate["upper"] < 1


@pytest.mark.slow
def test_counts_have_a_lag_and_no_baseline():
    counts = grown(1.2, 1e3, lag=3, size=1e9)[::3] * np.random.default_rng(0).lognormal(0, 0.1, 33)
    fit = quiet_fit(bp.GrowthData(HOURS[::3], counts))
    assert holds(fit, "max_growth_rate", 1.2, 0.06) and holds(fit, "lag_time", 3, 0.4)
    assert holds(fit, "baseline", 0, 200)
    np.testing.assert_allclose(
        fit.simulate(HOURS)["estimate"], fit.trajectory(HOURS)["estimate"], rtol=0.08
    )


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.xfail(strict=True, reason="The band and the rate are far too wide.")
def test_replicates_from_very_different_inocula_have_a_band_within_their_data():
    wells = {f"A{k + 1}": grown(1.2, 0.06 / 10 ** (k // 2)) for k in range(6)}
    fit = quiet_fit(bp.read(table_of(wells)))
    band = fit.trajectory()
    assert 0.08 < band["lower"].min() < band["upper"].max() < 1.12
    assert holds(fit, "max_growth_rate", 1.2, 0.06)


@pytest.mark.slow
def test_the_command_keeps_what_was_shared_and_can_do_without(tmp_path, fits):
    table_of(WELLS).to_csv(file := tmp_path / "plate.csv", index=False)
    assert main(["fit", str(file), "--each", "--out", str(tmp_path / "shared")]) == 0
    pd.testing.assert_frame_equal(bp.load(tmp_path / "shared").shared(), fits.shared())
    flags = ["--each", "--no-share", "--value", "A1", "H1", "--out", str(tmp_path / "alone")]
    assert main(["fit", str(file), *flags]) == 0
    alone = bp.load(tmp_path / "alone")
    assert alone.shared().empty
    assert alone["A1"].summary().equals(bp.fit(bp.read(file, value="A1")).summary())
