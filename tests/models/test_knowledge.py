"""Priors, constraints and networks of the user's own."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from conftest import SMALL_PAPER, TRUTH, quiet_fit
from numpyro import handlers
from numpyro.infer.util import compute_log_probs
from scipy.stats import norm

import binn_ppl as bp

EARLY = TRUTH.sample(np.linspace(0, 30, 30), replicates=1, seed=2)


class Allee(bp.laws.GrowthLaw):
    def rate(self, u):
        return 0.05 * (1 - u / 10) * (1 + u / 2.5)


class Line:
    def init(self, key):
        return {"slope": jnp.zeros(()), "level": 0.1 * jax.random.uniform(key)}

    def apply(self, params, u):
        return params["level"] + params["slope"] * u / 10


def at_most_a_tenth(u, g):
    return 1e5 * jnp.max(jax.nn.relu(g - 0.1)) ** 2


@pytest.mark.slow
def test_a_prior_on_the_plateau_reweights_the_draws_as_bayes_says(data, fit):
    free = fit.to_arviz().posterior["carrying_capacity"].to_numpy().ravel()
    mean, sd = np.median(free) + free.std(), free.std()
    weights = norm.pdf(free, mean, sd)
    known = bp.fit(data, priors={"carrying_capacity": dist.Normal(mean, sd)})
    drawn = known.to_arviz().posterior["carrying_capacity"].to_numpy().ravel()
    assert drawn.mean() == pytest.approx(np.average(free, weights=weights), abs=0.15 * sd)
    assert drawn.std() == pytest.approx(np.cov(free, aweights=weights) ** 0.5, rel=0.15)


@pytest.mark.slow
def test_a_prior_gives_a_plateau_that_is_out_of_sight_and_is_saved(tmp_path):
    assert np.isnan(quiet_fit(EARLY).summary().loc["carrying_capacity", "estimate"])
    fit = quiet_fit(EARLY, priors={"carrying_capacity": dist.Uniform(9, 12)})
    row = fit.summary().loc["carrying_capacity"]
    assert 8.9 < row["lower"] < 9.5 and 11.4 < row["upper"] < 12.1
    assert "contradicted" not in fit.flags
    assert fit.trajectory([400])["estimate"].item() == pytest.approx(10.5, abs=1.5)
    fit.save(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc")
    assert again.settings == fit.settings
    np.testing.assert_allclose(again.growth_law()["draws"], fit.growth_law()["draws"])


@pytest.mark.slow
def test_every_draw_obeys_the_constraints_and_the_data_deny_a_wrong_one(tmp_path):
    data = bp.datasets.Truth(Allee(), sigma0=0.03, alpha=0.5).sample(replicates=1)
    with pytest.warns(bp.FitWarning, match="contradict 'the constraint decreasing'"):
        fit = bp.fit(data, constraints=["decreasing", at_most_a_tenth])
    draws = fit.growth_law()["draws"].to_numpy()
    assert np.diff(draws).clip(0).sum(axis=1).max() < 0.005
    assert np.quantile(draws[:, 5:].max(axis=1), 0.99) < 0.105
    fit.save(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(again.growth_law()["draws"], draws)
    with pytest.raises(bp.InputError, match="at_most_a_tenth, and a file stores no code"):
        jax.eval_shape(lambda: handlers.seed(bp.model, 0)(*again.model_args()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "priors",
    [{"initial_value": dist.Normal(0.5, 0.01)}, {"alpha": dist.Normal(1.5, 0.05)}],
    ids=["curve", "noise"],
)
def test_a_prior_that_the_data_contradict_is_named(data, priors):
    assert (
        f"the prior on {next(iter(priors))}" in quiet_fit(data, priors=priors).flags["contradicted"]
    )


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_both_are_terms_of_the_model(preset):
    known = {"priors": {"carrying_capacity": dist.Normal(8, 2)}, "constraints": at_most_a_tenth}
    arguments = bp.model_args(EARLY, preset=preset, reduction="sum", **known)
    with jax.enable_x64(True):

        def terms(sites):
            logs, trace = compute_log_probs(bp.model, arguments, {}, sites)
            return logs, trace["carrying_capacity"]["value"], trace["growth_law"]["value"]

        logs, size, law = jax.jit(terms)(bp.initial_params(*arguments))
        assert float(logs["priors"]) == pytest.approx(-((float(size) - 8) ** 2) / 8, rel=1e-5)
        assert float(logs["bio"]) == pytest.approx(-len(EARLY) * float(at_most_a_tenth(0, law)))


@pytest.mark.slow
def test_the_papers_training_obeys_a_prior_with_a_network_of_the_users(data, tmp_path):
    settings = SMALL_PAPER | {"epochs": 1500, "learning_rate": 0.005, "members": 2}
    priors = {"carrying_capacity": dist.Normal(10.3, 0.02)}
    fit = quiet_fit(data, network=Line(), priors=priors, **settings)
    assert fit.params.keys() >= {"g_param0", "g_param1"} and "g_w0" not in fit.params
    assert fit.summary().loc["carrying_capacity", "estimate"] == pytest.approx(10.3, abs=0.1)
    law = fit.growth_law([2, 4, 6])["estimate"].to_numpy()
    # So short a training ends where the processor's rounding takes it.
    assert law[1] == pytest.approx(law.mean()) and law[1] == pytest.approx(0.06, rel=0.25)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bp.InputError, match="network=network"):
        bp.load(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc", network=Line())
    np.testing.assert_allclose(again.growth_law([2, 4, 6])["estimate"], law)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"priors": {"carying_capacity": dist.Normal(1, 1)}}, "Did you mean 'carrying_capacity'"),
        ({"priors": {"alpha": 1.0}}, "one of NumPyro's named distributions"),
        ({"priors": {"alpha": dist.Poisson(1.0)}}, "one of NumPyro's named distributions"),
        ({"priors": {"alpha": dist.Normal(1, 1)}, "noise": "additive"}, "alpha can have no prior"),
        ({"constraints": ["decreasin"]}, "Did you mean 'decreasing'"),
        ({"constraints": [lambda u, g: g]}, "must return one number"),
        ({"constraints": [lambda g: g.sum()]}, r"must take \(u, g\)"),
        ({"constraints": "decreasing", "preset": "paper", "scaling": "minmax"}, "cannot be decr"),
        ({"network": Line()}, "Use preset='paper'"),
        ({"network": "relu", "preset": "paper"}, r"init\(key\) and apply"),
    ],
)
def test_what_cannot_be_known_is_refused(settings, words):
    with pytest.raises(bp.InputError, match=words):
        bp.fit(EARLY, **settings)
