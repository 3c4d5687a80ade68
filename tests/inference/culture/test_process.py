"""Process noise, against cultures whose path is known."""

import arviz as az
import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from conftest import covers, quiet_fit, quietly
from matplotlib import pyplot
from numpyro.infer import Predictive

import binn_ppl as bp

HOURS, S, SIGMA = np.linspace(0, 24, 121), 0.04, 0.003
LOGISTIC = bp.laws.Logistic(0.6, 1.0)
CENSUS = {"process_noise": "learned", "distribution": "lognormal", "noise": "multiplicative"}
slow, thorough = pytest.mark.slow, pytest.mark.thorough


def wandering(law, start, s, time, seed, count=1):
    """Paths along (series, time), by steps a twentieth as long as those between readings."""
    draw, step = np.random.default_rng(seed), time[1] / 20
    path = [np.full(count, np.log(start))]
    for _ in range(20 * (len(time) - 1)):
        shock = draw.normal(0, s * np.sqrt(step), count)
        path.append(path[-1] + step * law.rate(np.exp(path[-1])) + shock)
    return np.exp(path[::20]).T


def as_data(taken, time=HOURS, background=0.0):
    value = np.random.default_rng(1).normal(background + taken, SIGMA)
    series = np.repeat(np.arange(len(taken)), len(time))
    return bp.GrowthData(np.tile(time, len(taken)), value.ravel(), series)


PATH = wandering(LOGISTIC, 0.01, S, HOURS, 0)


@pytest.fixture(scope="module")
def wanderer():
    return quiet_fit(as_data(PATH))


def test_the_wander_is_told_from_the_instruments_noise(wanderer):
    summary = wanderer.summary()
    for name, truth in {"process_sd": S, "alpha": 0, "max_growth_rate": 0.594}.items():
        assert covers(summary.loc[name], truth, widest=0.8), name
    assert summary.at["process_sd", "upper"] < 2 * summary.at["process_sd", "lower"]
    noise = wanderer.noise_sd([0.05])
    assert covers(noise, SIGMA)
    assert noise["upper"] < 3 * noise["lower"]
    assert np.isnan(summary.at["max_decline_rate", "estimate"])
    assert not wanderer.flags


def test_the_trajectory_is_the_path_that_was_taken(wanderer):
    curve = wanderer.trajectory(HOURS)
    assert np.std(curve["estimate"] - PATH[0]) < 1.3 * SIGMA < np.std(PATH[0, HOURS > 16]) / 3
    assert np.mean((curve["lower"] < PATH[0]) & (PATH[0] < curve["upper"])) > 0.85
    first = wanderer.summary().at["initial_value", "estimate"]
    assert wanderer.starts()["estimate"].item() == pytest.approx(first)
    assert wanderer.summary().at["peak_value", "estimate"] == pytest.approx(PATH.max(), abs=0.01)
    area = wanderer.summary().loc["area_under_curve"]
    assert area["estimate"] == pytest.approx(np.trapezoid(PATH[0], HOURS), rel=2e-3)
    # Halfway between two readings, a Brownian bridge has half the SD of a step.
    assert wanderer.trajectory([20.1])["draws"].std() == pytest.approx(S * 0.2**0.5 / 2, rel=0.3)


@pytest.mark.slow
def test_forecasts_and_simulations_spread_as_the_process_does(wanderer):
    stationary = S / np.sqrt(2 * 0.6)

    def spread(curve):
        return np.ptp(np.quantile(curve["draws"], [0.16, 0.84], axis=0), axis=0) / 2

    forecast = wanderer.predict([24.2, 60])
    (soon, with_a_change), (first, late) = spread(forecast), spread(wanderer.simulate([0, 40], 1.0))
    assert soon == pytest.approx(S * np.sqrt(0.2), rel=0.25)
    # The doubt about the plateau itself adds to that.
    assert stationary < late < 1.6 * stationary
    # A forecast also allows for a later decline or rise.
    assert late < with_a_change and forecast["upper"].max() < 2.5
    assert first < 1e-9
    again = wanderer.simulate(HOURS)
    assert np.mean((again["lower"] < PATH[0]) & (PATH[0] < again["upper"])) > 0.9
    assert (again["upper"] / again["lower"]).max() < 3


def test_residuals_are_innovations(wanderer):
    misses = wanderer.residuals()["standardised"]
    assert misses.std() == pytest.approx(1, abs=0.1)
    assert abs(misses.autocorr()) < 0.2
    assert wanderer.coverage().at["all", "within_1_sd"] == pytest.approx(0.68, abs=0.08)
    assert len(wanderer.plot_diagnostics().axes) == 5
    assert "with process noise" in wanderer.plot().axes[2].get_legend_handles_labels()[1]
    pyplot.close("all")


