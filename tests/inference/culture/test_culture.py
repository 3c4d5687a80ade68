"""The default growth model: its smoother against dense algebra, and its fit against NumPyro's."""

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from conftest import quiet_fit, quietly
from cultures import HOURS, grown, read_out, table_of
from numpyro.infer import SVI, Predictive, Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoDelta
from numpyro.infer.util import log_density
from scipy import stats

import binn_ppl as bp
from binn_ppl.inference.culture import draws, linear, smoother
from binn_ppl.inference.culture.posterior import MIDDLE, stratum
from binn_ppl.inference.sites import flatten
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.frame import last_digit
from binn_ppl.models.culture.model import sites_of
from binn_ppl.models.culture.points import bare
from binn_ppl.models.culture.priors import FIXED

RATE = "max_growth_rate"


@pytest.fixture(scope="module")
def well():
    return bp.fit(bp.GrowthData(HOURS, read_out(grown(0.6, 0.02, lag=3))), baseline=0.09)


@pytest.mark.parametrize("seed", range(3))
def test_the_filter_gives_the_dense_models_evidence_and_effects(seed):
    draw, points, states, effects = np.random.default_rng(seed), 7, 2, 3
    model = smoother.StateSpace(
        draw.normal(size=(points, states, states)),
        draw.normal(size=(points, states, 1 + effects)),
        draw.uniform(size=(points, states)),
        draw.normal(size=(points, states)),
        draw.normal(size=(points, 1 + effects)),
    )
    no_forces = np.zeros(effects), np.zeros((points, states))
    with jax.enable_x64(True):
        arrays = jax.device_put(model)
        found = linear.solved(arrays, np.zeros(effects), no_forces, np.zeros(points))

    # The misses, as a linear map of [1, effects, steps].
    state, rows = np.zeros((states, 1 + effects + points * states)), []
    for k in range(points):
        steps = np.eye(states, points * states, k * states) * np.sqrt(model.variance[k])[:, None]
        state = model.transition[k] @ state + np.hstack([model.forcing[k], steps])
        rows.append(np.pad(model.misses[k], (0, points * states)) - model.loading[k] @ state)
    miss, slopes = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    covariance = np.eye(points) + slopes @ slopes.T
    exact = stats.multivariate_normal(cov=covariance).logpdf(miss) + points * np.log(2 * np.pi) / 2
    assert float(found.log_integral) == pytest.approx(exact)
    np.testing.assert_allclose(
        found.change, -slopes.T[:effects] @ np.linalg.solve(covariance, miss)
    )


def test_the_solver_gives_the_logistic_curve(well):
    frame, time = well.model_args()[0].well.frame, np.linspace(0, 10, 201)
    coefficients = np.zeros(terms.COEFFICIENTS)
    coefficients[terms.LAW.start + 1] = 1
    points = bare(time)._replace(step=np.diff(time, prepend=0))
    with jax.enable_x64(True):
        path = terms.solved(coefficients, np.log([0.01, 1]), np.zeros((201, 2)), points, frame)
        exact = bp.laws.Logistic(1, float(terms.top_size(coefficients, frame))).solution(time, 0.01)
    np.testing.assert_allclose(np.exp(path[:, 0]), exact, rtol=1e-3)


def test_the_fits_mode_is_a_stationary_point_of_the_numpyro_model(well):
    (inputs, settings), posterior = well.model_args(), well._fitted.curves.posterior
    inputs = inputs._replace(nodes=stratum(inputs.nodes, [MIDDLE]), log_weights=np.zeros(1))
    mode = posterior.middle
    sites = sites_of(
        mode.state.coefficients, mode.steps, mode.state.noise, np.zeros(2), inputs, settings
    )
    with jax.enable_x64(True):
        slopes = jax.jit(jax.grad(lambda x: log_density(bp.model, (inputs, settings), {}, x)[0]))
        gradient = flatten(jax.device_get(slopes(sites)))
    # Its change over a draw's distance from the mode, where a slope of 1 would be one SD's worth.
    own = well._fitted.curves.draws.stratum == MIDDLE
    draws = np.array(
        [flatten({k: x[at] for k, x in well.params.items()}) for at in np.flatnonzero(own)[:30]]
    )
    assert np.std(draws @ gradient) < 0.5


@pytest.mark.slow
@pytest.mark.thorough
def test_autodelta_on_the_fits_model_gives_the_corals_alpha():
    fit = quiet_fit(bp.datasets.coral_reef(1))
    start = {name: np.median(draws, axis=0) for name, draws in fit.params.items()}
    with jax.enable_x64(True):
        guide = AutoDelta(bp.model, init_loc_fn=init_to_value(values=start))
        svi = SVI(
            bp.model, guide, optax.adam(optax.cosine_decay_schedule(0.02, 4000)), Trace_ELBO()
        )
        found = svi.run(jax.random.key(0), 4000, *fit.model_args(), progress_bar=False)
    alpha = float(guide.median(found.params)["alpha"])
    assert alpha == pytest.approx(fit.summary().at["alpha", "estimate"], abs=0.05)


