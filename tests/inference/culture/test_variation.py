"""Series that differ from each other, against known truths and dense linear algebra."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import covers, quiet_fit
from matplotlib.figure import Figure

import binn_ppl as bp

TIMES, SPREADS = np.linspace(0, 16, 26), np.array([0.25, 0.1, 0.12])


def population(count, seed=0, spreads=SPREADS, times=TIMES):
    """The data, and each series' factors on the start, the rate and the size."""
    draw = np.random.default_rng(seed)
    factors = np.exp(draw.normal(size=(count, 3)) * spreads[None])
    levels = [bp.laws.Logistic(0.8 * r, k).solution(times, 0.01 * a) for a, r, k in factors]
    values = draw.normal(np.concatenate(levels), 0.005)
    names = np.repeat([f"well {k}" for k in range(count)], len(times))
    return bp.GrowthData(np.tile(times, count), values, names), factors


@pytest.fixture(scope="module")
def wells():
    return bp.fit(population(8)[0])


def test_differences_between_series_are_not_booked_as_noise(wells):
    truths = {"alpha": 0, "sigma0": 0.005, "carrying_capacity": 1, "max_growth_rate": 0.792}
    for name, truth in truths.items():
        assert covers(wells.summary().loc[name], truth), name
    assert abs(wells.summary().at["alpha", "estimate"]) < 0.1
    pooled = quiet_fit(wells.data, variation="none")
    assert pooled.summary().at["alpha", "estimate"] > 0.4
    assert "series_differ" in pooled.flags


def test_the_variation_and_each_series_are_recovered(wells):
    spreads, factors = wells.variation(), population(8)[1]
    assert list(spreads.index) == ["start", "rate", "size", "drift"]
    assert (spreads["lower"][:3] < SPREADS).all() and (spreads["upper"][:3] > SPREADS).all()
    assert spreads.at["drift", "upper"] < 0.02
    own = wells.by_series()
    assert own["series"].tolist() == wells.data.series_names
    np.testing.assert_allclose(own["carrying_capacity"], factors[:, 2], rtol=0.02)
    rates = pd.Series(0.792 * factors[:, 1])
    assert rates.between(own["max_growth_rate_lower"], own["max_growth_rate_upper"]).all()
    assert np.ptp(own["max_growth_rate"] / rates) < 0.05


def test_curves_take_a_series(wells):
    start, rate, size = population(8)[1][3]
    law = bp.laws.Logistic(0.8 * rate, size)
    for curve in (wells.trajectory, wells.simulate):
        found = curve(TIMES, series="well 3")["estimate"]
        np.testing.assert_allclose(found, law.solution(TIMES, 0.01 * start), atol=0.012)
    found = wells.growth_law([0.2, 0.6], series="well 3")["estimate"]
    np.testing.assert_allclose(found, law.rate([0.2, 0.6]), atol=0.02)


def test_predictions_are_for_a_new_series_unless_one_is_named(wells):
    fresh = population(300, seed=9)[0].value.reshape(300, -1)
    new, known = wells.predict(TIMES), wells.predict(TIMES, series="well 0")
    inside = (new["lower"].to_numpy() <= fresh) & (fresh <= new["upper"].to_numpy())
    assert 0.88 < inside.mean() < 0.995
    assert (known["upper"] - known["lower"]).max() < 0.04


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.xfail(strict=True, reason="Two series that happen to agree give a narrow K.")
def test_intervals_count_the_series():
    def width(count):
        row = quiet_fit(population(count, seed=1)[0]).summary().loc["carrying_capacity"]
        return row["upper"] - row["lower"]

    # Twice 1.96 standard errors of a mean of 30.
    assert width(30) == pytest.approx(3.92 * 0.12 / np.sqrt(30), rel=0.4)
    assert width(2) > 0.25


def test_series_that_are_only_labels_are_pooled(fit):
    spreads = fit.variation()
    assert (spreads["lower"] == 0).all() and (spreads["upper"] < 0.2).all()
    assert fit.by_series()["carrying_capacity"].std() < 0.1
    one_each = bp.GrowthData(fit.data.time, fit.data.value, np.arange(len(fit.data)))
    sampled = bp.fit(one_each)
    assert sampled.variation()["estimate"].isna().all()
    for name in ("carrying_capacity", "max_growth_rate", "alpha"):
        assert covers(fit.summary().loc[name], sampled.summary().at[name, "estimate"])


