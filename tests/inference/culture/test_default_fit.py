from dataclasses import replace

import jax
import numpy as np
import pytest
from conftest import TIMES, TRUTH, covers, quiet_fit

import binn_ppl as bp
from binn_ppl.inference.culture import draws
from binn_ppl.inference.culture.mode import modes

Truth = bp.datasets.Truth


class Dip(bp.laws.GrowthLaw):
    def rate(self, u):
        return 0.12 * (1 - u / 10) * (1 - 0.6 * np.exp(-((u - 3) ** 2)))


def test_the_summary_agrees_with_the_closed_forms(fit):
    expected = {
        "carrying_capacity": 10,
        "max_growth_rate": 0.099,
        "doubling_time": np.log(2) / 0.099,
        "inflection_time": np.log(99) / 0.1,
        "initial_value": 0.1,
        "sigma0": 0.1,
        "alpha": 0.6,
        "max_slope": 0.1 * 10 / 4,
        "peak_value": TRUTH.trajectory(100),
        "area_under_curve": 100 * np.log((99 + np.exp(10)) / 100),
    }
    table = fit.summary()
    assert list(table.index)[:7] == list(expected)[:7]
    assert table.loc[["baseline", "lag_time"], "estimate"].tolist() == pytest.approx(
        [0, 0], abs=0.5
    )
    assert table.at["max_decline_rate", "note"] == "no decline"
    for name, truth in expected.items():
        assert covers(table.loc[name], truth), name
        assert table.at[name, "upper"] - table.at[name, "lower"] < 0.4 * truth, name
    assert fit.warnings == []


def test_curves_have_the_promised_shape(fit):
    law = fit.growth_law([0.01, 5, 30], level=0.5)
    assert law["draws"].dims == ("draw", "u")
    assert law["supported"].to_numpy().tolist() == [False, True, False]
    assert (law["upper"] < fit.growth_law([0.01, 5, 30])["upper"]).all()
    assert fit.trajectory([-5, 50, 150])["supported"].to_numpy().tolist() == [False, True, False]
    assert fit.trajectory(50)["estimate"][0] == fit.trajectory([50, 900])["estimate"][0]
    for bad in ([], [np.nan], [[1, 2]], "a"):
        with pytest.raises(bp.InputError, match="t must be"):
            fit.trajectory(bad)
    with pytest.raises(bp.InputError, match="between 0 and 1"):
        fit.summary(level=95)


def test_simulation_agrees_with_the_trajectory_and_the_closed_form(fit):
    time = np.array([130, 0, 50, 50, 20])
    np.testing.assert_allclose(
        fit.simulate(time)["estimate"], fit.trajectory(time)["estimate"], rtol=0.01
    )
    from_two = fit.simulate(TIMES + 7, u0=2)["estimate"]
    np.testing.assert_allclose(from_two, TRUTH.law.solution(TIMES, 2), rtol=0.02)


def test_predictions_cover_new_observations(fit):
    fresh = TRUTH.sample(replicates=400, seed=5).value.reshape(400, -1)
    band = fit.predict(TIMES)
    inside = (band["lower"].to_numpy() <= fresh) & (fresh <= band["upper"].to_numpy())
    assert inside.mean() == pytest.approx(0.95, abs=0.035)


@pytest.mark.parametrize(
    ("time_unit", "unit", "shift"), [(1e-6, 1e9, 0), (1e9, 1e-6, 0), (1, 1, 1e6)]
)
def test_units_and_row_order_do_not_matter(fit, data, time_unit, unit, shift):
    rows = np.random.default_rng(0).permutation(len(data))
    moved = bp.fit(
        bp.GrowthData(
            data.time[rows] * time_unit + shift, data.value[rows] * unit, data.series[rows]
        )
    )
    ends, size = ["estimate", "lower", "upper"], np.array([0.2, 2, 8])
    for name, factor in [("growth_law", time_unit), ("noise_sd", 1 / unit)]:
        converted = getattr(moved, name)(size * unit)[ends].to_dataarray() * factor
        np.testing.assert_allclose(
            converted, getattr(fit, name)(size)[ends].to_dataarray(), rtol=1e-4
        )
    inflection = (moved.summary().loc["inflection_time", ends].to_numpy(float) - shift) / time_unit
    np.testing.assert_allclose(
        inflection, fit.summary().loc["inflection_time", ends].to_numpy(float), rtol=1e-4
    )


