import jax
import numpy as np
import pytest
from conftest import SMALL_PAPER, covers, quiet_fit
from numpyro import handlers
from numpyro.infer import Predictive

import binn_ppl as bp


def spreads(result):
    table = result.summary(level=0.68).loc[["alpha", "carrying_capacity"]]
    law = result.growth_law([0.2, 1, 5, 9])["draws"].std("draw")
    return np.concatenate([table["upper"] - table["lower"], law])


def test_autonormal_and_laplace_agree_with_nuts(data, fit):
    reference = quiet_fit(data, guide="nuts", chains=2, warmup=150, draws=400)
    assert set(reference.flags) <= {"no_convergence"}
    assert reference._fitted.estimate.stats["r_hat"] < 1.05
    for result in (bp.fit(data, guide="normal"), fit):
        np.testing.assert_allclose(spreads(result), spreads(reference), rtol=0.33)


def test_autonormal_works_with_other_noise_and_survives_saving(data, tmp_path):
    result = quiet_fit(data, guide="normal", noise="power_floor", distribution="student_t")
    assert covers(result.summary().loc["carrying_capacity"], 10)
    result.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").history().equals(result.history())


def test_the_papers_networks_give_a_posterior_that_warns(data):
    result = quiet_fit(data, guide="normal", svi_steps=100, **SMALL_PAPER | {"members": 1})
    assert "not calibrated" in result.flags["uncalibrated"]
    assert result.growth_law([5])["draws"].std() > 0
    assert result.model_args()[1].reduction == "sum"
    with pytest.warns(bp.FitWarning, match="LOO.*guide='nuts'"):
        result.to_arviz()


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
    np.testing.assert_allclose(values.std(axis=0), sd, rtol=0.15)
