"""Constants that differ between series, against the exact answers of linear models."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import published
import pytest
from conftest import quiet_fit, quietly
from laboratory import Trial, negative_log_likelihood
from scipy import stats

import binn_ppl as bp

TIMES, COUNT, SD = np.arange(1.0, 7), 8, 0.5
slow, thorough = pytest.mark.slow, pytest.mark.thorough
pytestmark = slow


def line(t, u, p):
    return {"x": p["slope"]}


def lines(slope):
    return bp.System(line, {"slope": slope}, starts={"x": 0}, start_time=0)


@pytest.fixture(scope="module")
def data():
    draw = np.random.default_rng(0)
    value = draw.normal(np.outer(draw.normal(2, 0.4, COUNT), TIMES), SD)
    return bp.GrowthData(
        np.tile(TIMES, COUNT),
        value.ravel(),
        np.repeat(range(COUNT), len(TIMES)),
        sd=SD,
        conditions=pd.DataFrame({"strain": ["wt", "mut"] * (COUNT // 2)}),
    )


def own_slopes(data):
    """Each series' by least squares, and their standard error."""
    return data.value.reshape(COUNT, -1) @ TIMES / (TIMES @ TIMES), SD / np.sqrt(TIMES @ TIMES)


def exact_quantiles(data):
    """Of the typical slope and of the SD between series, by summing their posterior on a grid."""
    (slopes, error), shares = own_slopes(data), [0.5, 0.025, 0.975]
    typical, sd = np.linspace(0, 4, 800), np.geomspace(0.02, 5, 600)
    each = stats.norm.logpdf(slopes[:, None, None], typical[:, None], np.hypot(sd, error)[None])
    priors = (
        stats.norm.logpdf(typical, 2, 2)[:, None]
        + stats.norm.logpdf(np.log(sd / 0.6), 0, 1.3)[None]
    )
    density = np.exp(each.sum(axis=0) + priors)
    return [
        np.interp(shares, density.sum(axis=axis).cumsum() / density.sum(), grid)
        for axis, grid in [(1, typical), (0, sd)]
    ]


@pytest.fixture(scope="module")
def mixed(data):
    return bp.fit(data, system=lines(bp.Random(dist.Normal(2, 2))))


@pytest.mark.parametrize(
    "guide", ["delta", *(pytest.param(x, marks=thorough) for x in ("normal", "nuts"))]
)
def test_random_effects_are_integrated_out(guide, data, mixed):
    # NUTS visits the SD's long upper tail rarely, so that end needs many draws.
    options = {"guide": guide, "draws": 6000 if guide == "nuts" else 1000}
    fit = mixed if guide == "delta" else quiet_fit(data, system=mixed.system, **options)
    for row, exact in zip(["slope", "variation[slope]"], exact_quantiles(data), strict=True):
        found = fit.summary().loc[row].iloc[:3].to_numpy(float)
        np.testing.assert_allclose(found, exact, atol=0.15 * np.ptp(exact), err_msg=row)


def test_each_subject_has_its_own_value_and_a_new_one_has_the_spread_of_all(data, mixed, tmp_path):
    (slopes, error), own = own_slopes(data), mixed.by_series()
    np.testing.assert_allclose(own["slope"], slopes, atol=0.5 * error)
    np.testing.assert_allclose(own["slope_upper"] - own["slope_lower"], 3.92 * error, rtol=0.15)
    new, seen = mixed.simulate([1]), mixed.simulate([1], series=3)
    assert new["estimate"].item() == pytest.approx(slopes.mean(), abs=0.01)
    reach = stats.t.ppf(0.975, COUNT - 1) * slopes.std(ddof=1) * np.sqrt(1 + 1 / COUNT)
    assert (new["upper"] - new["lower"]).item() == pytest.approx(2 * reach, rel=0.2)
    assert (seen["upper"] - seen["lower"]).item() == pytest.approx(3.92 * error, rel=0.15)
    exported = quietly(mixed.to_arviz).posterior
    np.testing.assert_allclose(
        exported["series_slope"].mean(["chain", "draw"]), own["slope"], atol=0.02
    )
    mixed.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc", system=mixed.system).by_series().equals(own)
    mixed.report(tmp_path / "report.html")
    assert "Each series" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_separate_constant_has_a_row_for_each_level(data, tmp_path):
    system = lines(bp.Separate(dist.Normal(2, 20), by="strain"))
    fit, slopes = quiet_fit(data, system=system), own_slopes(data)[0]
    means = {"slope[wt]": slopes[::2].mean(), "slope[mut]": slopes[1::2].mean()}
    assert fit.summary()["estimate"].to_dict() == pytest.approx(means, abs=0.002)
    assert "sd=" in fit.flags["overdispersed"]
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc", system=system)
    other = loaded.simulate([1], series=0, conditions={"strain": "mut"})["estimate"].item()
    assert other == pytest.approx(means["slope[mut]"], abs=0.002)
    with pytest.raises(bp.InputError, match="level of strain 'mutt'"):
        fit.simulate(conditions={"strain": "mutt"})


