import jax
import numpy as np
import pytest
from conftest import SMALL_PAPER, TRUTH, covers, quiet_fit
from numpyro import handlers
from numpyro.infer import Predictive

import binn_ppl as bp
from binn_ppl.inference.paper.spare_units import with_spare_units
from binn_ppl.models.mlp import mlp, mlp_start


def spreads(result):
    table = result.summary(level=0.68).loc[["alpha", "carrying_capacity"]]
    law = result.growth_law([0.2, 1, 5, 9])["draws"].std("draw")
    return np.concatenate([table["upper"] - table["lower"], law])


@pytest.mark.slow
@pytest.mark.thorough
def test_autonormal_and_laplace_agree_with_nuts(data, fit):
    reference = quiet_fit(data, guide="nuts", chains=2, warmup=150, draws=400)
    assert set(reference.flags) <= {"no_convergence"}
    assert reference._fitted.estimate.stats["r_hat"] < 1.05
    for result in (bp.fit(data, guide="normal"), fit):
        np.testing.assert_allclose(spreads(result), spreads(reference), rtol=0.4)


@pytest.mark.slow
@pytest.mark.thorough
def test_autonormal_works_with_other_noise_and_survives_saving(data, tmp_path):
    result = quiet_fit(data, guide="normal", noise="power_floor", distribution="student_t")
    assert covers(result.summary().loc["carrying_capacity"], 10)
    result.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").history().equals(result.history())


@pytest.fixture(scope="module")
def on_networks(data):
    return bp.fit(data, preset="paper", guide="normal", epochs=1000, width=32, depth=2)


@pytest.mark.slow
def test_the_papers_networks_give_bands_that_hold_the_truth_and_are_useful(on_networks, fit):
    levels = np.linspace(0.3, 9.5, 30)
    ours, default, truth = (
        on_networks.growth_law(levels),
        fit.growth_law(levels),
        TRUTH.growth_law(levels),
    )
    assert np.mean((ours["lower"] <= truth) & (truth <= ours["upper"])) >= 0.9
    assert ((ours["upper"] - ours["lower"]) / (default["upper"] - default["lower"])).median() < 5
    for name in ("alpha", "sigma0"):
        assert covers(on_networks.summary().loc[name], getattr(TRUTH, name))
    # The default's alpha is vaguer, since its noise law may have a shift.
    assert 0.5 < spreads(on_networks)[0] / spreads(fit)[0] < 1.3
    assert on_networks.to_arviz().log_likelihood["value"].shape == (1, 1000, 260)


@pytest.mark.slow
def test_that_posterior_is_of_the_model_and_survives_saving(on_networks, tmp_path):
    inputs, settings = on_networks.model_args()
    assert settings.reduction == "sum"
    with jax.enable_x64(True):
        levels = Predictive(bp.model, on_networks.params)(jax.random.key(0), inputs, settings)[
            "level"
        ]
    np.testing.assert_allclose(levels, on_networks.trajectory(inputs.time)["draws"], rtol=1e-4)
    on_networks.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").summary().equals(on_networks.summary())


def test_spare_units_leave_a_networks_function_as_it_was():
    settings, x = bp.Settings.of("paper"), np.linspace(0, 10, 50)
    before = mlp_start("g", settings, np.random.default_rng(0))
    after = with_spare_units(before, "g", 0, 10, settings)
    assert np.abs(after["g_w0"]).max() > 2 * np.abs(before["g_w0"]).max()
    then, now = (mlp("g", weights, x, settings, None) for weights in (before, after))
    np.testing.assert_allclose(now, then, atol=1e-3 * np.ptp(then))


@pytest.mark.slow
@pytest.mark.thorough
def test_nuts_on_the_papers_networks_agrees_with_autonormal(data, on_networks):
    options = {"epochs": 1000, "width": 32, "depth": 2, "chains": 2, "warmup": 100}
    reference = quiet_fit(data, preset="paper", guide="nuts", **options)
    np.testing.assert_allclose(spreads(on_networks), spreads(reference), rtol=0.33)


@pytest.mark.slow
@pytest.mark.thorough
def test_without_an_ode_term_the_posterior_says_that_it_is_not_calibrated(data):
    result = quiet_fit(data, guide="normal", svi_steps=20, w_ode=0, **SMALL_PAPER | {"members": 1})
    assert "not calibrated" in result.flags["uncalibrated"]
    with pytest.warns(bp.FitWarning, match="LOO.*guide='nuts'"):
        result.to_arviz()


@pytest.mark.slow
@pytest.mark.thorough
def test_the_model_takes_growth_data_directly(data):
    trace = handlers.trace(handlers.seed(bp.model, 0)).get_trace(data)
    assert {"g_weights", "log_sigma0", "alpha", "value", "ode", "bio"} <= set(trace)
    assert trace["value"]["is_observed"]


def test_predictive_draws_new_observations_from_a_fits_params(fit, data):
    inputs, settings = fit.model_args()
    draws = Predictive(bp.model, fit.params)(
        jax.random.key(0), inputs._replace(value=None), settings
    )
    values, residuals = fit.scaling.value_out(draws["value"]), fit.residuals()
    np.testing.assert_allclose(values.mean(axis=0), residuals["fitted"], rtol=0.04)
    sd = residuals["residual"] / residuals["standardised"]
    # New readings also carry the doubt about the curve, which is largest at the first time.
    np.testing.assert_allclose(values.std(axis=0), sd, rtol=0.25)