def test_a_tuple_picks_the_effects():
    data = population(8, spreads=np.array([0, 0, 0.12]))[0]
    fit = bp.fit(data, variation=("size",))
    assert fit.variation()["estimate"].notna().tolist() == [False, False, True, False]
    assert np.ptp(fit.starts()["estimate"]) < 0.001
    assert covers(fit.starts().iloc[0], 0.01)
    assert covers(fit.summary().loc["sigma0"], 0.005)


@pytest.mark.slow
def test_a_start_by_itself_keeps_its_meaning_and_warns_of_other_differences(wells):
    fit = quiet_fit(wells.data, start="per_series")
    assert fit.settings.variation == "none"
    assert "series_differ" in fit.flags


@pytest.mark.slow
@pytest.mark.thorough
def test_a_known_start_before_the_first_reading():
    data = population(8, spreads=np.array([0, 0.1, 0.12]), times=TIMES[5:])[0]
    fit = quiet_fit(data, known_start=(0, 0.01))
    baselines = {
        None: fit.summary().at["baseline", "estimate"],
        "well 2": fit.by_series().set_index("series").at["well 2", "baseline"],
    }
    for series, baseline in baselines.items():
        size = fit.trajectory(0, series=series)["estimate"].item() - baseline
        assert size == pytest.approx(0.01, rel=0.03)
    laws = fit.compare_laws()
    assert "logistic" in laws.plausible and "gompertz" not in laws.plausible
    assert laws.table.at["logistic", "r"] == pytest.approx(0.8, rel=0.1)


@pytest.mark.parametrize(
    "bad",
    [
        {"variation": ("shape",)},
        {"variation": ()},
        {"known_start": (0, 0)},
        {"known_start": 1},
        {"known_start": (0, 1), "variation": ("start",)},
        {"preset": "paper", "variation": "auto"},
    ],
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(bp.InputError, match=r"variation|known_start"):
        bp.Settings.of(**bad)


@pytest.mark.slow
def test_it_is_drawn_saved_and_exported(wells, tmp_path):
    panels = wells.plot(figure=Figure()).axes
    assert "each series" in panels[0].get_legend_handles_labels()[1]
    assert "SD between series" in panels[2].get_legend_handles_labels()[1]
    wells.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.variation().equals(wells.variation())
    xr.testing.assert_identical(loaded.predict(), wells.predict())
    posterior = wells.to_arviz().posterior
    assert posterior["series"].to_numpy().tolist() == wells.data.series_names
    sizes = posterior["size_factor"].median(["chain", "draw"])
    assert np.corrcoef(sizes, population(8)[1][:, 2])[0, 1] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("guide", ["normal", "nuts"])
@pytest.mark.thorough
def test_the_posteriors_agree_with_the_default(wells, guide):
    options = {"chains": 2, "warmup": 100, "draws": 150} if guide == "nuts" else {}
    theirs, ours = quiet_fit(wells.data, guide=guide, **options).summary(), wells.summary()
    for name in ("carrying_capacity", "max_growth_rate", "alpha"):
        width = ours.at[name, "upper"] - ours.at[name, "lower"]
        assert abs(theirs.at[name, "estimate"] - ours.at[name, "estimate"]) < width / 4
        # A sampler follows alpha further along the heavy tail of the noise law's shift.
        most = 2 if name == "alpha" else 1.4
        assert 0.6 < (theirs.at[name, "upper"] - theirs.at[name, "lower"]) / width < most


def test_many_sparse_replicates_get_their_rate_and_no_lag():
    draw, time = np.random.default_rng(0), np.linspace(0, 10, 9)
    factors = np.exp(draw.normal(0, [0.25, 0.1, 0.12], (20, 3)))
    levels = 0.01 + np.ravel(
        [bp.laws.Logistic(0.7 * r, k).solution(time, 0.01 * u) for u, r, k in factors]
    )
    values, series = draw.normal(levels, 0.06 * levels**0.7), np.repeat(np.arange(20), 9)
    summary = bp.fit(bp.GrowthData(np.tile(time, 20), values, series), baseline=0.01).summary()
    assert summary.at["max_growth_rate", "estimate"] == pytest.approx(0.693, rel=0.1)
    assert summary.at["lag_time", "lower"] == 0
