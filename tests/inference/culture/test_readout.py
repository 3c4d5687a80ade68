"""A baseline, a lag, a decline, and readings that are not what they seem."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import FROZEN, quiet_fit, quietly
from cultures import holds
from matplotlib.figure import Figure

import binn_ppl as bp

HOURS, RATE = np.linspace(0, 24, 97), 0.792
LAW = bp.laws.Logistic(0.8, 1.0)
GROWN = LAW.solution(HOURS, 0.01)


def measured(living, offset=0.0, seed=0, **options):
    noise = np.random.default_rng(seed).normal(0, 0.002 + 0.01 * living)
    return bp.GrowthData(HOURS, offset + living + noise, **options)


@pytest.fixture(scope="module")
def dying():
    return bp.fit(measured(GROWN * np.exp(-0.04 * np.maximum(HOURS - 11, 0)), 0.09))


@pytest.mark.parametrize("offset", [-0.09, -0.012, 0.09, 0.3])
def test_an_offset_is_found_and_does_not_move_the_rate(offset):
    fit = quiet_fit(measured(GROWN, offset))
    assert holds(fit, "max_growth_rate", RATE, 0.12, widest=1.2)
    assert holds(fit, "baseline", offset, 0.005, widest=abs(offset) + 0.08)
    assert holds(fit, "carrying_capacity", 1 + offset, 0.01)
    assert ("below_zero" in fit.flags) == (offset == -0.09)
    assert fit.growth_law(offset + 0.5)["estimate"].item() == pytest.approx(0.4, abs=0.02)
    at_the_baseline = fit.noise_sd([offset, offset + 0.01])["estimate"]
    np.testing.assert_allclose(at_the_baseline, 0.002, rtol=0.6)


def test_a_given_baseline_is_taken_as_it_is():
    summary = bp.fit(measured(GROWN, 0.09), baseline=0.09).summary()
    assert summary.loc["baseline"].tolist() == pytest.approx([0.09] * 3 + ["as given"])
    assert summary.at["max_growth_rate", "estimate"] == pytest.approx(RATE, rel=0.05)


def test_a_lag_is_a_bound_without_a_blank_and_a_value_with_one():
    waited = np.log(np.exp(0.8 * (HOURS - 8)) + 1 - np.exp(-0.8 * 8)) / 0.8
    living = LAW.solution(waited, 0.01)
    alone = bp.fit(measured(living))
    assert holds(alone, "max_growth_rate", 0.8, 0.05, widest=0.6)
    assert (
        alone.summary().at["lag_time", "lower"] == 0 < 7.5 < alone.summary().at["lag_time", "upper"]
    )
    table = measured(living, 0.02).to_frame()[["time", "value"]]
    blanked = bp.fit(bp.read(table, blank=0.02))
    # The well's own background may still differ from the blank by as much as these few cells read.
    assert holds(blanked, "lag_time", 8, 1, widest=10)
    known = bp.fit(measured(living, 0.02), baseline=0.02)
    assert holds(known, "lag_time", 8, 0.4)
    assert known.summary().at["lag_time", "lower"] > 7


def test_a_decline_gives_its_rate_and_its_peak(dying):
    living = GROWN * np.exp(-0.04 * np.maximum(HOURS - 11, 0))
    assert holds(dying, "max_growth_rate", RATE, 0.1)
    assert holds(dying, "max_decline_rate", 0.04, 0.01)
    assert holds(dying, "peak_value", 0.09 + living.max(), 0.02)
    assert dying.summary().at["peak_time", "estimate"] == pytest.approx(11, abs=0.7)
    assert holds(dying, "area_under_curve", np.trapezoid(living, HOURS), 0.2, widest=3.5)
    assert dying.support[1] <= dying.summary().at["peak_value", "upper"]


def test_what_is_left_after_a_lysis_is_not_taken_for_background():
    left = 0.05 + 0.95 * np.exp(-1.5 * np.maximum(HOURS - 6, 0))
    fit = quiet_fit(measured(left * LAW.solution(HOURS, 0.03), 0.09))
    assert holds(fit, "baseline", 0.09, 0.004, widest=0.12)
    assert holds(fit, "max_growth_rate", 0.776, 0.1, widest=0.7)


def test_a_blank_that_hides_the_inoculum_is_found():
    fit = quiet_fit(measured(LAW.solution(HOURS, 0.05), -0.05))
    assert holds(fit, "baseline", -0.05, 0.01, widest=0.15)


@pytest.mark.slow
def test_the_plot_and_the_report_show_the_parts(dying, tmp_path):
    legend = dying.plot(figure=Figure(), laws=True).axes[0].get_legend_handles_labels()[1]
    assert {"largest rate", "peak"} <= set(legend)
    assert any(label.startswith("baseline 0.0") for label in legend)
    assert dying.compare_laws().table.at["logistic", "p_value"] > 0.01
    dying.report(tmp_path / "report.html")
    assert "max_decline_rate" in (tmp_path / "report.html").read_text()


def test_a_fit_with_these_parts_comes_back_whole(dying, tmp_path):
    dying.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(dying.summary())
    xr.testing.assert_identical(loaded.predict(), dying.predict())


@pytest.mark.parametrize("name", ["dying", "rival", "varied"])
def test_files_of_format_2_still_give_their_numbers(name):
    """These files stand for every fit that users have saved. Never write them again."""
    import released

    folder = FROZEN
    now = released.numbers(bp.load(folder / f"format_2_{name}.nc"))
    for key, then in json.loads((folder / "format_2.json").read_text())[name].items():
        np.testing.assert_allclose(now[key], then, rtol=1e-6, atol=1e-9, err_msg=key)


@pytest.mark.slow
@pytest.mark.parametrize("guide", ["normal", "nuts"])
@pytest.mark.thorough
def test_the_posteriors_agree_about_the_parts(dying, guide):
    options = {"chains": 2, "warmup": 100, "draws": 100} if guide == "nuts" else {}
    fit = quiet_fit(dying.data, guide=guide, **options)
    names = ["baseline", "max_growth_rate", "max_decline_rate"]
    theirs, ours = (x.summary().loc[names].iloc[:, :3].to_numpy() for x in (fit, dying))
    assert np.all(np.abs(theirs - ours) < np.ptp(ours, axis=1, keepdims=True) / 4)
    assert holds(fit, "max_decline_rate", 0.04, 0.015)


def test_a_kill_in_two_phases_has_a_rate_and_no_plateau():
    time = np.linspace(0, 8, 17)
    counts = 1e7 * np.exp(-3 * time) + 1e4 * np.exp(-0.2 * time)
    fit = quiet_fit(bp.GrowthData(time, counts * np.random.default_rng(1).lognormal(0, 0.15, 17)))
    assert fit.summary().at["max_decline_rate", "estimate"] == pytest.approx(3, rel=0.15)
    assert np.isnan(fit.summary().at["carrying_capacity", "estimate"])


def test_killing_and_regrowth_give_both_rates():
    counts = 1e6 * np.exp(-1.5 * HOURS) + bp.laws.Logistic(0.9, 1e9).solution(HOURS, 30)
    data = bp.GrowthData(HOURS[::3], (counts * np.random.default_rng(2).lognormal(0, 0.1, 97))[::3])
    summary = quiet_fit(data).summary()["estimate"]
    assert summary[["max_decline_rate", "max_growth_rate"]].tolist() == pytest.approx(
        [1.5, 0.9], rel=0.12
    )


@pytest.mark.parametrize(("row", "height"), [(0, 0.3), (1, 0.3), (20, 0.4), (60, -0.5), (96, 0.5)])
def test_a_spike_is_named_and_does_not_move_the_rate(row, height):
    clean = measured(GROWN)
    fit = quiet_fit(bp.GrowthData(HOURS, clean.value + height * (np.arange(97) == row)))
    assert f"at time {HOURS[row]:g}" in fit.flags["outliers"]
    without = quiet_fit(clean.select(np.arange(97) != row)).summary().loc["max_growth_rate"]
    assert holds(fit, "max_growth_rate", without["estimate"], 0.06)
    assert holds(fit, "max_growth_rate", RATE, 0.12)


@pytest.mark.parametrize(("seed", "rows"), [(2, [2]), (10, [1]), (3, [1, 2]), (4, [3, 4])])
def test_a_spike_among_the_first_readings_is_not_taken_for_a_dilution(seed, rows):
    spiked = measured(GROWN, seed=seed).value + 0.3 * np.isin(np.arange(97), rows)
    fit = quiet_fit(bp.GrowthData(HOURS, spiked))
    assert list(fit.flags) == ["outliers"] and holds(fit, "max_growth_rate", RATE, 0.12)


@pytest.mark.parametrize("seed", range(3))
def test_a_culture_that_lyses_while_it_grows_keeps_its_rate(seed):
    living = GROWN * (0.05 + 0.95 * np.exp(-1.6 * np.maximum(HOURS - 6 - seed, 0)))
    fit = quiet_fit(measured(living, 0.09, seed), baseline=0.09)
    assert "no_convergence" not in fit.flags and holds(fit, "max_growth_rate", RATE, 0.1)
    assert fit.summary().at["peak_time", "estimate"] == pytest.approx(6 + seed, abs=0.3)


def test_a_ceiling_is_censored_and_named():
    data = measured(bp.laws.Logistic(0.8, 3).solution(HOURS, 0.01))
    fit = quiet_fit(bp.GrowthData(HOURS, np.minimum(data.value, 1.5)))
    assert list(fit.flags) == ["ceiling"]
    assert "1.5" in fit.flags["ceiling"]
    assert holds(fit, "max_growth_rate", 0.797, 0.06)
    assert np.isnan(fit.summary().at["carrying_capacity", "estimate"])
    assert fit.summary().loc["peak_value", ["lower", "upper"]].tolist() == [1.5, np.inf]


def test_zeros_under_a_detection_limit_are_censored_and_named():
    volume = 5 * np.exp(0.25 * HOURS) * np.random.default_rng(0).lognormal(0, 0.1, 97)
    fit = quiet_fit(bp.GrowthData(HOURS, np.where(volume < 30, 0, volume)))
    assert "detection limit" in fit.flags["floor"]
    assert holds(fit, "max_growth_rate", 0.25, 0.04, widest=0.35)


@pytest.mark.slow
def test_bounds_in_a_file_count_as_bounds():
    values = [f"{x:.4f}" if x > 0.1 else "<0.1" for x in measured(GROWN).value]
    data = bp.read(pd.DataFrame({"time": HOURS, "OD": values}))
    assert (data.censored == -1).sum() == values.count("<0.1") > 5
    assert holds(quiet_fit(data, baseline=0), "max_growth_rate", RATE, 0.1)


def test_growth_between_two_samples_gives_only_a_bound():
    time = np.tile([0.0, 24, 48, 72, 96], 3)
    level = LAW.solution(time, 0.01)
    fit = quiet_fit(
        bp.GrowthData(time, np.random.default_rng(0).normal(level, 0.002 + 0.02 * level))
    )
    rate = fit.summary().loc["max_growth_rate"]
    assert "too_sparse" in fit.flags
    assert np.isnan(rate["estimate"])
    assert 0.12 < rate["lower"] < np.log(100) / 24 + 0.01 < rate["upper"] == np.inf


def test_a_sterile_well_that_drifts_beside_a_growing_one_does_not_grow():
    drift = np.random.default_rng(0).normal(0.09 + 0.02 * HOURS / 24, 0.001)
    table = pd.DataFrame({"time": HOURS, "A1": measured(GROWN, 0.09).value, "E2": drift})
    fits = quietly(bp.fit_groups, bp.read(table, blank=0.09))
    assert fits.summary()["status"].tolist() == ["ok", "no growth"]


def test_cells_that_wait_above_the_medium_get_their_rate_and_their_lag():
    late = bp.laws.Logistic(0.5, 1.2).solution(np.maximum(HOURS - 4, 0), 0.12)
    levels = {"A1": GROWN, "A2": late, "A3": 0 * HOURS}
    wells = {name: measured(x, 0.09, seed).value for seed, (name, x) in enumerate(levels.items())}
    table = pd.DataFrame({"time": HOURS} | wells)
    for blank in (None, 0.09):
        fits = quietly(bp.fit_groups, bp.read(table, blank=blank))
        assert not fits["A1"].flags and not fits["A2"].flags
        assert holds(fits["A2"], "max_growth_rate", 0.45, 0.04, widest=0.35)
        assert holds(fits["A2"], "lag_time", 4, 0.3)
