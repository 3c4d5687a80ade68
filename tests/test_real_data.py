"""Public data sets, against what their sources report. These skip without BINN_PPL_DATA."""

import numpy as np
import pytest
from conftest import quiet_fit, quietly

import binn_ppl as bp


@pytest.mark.parametrize(
    ("name", "points", "series"),
    [
        ("coral_Data.xlsx", 22, 2),
        ("Soybean.csv", 412, 48),
        ("bactgrowth.txt", 2232, 72),
        ("lung_vol_data.txt", 188, 20),
        ("Tecan_210115.csv", 96 * 52, 96),
        ("Rep1.csv", 96 * 97, 96),
        ("CD2015_PM1-2.asc", 96 * 130, 96),
        ("ecoli_sample.csv", 1796, 10),
    ],
)
def test_each_file_reads_without_options(real_data, name, points, series):
    data = bp.read(real_data / name)
    assert (len(data), len(data.series_names)) == (points, series)


@pytest.mark.parametrize(
    ("name", "well"),
    [
        ("CD2015_PM1-2.asc", "F6"),
        ("2020-06-22-R1.asc", "C10"),
        ("2-FMA_toxicity.csv", "KT2440 (11)"),
    ],
)
def test_a_sharp_plateau_with_ripples_does_not_lose_the_search(real_data, name, well):
    plate = bp.read(real_data / name)
    result = quiet_fit(data := plate.select(plate.series == well))
    assert "no_convergence" not in result.flags
    assert np.abs(result.residuals()["residual"]).mean() < 0.01 * data.value.max()


@pytest.mark.parametrize("site", [1, 3])
def test_coral_fits_in_its_own_units(real_data, site):
    data = bp.datasets.coral_reef(site)
    result = quiet_fit(data)
    assert np.abs(result.residuals()["residual"]).max() < 0.15 * data.value.max()
    alpha = result.summary().loc["alpha"]
    # NUTS gives intervals about 0.9 and 1.15 wide.
    assert -0.5 < alpha["lower"] < alpha["upper"] - {1: 0.7, 3: 1.0}[site] < 1.5


@pytest.mark.slow
@pytest.mark.thorough
def test_soybean_noise_is_that_of_nlme(real_data):
    summary = quiet_fit(bp.read(real_data / "Soybean.csv")).summary()
    assert summary.at["alpha", "estimate"] == pytest.approx(0.943, abs=0.08)


@pytest.mark.slow
def test_empty_wells_do_not_grow_and_collapsing_ones_get_their_rates(real_data):
    data = bp.read(real_data / "Rep1.csv", value=["A1", "D12", "G2", "F3"])
    table = quietly(bp.fit_groups, data).summary()
    assert table["status"].tolist()[:2] == ["no growth"] * 2
    found = table[["max_growth_rate", "peak_value", "peak_time", "max_decline_rate"]].notna()
    assert found.all(axis=1).tolist() == [False, False, True, True]


@pytest.mark.slow
def test_without_its_blank_a_plates_intervals_hold_the_rates_that_it_gives_with_one(real_data):
    wells, path = ["A1", "C4", "E7", "G10"], real_data / "Tecan_210115.csv"
    raw, blanked = (
        quietly(bp.fit_groups, bp.read(path, blank=blank, where={"Well": wells})).summary()
        for blank in (None, 0.108)
    )
    rate = blanked["max_growth_rate"]
    assert rate.between(0.6, 1.1).all()
    assert rate.between(raw["max_growth_rate_lower"], raw["max_growth_rate_upper"]).all()
    assert (raw["baseline_lower"] < 0.108).all() and (raw["baseline_upper"] > 0.1).all()


@pytest.mark.slow
def test_counts_give_the_published_lag_and_rate(real_data):
    summary = quiet_fit(bp.read(real_data / "growth_salmonella.csv", log=10)).summary()
    for name, published in {"lag_time": 5.77, "max_growth_rate": 0.495}.items():
        assert summary.at[name, "lower"] < published < summary.at[name, "upper"]
    points = quiet_fit(bp.read(real_data / "survivalcurve2.csv")).residuals()
    weibull = 7.67 - (points["time"] / 11.30) ** 2.67
    logs = np.log10(points[["value", "fitted"]])
    assert (logs["value"] - logs["fitted"]).std() < 1.1 * (logs["value"] - weibull).std()


@pytest.mark.slow
@pytest.mark.thorough
def test_classical_laws_with_variation_agree_with_mixed_models(real_data):
    as_published = {"noise": "additive", "baseline": 0, "lag": "none"}
    trees = quiet_fit(bp.read(real_data / "Orange.csv"), **as_published).compare_laws()
    rate, asymptote = trees.table.loc["logistic", ["r", "K"]]
    age = np.linspace(100, 1600, 1500)
    midpoint = np.interp(asymptote / 2, trees.trajectory(age)["logistic"], age)
    assert [asymptote, midpoint, 1 / rate] == pytest.approx([192, 728, 357], rel=0.05)
    mice = quiet_fit(bp.read(real_data / "lung_vol_data.txt"), known_start=(0, 1), baseline=0)
    assert mice.compare_laws().table.index[0] == "gompertz"


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.xfail(reason="With a free baseline, the search for Gompertz's law ends lower.")
def test_a_vague_baseline_does_not_spoil_the_classical_laws(real_data):
    data = bp.read(real_data / "lung_vol_data.txt")
    laws = quiet_fit(data).compare_laws().table
    # The volumes rise from about 30 to 2000 in twenty days.
    assert laws.at["exponential", "r"] == pytest.approx(np.log(2000 / 30) / 20, rel=0.4)
    assert laws.at["logistic", "r"] > laws.at["exponential", "r"]
    # A baseline of zero is one of those allowed, so having one cannot fit much worse.
    without = quiet_fit(data, baseline=0).compare_laws().table
    for law in ("logistic", "gompertz", "richards"):
        assert laws.at[law, "log_likelihood"] > without.at[law, "log_likelihood"] - 2


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.slow
@pytest.mark.thorough
def test_loo_of_the_coral_is_that_of_nuts(real_data):
    import arviz as az

    loo = az.loo(quiet_fit(bp.datasets.coral_reef(3)).to_arviz())
    assert (loo.elpd_loo if az.__version__ < "1" else loo.elpd) == pytest.approx(-28, abs=3)


@pytest.mark.slow
@pytest.mark.thorough
def test_like_wells_in_one_fit_keep_the_background_that_the_blanks_read(real_data):
    plate = bp.read(real_data / "Tecan_210115.csv", group="Strain", where={"Strain": "G"})
    fit = quiet_fit(plate.select(np.isin(plate.series, plate.series_names[:4])))
    assert fit.summary().at["baseline", "estimate"] == pytest.approx(0.108, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_typical_curve_of_real_replicates_runs_through_their_mean(real_data, seed):
    data = bp.read(real_data / "Tecan_210115.csv", where={"Strain": "G"}, time_unit="h")
    names = np.random.default_rng(0).permutation(data.series_names)[4 * seed : 4 * seed + 4]
    fit = quiet_fit(data.select(np.isin(data.series, names)))
    curve, wells = fit.trajectory(), fit.data.to_frame().groupby("series")
    mean = np.mean([np.interp(curve["t"], x["time"], x["value"]) for _, x in wells], axis=0)
    np.testing.assert_allclose(curve["estimate"], mean, atol=0.025)
    assert np.max(curve["upper"] - curve["lower"]) < 0.3
    assert not fit.flags.keys() & {"no_growth", "no_convergence"}