def test_a_saved_fit_gives_the_same_paths(wanderer, tmp_path):
    wanderer.save(tmp_path / "fit.nc")
    loaded, time = bp.load(tmp_path / "fit.nc"), [3.3, 20.1, 30]
    np.testing.assert_allclose(loaded.trajectory(time)["draws"], wanderer.trajectory(time)["draws"])
    pd.testing.assert_frame_equal(loaded.summary(level=0.8), wanderer.summary(level=0.8))


@slow
@thorough
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.xfail(strict=True, reason="With process noise, some Pareto k exceed 1.")
def test_loo_is_sound_and_says_what_it_leaves_out(wanderer):
    data = wanderer.to_arviz()
    assert "one reading" in data["log_likelihood"].attrs["left_out"]
    shapes = az.loo(data, pointwise=True).pareto_k.to_numpy()
    assert np.quantile(shapes, 0.98) < 0.7
    assert shapes.max() < 1


def test_a_reading_that_is_left_out_is_predicted_from_both_sides(wanderer):
    level, sd = (np.median(x, axis=0)[100] for x in wanderer._fitted.readings("left_out"))
    without = quiet_fit(wanderer.data.select(np.arange(len(HOURS)) != 100))
    exact = without.predict(HOURS[100])["draws"]
    assert level == pytest.approx(exact.median().item(), abs=0.3 * sd)
    assert sd == pytest.approx(exact.std().item(), rel=0.3)


@slow
@thorough
@pytest.mark.parametrize("guide", ["normal", "nuts"])
def test_the_other_guides_agree(wanderer, guide):
    options = {"chains": 2, "warmup": 200, "draws": 300} if guide == "nuts" else {}
    fit = quiet_fit(wanderer.data, guide=guide, **options)
    for name in ("process_sd", "max_growth_rate", "peak_value"):
        (estimate, lower, upper), theirs = (x.summary().loc[name].iloc[:3] for x in (wanderer, fit))
        assert theirs.tolist() == pytest.approx([estimate, lower, upper], abs=0.3 * (upper - lower))


@slow
@thorough
@pytest.mark.xfail(strict=True, reason="Gompertz's law stays plausible.")
def test_the_classical_laws_are_ranked_with_the_wander_integrated_out(wanderer):
    found = wanderer.compare_laws()
    assert "logistic" in found.plausible
    assert not {"gompertz", "exponential"} & set(found.plausible)
    assert found.table.at["logistic", "r"] == pytest.approx(0.6, rel=0.1)


@slow
@thorough
def test_replicates_that_a_steep_law_draws_back_keep_their_process_noise():
    paths = wandering(bp.laws.Richards(0.6, 1.0, 6.0), 0.02, 0.08, HOURS[::2], 0, 4)
    values = paths * np.random.default_rng(1).normal(1, 0.005, paths.shape)
    data = bp.GrowthData(np.tile(HOURS[::2], 4), values.ravel(), np.repeat(range(4), 61))
    assert covers(quiet_fit(data).summary().loc["process_sd"], 0.08)


def test_without_any_it_is_not_claimed_and_gets_a_bound(fit):
    row = fit.summary().loc["process_sd"]
    assert row["lower"] == 0 < row["upper"] < 0.02 and row["note"].startswith("none found")


@pytest.mark.slow
@thorough
def test_it_does_not_stand_in_for_a_wrong_noise_law(data):
    assert quiet_fit(data, noise="additive").summary().at["process_sd", "upper"] < 0.05


def test_the_bare_equation_and_the_paper_have_none(ensemble):
    bare = quiet_fit(as_data(PATH), baseline=0, decline="none", variation="none")
    assert "structured_residuals" in bare.flags
    for found in (bare, ensemble):
        assert found.summary().loc["process_sd"].tolist() == [0, 0, 0, "taken to be zero"]


def test_settings_that_cannot_have_it_are_refused():
    system = bp.System(lambda t, u, p: {"x": -p["k"] * u["x"]}, {"k": dist.LogNormal()})
    for options, cause in [
        ({"system": system, "process_noise": "learned"}, "A system has no process noise"),
        ({"preset": "paper", "process_noise": "learned"}, "preset='auto'"),
        ({"variation": ("drift",), "process_noise": "none"}, "Drift is process noise"),
    ]:
        with pytest.raises(bp.InputError, match=cause):
            bp.Settings.of(**options)