def test_the_draws_are_in_no_order_and_the_summary_is_their_quantiles(well):
    draws = well.to_arviz().posterior[RATE].to_numpy().ravel()
    ends = well.summary().loc[RATE, ["estimate", "lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(np.quantile(draws, [0.5, 0.025, 0.975]), ends)
    for parts in (draws.reshape(10, -1), draws.reshape(-1, 10).T):
        assert stats.kruskal(*parts).pvalue > 0.001


def test_sterile_wells_count_however_few_the_readings():
    waited = np.log(np.exp(0.7 * (HOURS - 2)) + 1 - np.exp(-0.7 * 2)) / 0.7
    living = grown(0.7, 0.02, time=waited)
    table = table_of({"A1": living, "A2": living, "H1": 0 * living, "H2": 0 * living})[:78:7]
    rate = quietly(bp.fit_groups, bp.read(table), each=True)["A1"].summary().loc[RATE]
    assert rate["lower"] < np.gradient(np.log(living), HOURS).max() < rate["upper"]
    assert rate["upper"] < 1.4 * rate["lower"]


def test_dropping_the_first_reading_hardly_moves_the_rate(well):
    rest = bp.fit(well.data.select(well.data.time > 0), baseline=0.09).summary()
    assert rest.at[RATE, "estimate"] == pytest.approx(well.summary().at[RATE, "estimate"], rel=0.03)


def test_the_model_draws_readings_at_new_times_and_none_beyond_the_data(well):
    (inputs, settings), time = well.model_args(), np.array([0, 6.1, 24, 30])
    new = inputs._replace(time=well.scaling.time_in(time), value=None, series=np.zeros(4, int))
    sites = {name: draws[:200] for name, draws in well.params.items()}
    with jax.enable_x64(True):
        drawn = Predictive(bp.model, sites)(jax.random.key(0), new, settings)["value"]
    found = np.median(well.scaling.value_out(np.asarray(drawn)), axis=0)
    np.testing.assert_allclose(found[:3], well.trajectory(time[:3])["estimate"], rtol=0.02)
    assert np.isnan(found[3])


def test_a_law_drawn_under_other_prior_sds_has_the_conjugate_posterior(well):
    posterior, law = well._fitted.curves.posterior, terms.LAW
    mode, priors, count = posterior.middle, posterior.well.priors, terms.COEFFICIENTS
    wider = np.random.default_rng(0).lognormal(size=FIXED)
    standard = np.vstack([np.zeros(count), np.eye(count)])
    found = draws._under_their_own_priors(mode, priors, np.tile(wider, (count + 1, 1)), standard)

    with jax.enable_x64(True):
        sd = np.asarray(priors.coefficients.sd(mode.state.spreads, mode.state.coefficient_weights))
    covariance = (mode.root @ mode.root.T / np.outer(*[sd + (sd == 0)] * 2))[law, law]
    added = np.append(wider**-2 - 1, 0)[priors.coefficients.spread[law]]
    exact = np.linalg.inv(np.linalg.inv(covariance) + np.diag(added))
    mean = exact @ np.linalg.solve(covariance, mode.state.coefficients[law] / sd[law])
    centre, moves = found[0, law] / sd[law], (found[1:] - found[0])[:, law] / sd[law]
    np.testing.assert_allclose(centre, mean, atol=1e-5)
    np.testing.assert_allclose(moves.T @ moves, exact, atol=1e-5)


def test_the_last_digit_is_found_after_slight_noise_and_not_where_there_is_none():
    draw, exact = np.random.default_rng(0), 0.09 + grown(0.6, 0.002)
    for step in (1e-3, 1e-4):
        rounded = np.round(draw.normal(exact, 0.002) / step) * step - 0.08731
        assert last_digit(draw.normal(rounded, step / 8)) == pytest.approx(step)
    assert not any(last_digit(draw.normal(exact, sd)) for sd in np.geomspace(1e-7, 0.1, 50))


def test_padding_changes_no_number(well, monkeypatch):
    monkeypatch.setattr("binn_ppl.models.culture.points.padded_length", lambda _: 768)
    longer = bp.fit(well.data, baseline=0.09).summary()
    pd.testing.assert_frame_equal(longer.iloc[:, :3], well.summary().iloc[:, :3], rtol=1e-3)
