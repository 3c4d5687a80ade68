"""Readings whose noise is known: counts, and those that come with their SDs."""

import jax
import numpy as np
import pytest
from conftest import covers, quiet_fit, quietly
from scipy import stats

import binn_ppl as bp

HOURS = np.linspace(0, 20, 41)
MEAN = bp.laws.Logistic(0.5, 30).solution(HOURS, 0.3)
slow = pytest.mark.slow


@pytest.mark.parametrize("dispersion", [np.inf, 1e4, 3, 0.2])
def test_the_likelihood_is_that_of_the_counts_in_any_unit(dispersion):
    count, mean, unit = np.array([0, 0, 1, 7, 300.0]), np.array([1e-6, 4, 0.2, 9, 250]), 37.0
    sd = np.sqrt(mean + mean**2 / dispersion)
    exact = stats.poisson(mean) if dispersion == np.inf else stats.nbinom(dispersion, mean / sd**2)
    with jax.enable_x64(True):
        ours = bp.noise.Poisson().distribution(mean / unit, sd / unit, {"unit": unit})
        np.testing.assert_allclose(ours.log_prob(count / unit), exact.logpmf(count), atol=1e-6)


@pytest.fixture(scope="module")
def colonies():
    return bp.GrowthData(HOURS, np.random.default_rng(1).poisson(MEAN))


@slow
def test_growth_is_fitted_to_counts_with_zeros(colonies, tmp_path):
    fit = bp.fit(colonies, distribution="poisson")
    summary = fit.summary()
    assert (colonies.value == 0).any()
    assert covers(summary.loc["max_growth_rate"], 0.5) and covers(
        summary.loc["carrying_capacity"], 30
    )
    np.testing.assert_allclose(fit.noise_sd([4, 25])["estimate"], [2, 5])
    drawn = fit.predict([1, 20])["draws"].to_numpy()
    assert np.all(drawn == drawn.round()) and np.mean(drawn[:, 0] == 0) > 0.3
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").predict([1, 20]).equals(fit.predict([1, 20]))


@slow
@pytest.mark.thorough
def test_arviz_gets_the_probabilities_of_the_counts(colonies):
    fit = bp.fit(colonies, distribution="poisson", process_noise="none")
    means = quietly(fit.to_arviz).log_likelihood["value"].mean(["chain", "draw"])
    assert means.sum() == pytest.approx(stats.poisson.logpmf(colonies.value, MEAN).sum(), abs=6)


@slow
@pytest.mark.thorough
def test_counts_that_scatter_more_are_named_and_then_measured():
    draw = np.random.default_rng(2)
    data = bp.GrowthData(np.repeat(HOURS, 4), draw.poisson(draw.gamma(5, np.repeat(MEAN, 4) / 5)))
    assert "negative_binomial" in quiet_fit(data, distribution="poisson").flags["overdispersed"]
    summary = bp.fit(data, distribution="negative_binomial").summary()
    assert covers(summary.loc["dispersion"], 5) and covers(summary.loc["max_growth_rate"], 0.5)


@slow
def test_a_reading_of_growth_counts_by_its_stated_sd():
    sd = np.where(np.arange(41) % 3, 0.02, 0.3) * MEAN
    fit = bp.fit(bp.GrowthData(HOURS, np.random.default_rng(3).normal(MEAN, sd), sd=sd), baseline=0)
    rate = fit.summary().loc["max_growth_rate"]
    assert covers(rate, 0.495) and rate["upper"] - rate["lower"] < 0.08
    assert fit.residuals()["standardised"].std() == pytest.approx(1, abs=0.25)
    assert "was given" in fit.summary().at["alpha", "note"]


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (0.5, {}, "whole numbers"),
        (-1, {}, "-1 is none"),
        (0, {"noise": "additive"}, "own noise law"),
    ],
)
def test_what_cannot_be_counts_is_refused(change, settings, message, colonies):
    with pytest.raises(bp.InputError, match=message):
        bp.fit(bp.GrowthData(HOURS, colonies.value + change), distribution="poisson", **settings)