@thorough
def test_an_unknown_effect_of_a_drug_foretells_another_schedule():
    found = Trial(4).scored()
    assert found["effect"] > 0.8 and found["outcome"] > 0.8
    assert found["outcome_error"] < 0.15 and found["outcome_factor"] < 2


def test_theophylline_gives_the_published_values(real_data):
    fit = bp.fit(published.theophylline(), system=published.oral_dose(), noise="additive")
    found = fit.summary()["estimate"]
    assert found[["ka", "ke", "Cl"]].tolist() == pytest.approx([1.62, 0.085, 0.0395], rel=0.05)
    sds = found[["variation[ka]", "variation[Cl]", "sigma0[conc]"]].tolist()
    assert sds == pytest.approx([0.66, 0.17, 0.71], rel=0.15)


def test_influenza_gives_the_published_rates_and_a_late_start_warns(real_data):
    (data, stated), late = published.influenza(), published.influenza(None)[1]
    summary = bp.fit(data, system=stated, distribution="negative_binomial").summary()
    assert summary["estimate"][["beta", "gamma"]].tolist() == pytest.approx([1.73, 0.54], rel=0.05)
    assert "start_time" in quiet_fit(data, system=late, distribution="negative_binomial").flags


@thorough
@pytest.mark.parametrize(
    ("problem", "known"), [(published.boehm, 138.222), (published.crauste, 190.964)]
)
def test_stiff_models_have_their_published_likelihoods(problem, known, real_data):
    data, system = problem(known=True)
    assert negative_log_likelihood(quiet_fit(data, system=system)) == pytest.approx(known, abs=0.01)


@pytest.mark.slow
def test_correlated_constants_give_a_new_subject_a_band_of_the_true_width(tmp_path):
    """Each subject is a straight line, and a steeper one starts lower, so the lines cross."""
    draw, time = np.random.default_rng(0), np.linspace(0, 2, 9)
    covariance = 0.09 * np.array([[1, -0.9], [-0.9, 1]])
    first, slope = draw.multivariate_normal([5, 1], covariance, 40).T[..., None]
    value = draw.normal(first + slope * time, 0.03)
    data = bp.GrowthData(np.tile(time, 40), value.ravel(), np.repeat(range(40), 9))
    system = bp.System(
        lambda t, u, p: {"x": p["slope"] + 0 * u["x"]},
        constants={"first": bp.Random(dist.Normal(5, 1)), "slope": bp.Random(dist.Normal(1, 1))},
        starts={"x": lambda p: p["first"]},
    )
    quiet_fit(data, system=system, noise="additive").save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc", system=system)
    estimate, lower, upper, _ = fit.summary().loc["correlation[first, slope]"]
    assert estimate == pytest.approx(np.corrcoef(first.T, slope.T)[0, 1], abs=0.05)
    assert -0.97 < lower < estimate < upper < -0.7
    band = fit.simulate([0, 1])
    sds = np.std([first, first + slope], axis=(1, 2), ddof=1)
    np.testing.assert_allclose(band["upper"] - band["lower"], 4.1 * sds, rtol=0.2)


@pytest.mark.slow
def test_a_bounded_constant_that_few_readings_leave_alone_keeps_its_priors_interval():
    time, prior = np.arange(5.0), dist.TruncatedNormal(85.0, 8.0, low=0.0, high=100.0)
    data = bp.GrowthData(time, np.random.default_rng(0).normal(0.01 * np.exp(0.3 * time), 1e-3))
    system = bp.System(
        lambda t, u, p: {"x": p["r"] * u["x"] * (1 - u["x"] / p["K"])},
        constants={"r": dist.LogNormal(-1, 1), "K": prior},
    )
    found = quiet_fit(data, system=system).summary().loc["K", ["lower", "upper"]]
    exact = stats.truncnorm(-85 / 8, 15 / 8, 85, 8).interval(0.95)
    np.testing.assert_allclose(found.to_numpy(float), exact, atol=1.5)


@pytest.mark.slow
def test_a_few_draws_that_blow_up_are_counted_and_left_out():
    time = np.linspace(0, 0.5, 12)
    data = bp.GrowthData(time, np.random.default_rng(0).normal(1 / (1 - time), 0.05))
    system = bp.System(
        lambda t, u, p: {"x": p["r"] * u["x"] ** 2},
        constants={"r": dist.LogNormal(0, 1)},
        starts={"x": 1},
    )
    fit = quiet_fit(data, system=system, noise="additive")
    # The solution is 1 / (1 - r t), so a hundredth of the draws have none by this time.
    end = 1 / fit.summary(level=0.98).at["r", "upper"]
    with pytest.warns(bp.FitWarning, match=r"\d+ of 1001 draws have no solution, and are left out"):
        band = fit.simulate([end])
    assert band["lower"].item() == pytest.approx(
        1 / (1 - fit.summary().at["r", "lower"] * end), 0.05
    )
    assert np.isfinite(band["upper"]).all()
