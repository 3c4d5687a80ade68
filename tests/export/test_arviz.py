"""These run on both major versions of ArviZ."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from conftest import TRUTH, quiet_fit
from matplotlib import pyplot
from scipy import stats

import binn_ppl as bp

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az

OLD = az.__version__.startswith("0.")


@pytest.fixture(scope="module")
def exported(fit):
    return fit.to_arviz()


@pytest.mark.parametrize("first", ["arviz", "arviz, numpyro.distributions"])
def test_arviz_may_be_imported_first(first):
    code = f"import {first}, binn_ppl, numpyro; numpyro.factor('term', 0.0)"
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


def test_the_object_is_native_with_named_dimensions_and_user_units(exported, fit, data):
    assert isinstance(exported, az.InferenceData if OLD else xr.DataTree)
    assert exported.posterior["growth_law"].dims == ("chain", "draw", "u")
    assert exported.posterior["carrying_capacity"].median() == pytest.approx(10, rel=0.02)
    assert exported.posterior_predictive["value"].shape == (1, 1000, 260)
    np.testing.assert_array_equal(exported.observed_data["value"], data.value)


def test_the_log_likelihood_is_the_density_in_user_units(data):
    fit = bp.fit(data, baseline=0, decline="none", variation="none")
    exported, level = fit.to_arviz(), fit.trajectory(data.time)["draws"].to_numpy()
    sigma0, alpha = (exported.posterior[name].to_numpy().T for name in ("sigma0", "alpha"))
    expected = stats.norm.logpdf(data.value, level, sigma0 * level**alpha)
    # The curve is of the level alone, and the noise law keeps a floor under the faintest readings.
    off = np.abs(exported.log_likelihood["value"][0].to_numpy() - expected)
    assert np.median(off) < 0.01 and off.mean(axis=0).max() < 0.2


def test_independent_draws_get_no_r_hat(exported):
    table = az.summary(exported, var_names=["alpha", "sigma0"])
    assert np.isnan(table["r_hat"].to_numpy(float)).all()


# ArviZ 0.23 sorts its table in a way that pandas 3.1 deprecates.
@pytest.mark.filterwarnings("ignore:The inplace keyword in DataFrame::arviz")
@pytest.mark.slow
@pytest.mark.thorough
def test_loo_prefers_the_generating_noise(exported, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Pareto k, of the wrong model.
        ranking = az.compare(
            {"additive": quiet_fit(data, noise="additive").to_arviz(), "power": exported}
        )
    assert ranking.index[0] == "power"
    loo = az.loo(exported)
    assert 3 < (loo.p_loo if OLD else loo.p) < 10


# ArviZ raises these of its own plotting code.
@pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::UserWarning"
)
def test_loo_pit_is_uniform_and_the_predictive_plots_draw(exported):
    pit = az.loo_pit(exported, y="value") if OLD else az.loo_pit(exported)["value"]
    assert stats.kstest(np.asarray(pit), "uniform").pvalue > 0.01
    if OLD:
        az.plot_ppc(exported, num_pp_samples=10)
        az.plot_loo_pit(exported, y="value")
    else:
        az.plot_ppc_dist(exported, num_samples=10)
        az.plot_loo_pit(exported)
    assert len(pyplot.get_fignums()) == 2
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.thorough
def test_nuts_has_chains_and_sample_stats():
    data = TRUTH.sample(replicates=1)
    exported = quiet_fit(data, guide="nuts", chains=2, warmup=100, draws=50).to_arviz()
    assert exported.sample_stats["diverging"].shape == (2, 50)
    assert float(az.summary(exported, var_names=["alpha"])["r_hat"].iloc[0]) < 1.3


def test_members_are_never_chains(ensemble):
    with pytest.warns(bp.FitWarning, match="not a posterior"):
        exported = ensemble.to_arviz()
    assert exported.posterior["alpha"].shape == (1, 3)
    assert not hasattr(exported, "log_likelihood")


def elpd(result):
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", UserWarning
        )  # Pareto k, which few points raise for NUTS too.
        loo = az.loo(result.to_arviz())
    return loo.elpd_loo if OLD else loo.elpd


@pytest.mark.slow
@pytest.mark.thorough
def test_loo_on_few_points_agrees_with_nuts():
    few = TRUTH.sample(np.linspace(0, 100, 9), replicates=1, seed=1)
    reference = elpd(quiet_fit(few, guide="nuts", chains=2, warmup=150, draws=300))
    for guide in ("delta", "normal"):
        assert elpd(quiet_fit(few, guide=guide, draws=200)) == pytest.approx(reference, abs=3)
