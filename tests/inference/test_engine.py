"""The one optimiser and its curvature, against NumPyro's own SVI and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import optax
import pytest
from conftest import TRUTH, quiet_fit
from numpyro.infer import SVI, Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoDelta
from scipy import special

import binn_ppl as bp
from binn_ppl.inference.mode.gauss_newton import Point, minimise
from binn_ppl.inference.mode.objective import Objective
from binn_ppl.inference.mode.schur import Band, Curvature
from binn_ppl.inference.sites import flatten

NOISY = bp.datasets.synthetic("richards", seed=3)
DECAY = bp.System(
    lambda t, u, p: {"x": p["k"] * u["x"] * (1 - u["x"] / 10)}, {"k": dist.LogNormal(-2, 1)}
)


@pytest.mark.slow
def test_plain_svi_with_autodelta_finds_the_optimum_of_our_optimiser():
    inputs, settings = bp.model_args(NOISY.select(NOISY.series < 4), system=DECAY)
    start, steps = bp.initial_params(inputs, settings), 8000
    ours = minimise(Objective(inputs, settings).at(start), 1e-8, 200).point
    with jax.enable_x64(True):
        guide = AutoDelta(bp.model, init_loc_fn=init_to_value(values=start))
        svi = SVI(
            bp.model, guide, optax.adam(optax.cosine_decay_schedule(0.02, steps)), Trace_ELBO()
        )
        found = svi.run(jax.random.key(0), steps, inputs, settings, progress_bar=False)
    assert np.asarray(found.losses)[-1] == pytest.approx(ours.loss, abs=1e-3)
    assert np.asarray(found.losses)[0] > ours.loss + 10
    # In posterior standard deviations, since the data leave some directions almost free.
    apart = flatten(guide.median(found.params)) - flatten(ours.params)
    covariance = ours.curvature.solve(np.eye(len(apart)))
    assert apart @ np.linalg.solve(covariance, apart) < 0.05**2


def test_steps_converge_where_the_information_understates_the_curvature():
    """Plain steps overshoot in the first direction, and damping stops the second long before."""
    true, assumed = np.array([5e6, 1.0]), np.array([1e6, 0.0])

    def at(x):
        return Point(
            true @ x**2 / 2,
            true * x,
            Curvature(np.diag(assumed), np.ones(2)),
            lambda step: at(x + step),
        )

    found = minimise(at(np.array([2e-4, 1.0])), 1e-10, 12)
    assert found.point.loss < 1e-9


@pytest.mark.slow
def test_the_orange_trees_converge(real_data):
    fit = quiet_fit(bp.read(real_data / "Orange.csv"))
    assert fit._fitted.curves.posterior.middle.decrement < 0.1


def test_a_band_solves_the_dense_system():
    draw = np.random.default_rng(0)
    rows = draw.normal(size=(40, 12))
    for k, row in enumerate(rows):
        row[3:] *= np.abs(np.arange(9) - k % 9) < 2
    dense = rows.T @ rows + np.diag([2.0] * 3 + [0] * 9)
    diagonals = np.array([np.pad(dense[3:, 3:].diagonal(k), (0, k)) for k in range(3)])
    own = Band(diagonals, np.full(9, 0.5))
    curvature = Curvature(dense[:3, :3] - 2 * np.eye(3), np.full(3, 2.0), own, dense[3:, :3])
    vector, damped = draw.normal(size=12), dense + np.diag([6.0] * 3 + [1.5] * 9)
    np.testing.assert_allclose(curvature.damped(3).solve(vector), np.linalg.solve(damped, vector))


class Skewed(bp.noise.NoiseDistribution):
    def distribution(self, level, sd, params):
        return dist.LogNormal(jnp.log(level), sd / level, validate_args=False)


def of_student_t(df):
    """Lange, Little and Taylor (1989), in the location, the log of the scale and df."""
    both = -2 / ((df + 1) * (df + 3))
    own = (special.polygamma(1, df / 2) - special.polygamma(1, (df + 1) / 2)) / 4
    own -= (df + 5) / (2 * df * (df + 1) * (df + 3))
    return np.array(
        [[(df + 1) / (df + 3) / 0.2**2, 0, 0], [0, 2 * df / (df + 3), both], [0, both, own]]
    )


OF_LOGNORMAL = np.array([[1 / 0.2**2 + 2 / 3**2, -2 / 3, 0], [-2 / 3, 2, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (bp.noise.Normal(), np.diag([1 / 0.2**2, 2, 0])),
        (bp.noise.LogNormal(), OF_LOGNORMAL),
        (Skewed(), OF_LOGNORMAL),
        (bp.noise.StudentT(), of_student_t(4.0)),
    ],
)
def test_a_likelihood_supplies_its_own_fisher_information(shape, expected):
    def coordinates(x):
        params = {"log_excess_df": jnp.log(x[2] - 1), "limit": 0.0}
        return shape.fisher_coordinates(x[:1], jnp.exp(x[1:2]), params)[:, 0]

    with jax.enable_x64(True):
        slopes = np.asarray(jax.jit(jax.jacfwd(coordinates))(np.array([3, np.log(0.2), 4])))
    np.testing.assert_allclose(slopes.T @ slopes, expected, rtol=2e-3, atol=1e-4)


def test_a_singular_matrix_is_a_fit_error_with_a_remedy(fit, data, monkeypatch):
    def singular(*_, **__):
        raise np.linalg.LinAlgError("Singular matrix")

    fresh = quiet_fit(TRUTH.sample(replicates=2))
    fresh._fitted.curves.forget()
    for name in ("eigh", "solve", "inv"):
        monkeypatch.setattr(np.linalg, name, singular)
    for work in (lambda: bp.fit(data), fresh.trajectory):
        with pytest.raises(bp.FitError, match="noise='additive'"):
            work()