def test_another_data_set_does_not_recompile():
    counts = []
    for times in (70, 77, 85):
        quiet_fit(TRUTH.sample(np.linspace(0, 70, times), replicates=1), seed=times).summary()
        counts.append([len(function.programs) for function in (modes, draws._paths)])
    assert counts[0] == counts[1] == counts[2]


def test_the_width_of_an_interval_does_not_depend_on_the_seed(fit, data):
    other = bp.fit(data, seed=1).params["alpha"]
    assert other[0] != fit.params["alpha"][0]
    assert other.std() == pytest.approx(fit.params["alpha"].std(), rel=0.1)


def test_global_settings_are_left_alone(fit):
    assert not jax.enable_x64.value


@pytest.mark.slow
@pytest.mark.thorough
def test_a_non_monotonic_law_is_learned_and_the_classical_ones_rejected():
    truth = Truth(Dip(), sigma0=0.05, alpha=0.5)
    result, size = bp.fit(truth.sample(seed=1)), np.linspace(0.2, 9.5, 40)
    np.testing.assert_allclose(
        result.growth_law(size)["estimate"], truth.growth_law(size), atol=0.012
    )
    assert result.compare_laws().plausible == []
    assert "reject all" in result.compare_laws().verdict


@pytest.mark.parametrize(
    "name", ["logistic", "gompertz", pytest.param("richards", marks=pytest.mark.thorough)]
)
@pytest.mark.slow
def test_the_true_classical_law_is_plausible_with_its_own_parameters(name):
    truth = replace(bp.datasets.PAPER_EXAMPLES[name], sigma0=0.03, alpha=0.5)
    comparison = quiet_fit(truth.sample(seed=2)).compare_laws()
    assert name in comparison.plausible
    assert set(comparison.plausible) <= {name, "richards"}
    for parameter, value in vars(truth.law).items():
        assert comparison.table.at[name, parameter] == pytest.approx(value, rel=0.05)


def test_without_a_plateau_there_is_no_carrying_capacity():
    result = quiet_fit(replace(TRUTH, alpha=1.0).sample(np.linspace(0, 20, 12), replicates=3))
    assert np.isnan(result.summary().at["carrying_capacity", "estimate"])
    assert result.summary().at["carrying_capacity", "note"] == "no plateau in sight"
    assert "cannot tell" in result.compare_laws().verdict


@pytest.mark.parametrize(
    "truth",
    [
        Truth(bp.laws.Logistic(0.25, 1e9), u0=1e3, sigma0=0.1, alpha=1),
        Truth(bp.laws.Exponential(-0.04), u0=10, sigma0=0.1, alpha=0),
        Truth(bp.laws.Logistic(0.05, 2), u0=10, sigma0=0.05, alpha=1),
        Truth(bp.laws.Logistic(0.12, 10), u0=0.01, sigma0=0.1, alpha=0),
        Truth(bp.laws.Logistic(1.0, 10), u0=0.01, sigma0=0.05, alpha=1),
        Truth(bp.laws.Gompertz(0.05, 10), sigma0=0),
    ],
    ids=["six orders", "decline", "down to a plateau", "negative values", "early plateau", "exact"],
)
def test_awkward_curves_fit(truth):
    time = np.linspace(0, 100, 51)
    result = quiet_fit(truth.sample(time, replicates=5, clip=False))
    expected = truth.trajectory(time)
    error = np.abs(result.trajectory(time)["estimate"] - expected)
    assert (error <= truth.noise_sd(expected) + 8e-3 * expected).all()
    assert not result.flags or not truth.sigma0


def test_past_the_data_the_law_does_not_go_on_rising():
    result = quiet_fit(replace(TRUTH, alpha=1.0).sample(np.linspace(0, 20, 12), replicates=3))
    near, far = result.growth_law(result.support[1] * np.array([3, 1000]))["upper"].to_numpy()
    assert far < 1.5 * near