@slow
def test_the_model_draws_paths_where_it_has_no_readings(wanderer):
    inputs, settings = wanderer.model_args()
    sites = {k: x[:400] for k, x in wanderer.params.items() if k != "path_steps"}
    drawn = Predictive(bp.model, sites)(jax.random.key(0), inputs._replace(value=None), settings)
    late = np.log(np.asarray(drawn["value"])[:, -2:])
    s = wanderer.summary().at["process_sd", "estimate"]
    assert np.diff(late).std() == pytest.approx(s * np.sqrt(0.2), rel=0.3)
    assert np.corrcoef(late.T)[0, 1] > 0.7


@slow
def test_the_drift_between_replicates_is_process_noise():
    taken = wandering(LOGISTIC, 0.01, S, HOURS[::4], 3, count=4)
    fit = quiet_fit(as_data(taken, HOURS[::4]), variation=("start", "drift"))
    assert covers(fit.summary().loc["process_sd"], S)
    many = wandering(LOGISTIC, 0.01, S, HOURS[::4], 4, count=500)
    apart = np.sqrt(np.log(many).var(axis=0).mean())
    assert fit.variation().at["drift", "estimate"] == pytest.approx(apart, rel=0.3)
    for series, path in enumerate(taken):
        off = np.abs(fit.trajectory(HOURS[::4], series=series)["estimate"] - path)
        assert np.quantile(off, 0.9) < 3 * SIGMA
    new = fit.predict(HOURS[::4])
    assert np.mean((new["lower"].to_numpy() < many) & (many < new["upper"].to_numpy())) > 0.9


@slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_sparse_series_that_drift_apart_are_not_taken_for_unlike_ones(seed):
    days, s = np.arange(9) * 2.0, 0.13
    draw = np.random.default_rng([seed, 1])
    starts = draw.lognormal(np.log(30), 0.3, 16)
    taken = wandering(bp.laws.Gompertz(0.075, 12_000), starts, s, days, seed, count=16)
    value = draw.normal(taken, 2 * taken**0.4)
    data = bp.GrowthData(np.tile(days, 16), value.ravel(), np.repeat(range(16), len(days)))
    found = quiet_fit(data, baseline=0, lag="none").summary().at["process_sd", "estimate"]
    assert found == pytest.approx(s, rel=0.3)


@slow
def test_a_background_that_drifts_is_neither_noise_nor_a_reason_to_warn():
    drift = 0.1 + 0.004 * np.cos(HOURS / 1.5) * np.exp(-HOURS / 10)
    value = np.random.default_rng(0).normal(drift + LOGISTIC.solution(HOURS, 1e-4), 5e-4)
    fit = quiet_fit(bp.GrowthData(HOURS, value), baseline=0.1)
    assert not fit.flags
    assert fit.noise_sd([0.11])["estimate"].item() == pytest.approx(5e-4, rel=0.3)
    assert covers(fit.summary().loc["max_growth_rate"], 0.6)


@slow
def test_the_wells_of_a_plate_each_show_their_wander():
    data = as_data(wandering(LOGISTIC, 0.01, S, HOURS, 5, count=3), background=0.1)
    fits = quietly(bp.fit_groups, data, each=True)
    assert S / 2 < fits.shared().at[0, "process_sd"] < 2 * S
    assert fits.summary()["process_sd"].tolist() == pytest.approx([S] * 3, rel=0.25)


@slow
def test_a_census_with_no_rise_gets_its_law():
    years = np.arange(100.0)
    path = wandering(bp.laws.Gompertz(0.5, 200), 200, 0.3, years, 0)[0]
    counts = np.random.default_rng(1).lognormal(np.log(path), 0.1)
    fit = quiet_fit(bp.GrowthData(years, counts), **CENSUS)
    assert not fit.flags
    for name, truth in {"carrying_capacity": 200, "process_sd": 0.3, "sigma0": 0.1}.items():
        assert covers(fit.summary().loc[name], truth, 9 if name == "sigma0" else 0.7), name
    law = fit.growth_law([120, 330])
    assert law["lower"][0] > 0 > law["upper"][1]


@slow
def test_the_redstarts_counts_leave_their_process_noise_open(real_data):
    """By maximum likelihood, Dennis et al. (2006) give 0.35 for it and 0.48 for a reading's."""
    summary = quiet_fit(bp.read(real_data / "redstart.csv"), **CENSUS).summary()
    assert summary.at["sigma0", "lower"] < 0.48 < summary.at["sigma0", "upper"]
    assert summary.at["process_sd", "lower"] == 0 < 0.25 < summary.at["process_sd", "upper"]
