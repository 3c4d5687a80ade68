"""Forecasts, profiles, formulas and the choice of measurements."""

import numpy as np
import numpyro.distributions as dist
import pytest
import sympy
from conftest import TIMES, TRUTH, quiet_fit, quietly
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import binn_ppl as bp

ONE = bp.datasets.Truth(TRUTH.law, sigma0=0.05, alpha=0.5).sample(TIMES * 1.2, replicates=1)


def test_validation_forecasts_the_end_from_the_rest_alone():
    table = quietly(quiet_fit(ONE).validate, 0.3)
    assert table["time"].tolist() == ONE.time[-8:].tolist() and table["held"].mean() > 0.8
    by_hand = quiet_fit(ONE.select(np.arange(18))).predict(ONE.time[-8:])
    np.testing.assert_allclose(table["upper"], by_hand["upper"])
    with pytest.raises(bp.InputError, match="between 0 and 1"):
        quiet_fit(ONE).validate(30)


def test_past_the_data_all_curves_are_wide_and_agree():
    fit = quiet_fit(ONE.select(ONE.time < 45))
    bands = [method([120.0]) for method in (fit.trajectory, fit.predict, fit.simulate)]
    lower, upper = np.array([[x["lower"].item(), x["upper"].item()] for x in bands]).T
    assert lower.max() < 9 and upper.min() > 12 and upper.max() < 3 * upper.min()


def test_soybeans_up_to_day_50_claim_no_plateau(real_data):
    data = bp.read(real_data / "Soybean.csv", where={"Variety": "P", "Year": 1990})
    fit = quiet_fit(data.select(data.time < 50))
    assert fit.summary().loc["carrying_capacity", "note"] == "no plateau in sight"
    assert data.value.max() < fit.trajectory([79])["upper"].item() < 1000


@pytest.mark.slow
def test_tumours_that_are_first_read_late_still_differ(real_data):
    data = bp.read(real_data / "lung_vol_data.txt")
    fit = quiet_fit(data.select(data.time < 14))
    assert fit.variation().loc["start", "upper"] > 0.3
    assert fit.summary().loc["max_growth_rate", "estimate"] < 0.7


def test_measurements_go_where_they_tell_most(fit):
    late = fit.next_measurements("carrying_capacity", range(200), count=4)
    early = fit.next_measurements("initial_value", range(200))
    assert late["time"].min() > 80 and early["time"].max() < 15
    row = fit.summary().loc["carrying_capacity"]
    assert late["width"].is_monotonic_decreasing
    assert 0.5 < late["width"].iloc[-1] / (row["upper"] - row["lower"]) < 1.05
    with pytest.raises(bp.InputError, match="no decline"):
        fit.next_measurements("max_decline_rate")


def test_a_smaller_start_is_chosen_for_what_the_data_never_showed():
    dense = bp.datasets.Truth(TRUTH.law, u0=4, sigma0=0.03, alpha=0.5).sample(replicates=1)
    chosen = quiet_fit(dense).next_measurements("max_growth_rate", range(0, 100, 5), starts=[3, 15])
    assert chosen["start"].iloc[0] != 15 and chosen["time"].iloc[0] <= 20


@pytest.mark.slow
def test_profiles_agree_with_the_posterior_where_the_data_decide():
    fit = quiet_fit(ONE)
    for name, truth in {"carrying_capacity": 10, "alpha": 0.5, "sigma0": 0.05}.items():
        profile, row = fit.profile_likelihood(name), fit.summary().loc[name]
        assert profile.lower < truth < profile.upper and profile["deviance"].min() == 0
        assert profile.upper - profile.lower == pytest.approx(row["upper"] - row["lower"], rel=0.5)
    law = fit.profile_likelihood("growth_law", u=5)
    assert law.identifiable and law.estimate == pytest.approx(0.05, rel=0.1)
    assert "g(5) is identifiable" in fit.plot_profile(law, figure=Figure()).axes[0].get_title(
        "left"
    )
    cut = quiet_fit(TRUTH.sample(np.linspace(0, 24, 26), replicates=1))
    assert not cut.profile_likelihood("carrying_capacity").identifiable


@pytest.mark.slow
@pytest.mark.thorough
def test_the_true_formula_is_plausible_with_its_constants():
    table = quiet_fit(ONE).formula()
    row = table.loc["logistic"]
    assert row["plausible"] and not table.loc[["exponential", "gompertz"], "plausible"].any()
    assert row["constants"]["K"][1] < 10 < row["constants"]["K"][2]
    assert float(row["formula"].subs("u", 5)) == pytest.approx(0.05, rel=0.05)
    with pytest.raises(bp.InputError, match="SymPy expression"):
        quiet_fit(ONE).formula(["r * u"])


@pytest.mark.slow
@pytest.mark.thorough
def test_it_says_when_no_formula_fits():
    with pytest.warns(bp.FitWarning, match="reject every form"):
        table = quiet_fit(ONE).formula([sympy.Symbol("r") / sympy.Symbol("u")])
    assert not table["plausible"].any()


def decay(t, u, p):
    return {"x": -p["k"] * u["x"] - p["idle"] * 1e-9}


@pytest.mark.slow
def test_a_constants_profile_is_that_of_least_squares():
    time, sd = np.linspace(0, 5, 30), np.full(30, 0.02)
    value = np.random.default_rng(0).normal(np.exp(-0.7 * time), sd)
    system = bp.System(decay, dict.fromkeys(["k", "idle"], dist.LogNormal(0, 1)), starts={"x": 1})
    fit = quiet_fit(bp.GrowthData(time, value, sd=sd), system=system)
    (rate,), variance = curve_fit(lambda t, k: np.exp(-k * t), time, value, 1, sd, True)
    profile = fit.profile_likelihood("k")
    ends = rate + np.array([-1.96, 1.96]) * variance[0] ** 0.5
    np.testing.assert_allclose([profile.lower, profile.upper], ends, rtol=2e-3)
    assert profile.identifiable and not fit.profile_likelihood("idle").identifiable
    # The reading's slope in k is t exp(-k t), which is largest at 1 / k.
    assert fit.next_measurements("k", time, 1)["time"].item() == pytest.approx(1 / 0.7, abs=0.3)


@pytest.mark.slow
@pytest.mark.thorough
def test_predation_comes_out_as_a_product():
    from system_cases import rackauckas

    case = rackauckas()
    best = quiet_fit(case.data(1), system=case.system).formula("fed")["formula"].iloc[0]
    assert float(best / sympy.Symbol("x") / sympy.Symbol("y")) == pytest.approx(0.8, rel=0.1)