def test_counts_that_start_at_zero_fit():
    counts = np.random.default_rng(0).poisson(bp.laws.Logistic(0.15, 300).solution(TIMES, 0.05))
    table = quiet_fit(bp.GrowthData(TIMES, counts)).summary()
    assert covers(table.loc["carrying_capacity"], 300)
    assert covers(table.loc["alpha"], 0.5, widest=1.1)


def noisy(level, sd):
    return bp.GrowthData(TIMES, np.random.default_rng(0).normal(level, sd))


@pytest.mark.parametrize(
    ("given", "code"),
    [
        (noisy(np.ones(26), 0.05), "no_growth"),
        (noisy(np.zeros(26), 0.05), "no_growth"),
        (noisy(np.ones(26), 0), "no_growth"),
        (noisy(0.1 + np.exp(-(((TIMES - 50) / 20) ** 2)), 0.02), "rise_and_fall"),
    ],
)
def test_data_without_a_growth_law_gets_a_warning_and_no_numbers(given, code):
    result = quiet_fit(given, decline="none")
    assert code in result.flags
    assert result.summary().loc[["carrying_capacity", "max_growth_rate"], "estimate"].isna().all()


@pytest.mark.parametrize("shift", [0, -5])
def test_logarithms_are_recognised(shift):
    assert "below_zero" in quiet_fit(noisy(np.log(TRUTH.trajectory(TIMES) / 5) + shift, 0.05)).flags


@pytest.mark.parametrize("factor", [3, 1e5])
def test_an_outlier_is_named(factor):
    level = TRUTH.trajectory(TIMES)
    assert (
        "outliers" in quiet_fit(noisy(level * np.where(TIMES == 60, factor, 1), 0.03 * level)).flags
    )


def test_structured_residuals_are_raised_as_a_warning(data):
    wavy = bp.GrowthData(data.time, data.value * (1 + 0.05 * np.sin(data.time / 3)))
    with pytest.warns(bp.FitWarning, match="Structured residuals"):
        bp.fit(wavy, variation="none")


def test_few_points_leave_alpha_undetermined_but_bounded():
    result = quiet_fit(TRUTH.sample(np.linspace(40, 100, 9), replicates=1))
    assert list(result.flags) == ["few_points"]
    assert result.summary().at["alpha", "note"].startswith("not determined")
    assert -1 < result.summary().at["alpha", "lower"] < result.summary().at["alpha", "upper"] < 2.5


@pytest.mark.parametrize("seed", [1192, 2000, 2128])
def test_a_curve_through_every_point_does_not_collapse_sigma(seed):
    truth = bp.datasets.PAPER_EXAMPLES["logistic"]
    result = quiet_fit(truth.sample(np.linspace(0, 100, 8), replicates=1, seed=seed))
    assert truth.sigma0 / 4 < result.noise_sd([5])["estimate"].item() < truth.sigma0 * 4


@pytest.mark.slow
def test_stopping_early_is_reported(data):
    assert "no_convergence" in quiet_fit(data, max_steps=1, noise="additive").flags


def test_a_start_per_series_recovers_what_pooling_misreads():
    starts, time = np.geomspace(0.1, 0.3, 8), np.linspace(0, 80, 12)
    parts = [
        replace(TRUTH, u0=u0).sample(time, replicates=1, seed=k) for k, u0 in enumerate(starts)
    ]
    names = np.repeat(list("hgfedcba"), len(time))
    data = bp.GrowthData(np.tile(time, 8), np.concatenate([part.value for part in parts]), names)
    assert "series_differ" in quiet_fit(data, variation="none").flags
    result = bp.fit(data, start="per_series")
    assert covers(result.summary().loc["alpha"], 0.6)
    np.testing.assert_allclose(result.starts()["estimate"], starts, rtol=0.2)
    assert (
        result.trajectory([40], series="a")["estimate"]
        > 1.5 * result.trajectory([40], series="h")["estimate"]
    )
