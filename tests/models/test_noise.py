from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from conftest import TIMES, TRUTH, covers, quiet_fit
from scipy import stats

import binn_ppl as bp

LEVEL = np.tile(TRUTH.trajectory(TIMES), 10)


def observed(values):
    return bp.GrowthData(np.tile(TIMES, 10), values)


def reloads(result, folder, **own):
    result.save(folder / "fit.nc")
    loaded = bp.load(folder / "fit.nc", **own)
    return loaded.settings == result.settings and loaded.summary().equals(result.summary())


@pytest.mark.parametrize(
    ("noise", "sd"),
    [
        ("additive", lambda u: 0.1 + 0 * u),
        pytest.param("multiplicative", lambda u: 0.1 * u, marks=pytest.mark.thorough),
        ("power_floor", lambda u: np.hypot(0.05, 0.05 * u)),
        pytest.param(
            "neural",
            lambda u: 0.03 + 0.3 * np.exp(-(((u - 5) / 2.5) ** 2)),
            marks=pytest.mark.thorough,
        ),
    ],
)
@pytest.mark.slow
def test_each_scale_recovers_its_own_noise(noise, sd, tmp_path):
    result = quiet_fit(observed(np.random.default_rng(1).normal(LEVEL, sd(LEVEL))), noise=noise)
    size = np.array([0.2, 5, 9.8])
    np.testing.assert_allclose(result.noise_sd(size)["estimate"], sd(size), rtol=0.35)
    assert reloads(result, tmp_path)


@pytest.mark.slow
def test_student_t_ignores_gross_outliers(data, tmp_path):
    values = data.value.copy()
    values[::21] += 6
    result = quiet_fit(observed(values), distribution="student_t")
    np.testing.assert_allclose(result.trajectory(TIMES)["estimate"], LEVEL[:26], rtol=0.1)
    assert result.summary().at["degrees_of_freedom", "upper"] < 4
    assert reloads(result, tmp_path)


@pytest.mark.slow
def test_lognormal_noise_is_recovered(tmp_path):
    values = LEVEL * np.random.default_rng(2).lognormal(0, 0.5, len(LEVEL))
    result = quiet_fit(observed(values), distribution="lognormal")
    assert covers(result.summary().loc["sigma0"], 0.5)
    assert covers(result.summary().loc["alpha"], 1)
    assert result.predict()["draws"].min() > 0
    assert reloads(result, tmp_path)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_detection_limit_is_in_the_users_units(tmp_path):
    values = np.maximum(1000 * np.random.default_rng(3).normal(LEVEL, 0.2), 500)
    result = quiet_fit(observed(values), distribution=bp.noise.CensoredNormal(limit=500))
    assert covers(result.summary().loc["alpha"], 0)
    assert covers(result.summary().loc["initial_value"], 100, widest=2.5)
    assert result.predict()["draws"].min() == pytest.approx(500)
    assert reloads(result, tmp_path)


def test_censoring_keeps_its_gradient_far_in_the_tail():
    def log_prob(level):
        return bp.noise.CensoredNormal().distribution(level, 1.0, {"limit": 0.0}).log_prob(0.0)

    value, slope = jax.value_and_grad(log_prob)(40.0)
    assert value == pytest.approx(stats.norm.logcdf(-40), rel=1e-5)
    assert slope == pytest.approx(-40, rel=1e-2)


@dataclass(frozen=True)
class Counting(bp.noise.NoiseScale):
    def priors(self):
        return {"log_dispersion": dist.Normal(-3, 2)}

    def sd(self, level, params):
        return jnp.exp(params["log_dispersion"]) * jnp.sqrt(level)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_users_own_noise_fits_and_says_what_load_needs(tmp_path):
    result = bp.fit(replace(TRUTH, alpha=0.5).sample(seed=4), noise=Counting())
    assert result.noise_sd([4])["estimate"].item() == pytest.approx(0.2, rel=0.15)
    assert "log_dispersion" in result.summary().index
    assert reloads(result, tmp_path, noise=Counting())
    with pytest.raises(bp.InputError, match=r"load\(path, noise=Counting\(\)\)"):
        bp.load(tmp_path / "fit.nc")


def test_a_constrained_prior_is_refused(data):
    class Positive(Counting):
        def priors(self):
            return {"dispersion": dist.HalfNormal(1)}

    with pytest.raises(bp.InputError, match="whole real line"):
        bp.fit(data, noise=Positive())


def noise_of(factor):
    """The same class as a notebook's cell defines it, before and after an edit."""

    @dataclass(frozen=True)
    class Edited(Counting):
        def sd(self, level, params):
            return factor * super().sd(level, params)

    return Edited()


@pytest.mark.slow
@pytest.mark.thorough
def test_an_edited_formula_is_neither_restored_nor_loaded_with_the_old_draws(data, tmp_path):
    before, after = (quiet_fit(data, noise=noise_of(f), checkpoint=tmp_path) for f in (1, 3))
    # The parameter makes up for the factor, so a true refit finds the same sigma.
    sigmas = [result.noise_sd([4])["estimate"].item() for result in (before, after)]
    assert sigmas[1] == pytest.approx(sigmas[0], rel=0.02)
    quiet_fit(data, noise=noise_of(3), checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2
    before.save(tmp_path / "before.nc")
    with pytest.raises(bp.InputError, match="does not compute what"):
        bp.load(tmp_path / "before.nc", noise=noise_of(3))


class Power(bp.noise.NoiseScale):
    def __init__(self, power):
        self.power = power

    def priors(self):
        return {"log_size": dist.Normal(-3, 2)}

    def sd(self, level, params):
        return jnp.exp(params["log_size"]) * level**self.power


@pytest.mark.slow
@pytest.mark.thorough
def test_a_mutated_object_changes_the_next_fit_and_not_the_last(data):
    noise = Power(0.5)
    first = quiet_fit(data, noise=noise)
    noise.power = 1.0
    second = quiet_fit(data, noise=noise)
    for result, ratio in [(first, 2), (second, 4)]:
        low, high = result.noise_sd([1, 4])["estimate"].to_numpy()
        assert high / low == pytest.approx(ratio, rel=1e-3)
