"""A user's code counts as it was when the fit was set up, and nothing in it is stepped over."""

import pickle

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
import released_0_2
from conftest import covers, quiet_fit
from released_0_2 import dosed
from scipy.special import ndtr

import binn_ppl as bp

HOURS, WIDE = np.linspace(0, 24, 49), dist.LogNormal(0, 1)
slow = pytest.mark.slow


def measured(level, time=HOURS):
    return bp.GrowthData(time, np.random.default_rng(0).normal(level, 0.02 * level))


def cleared(inflow, **constants):
    return bp.System(
        lambda t, u, p: {"drug": inflow(t, p) - p["k"] * u["drug"]}, {"k": WIDE} | constants
    )


def box(times, length):
    return lambda t, p: jnp.sum(jnp.where((t > times) & (t < times + length), 10 / length, 0))


def after_boxes(time, times, length):
    """The closed form, from 5 at time 0, with a clearance of 0.2."""
    since = np.subtract.outer(time, times)
    during = np.clip(since, 0, length)
    each = -10 * np.expm1(-0.2 * during) / (0.2 * length) * np.exp(-0.2 * (since - during).clip(0))
    return 5 * np.exp(-0.2 * time) + each.sum(axis=1)


@pytest.fixture(scope="module")
def schedule():
    return np.array([8.1])


@pytest.fixture(scope="module")
def pulsed(schedule):
    """The dose lasts a thousandth of the run."""
    return quiet_fit(
        measured(after_boxes(HOURS, [8.1], 0.024)), system=cleared(box(schedule, 0.024))
    )


def test_systems_that_hold_other_arrays_differ():
    early, late = (cleared(box(np.array([time]), 0.01)) for time in (8.0, 14.0))
    assert early != late and early == cleared(box(np.array([8.0]), 0.01))
    assert bp.Settings.of(system=early) != bp.Settings.of(system=late)


@pytest.mark.slow
def test_a_checkpoint_and_load_know_the_dose_times(pulsed, tmp_path):
    # The second dose comes after the data, so that no fit could tell these two apart.
    first, second = (cleared(box(np.array([8.1, time]), 0.024)) for time in (30.0, 40.0))
    fits = [
        quiet_fit(pulsed.data, system=x, checkpoint=tmp_path / "kept")
        for x in (first, second, first)
    ]
    assert len(list((tmp_path / "kept").iterdir())) == 2
    later = [fit.trajectory(31)["estimate"].item() for fit in fits]
    assert later == pytest.approx(
        [after_boxes(np.array([31]), [8.1, x], 0.024)[0] for x in (30, 40, 30)], rel=0.05
    )
    fits[0].save(tmp_path / "fit.nc")
    with pytest.raises(bp.InputError, match="equations differ"):
        bp.load(tmp_path / "fit.nc", system=second)


def test_another_version_of_jax_knows_the_equations_by_what_they_did(pulsed, tmp_path, monkeypatch):
    pulsed.save(tmp_path / "fit.nc")
    monkeypatch.setattr("jax.__version__", "99")
    traced_otherwise = cleared(lambda t, p: 1.0 * box(np.array([8.1]), 0.024)(t, p))
    assert bp.load(tmp_path / "fit.nc", system=traced_otherwise).summary().equals(pulsed.summary())
    with pytest.raises(bp.InputError, match="equations differ"):
        bp.load(tmp_path / "fit.nc", system=cleared(box(np.array([14.0]), 0.024)))


def test_a_file_of_format_2_refuses_a_dose_that_its_test_points_miss():
    assert np.allclose(dosed([8]).answers, dosed([14]).answers)
    with pytest.raises(bp.InputError, match="equations differ"):
        bp.load(released_0_2.DATA / "dosed.nc", system=dosed([14]))


def test_a_finished_fit_does_not_follow_an_array_that_its_equations_read(pulsed, schedule):
    schedule[0] = 14
    try:
        found = pulsed.simulate([0, 9, 100], u0=5)["estimate"][1]
        settings = pulsed.model_args()[1]
    finally:
        schedule[0] = 8.1
    assert found == pytest.approx(after_boxes(np.array([9]), [8.1], 0.024)[0], rel=0.02)
    assert settings.system == cleared(box(schedule, 0.024))


FACTOR = [1.0]


def scaled_decay(t, u, p):
    return {"x": -FACTOR[0] * u["x"]}


class Scaled(bp.noise.NoiseScale):
    def priors(self):
        return {"log_size": dist.Normal(-3, 2)}

    def sd(self, level, params):
        return FACTOR[0] * jnp.exp(params["log_size"]) * level**0.6


@pytest.mark.slow
def test_a_finished_fit_does_not_follow_a_global_that_its_noise_reads(data):
    fit = quiet_fit(data, noise=Scaled())
    FACTOR[0] = 10.0
    try:
        band = fit.predict([100])
    finally:
        FACTOR[0] = 1.0
    assert (band["upper"] - band["lower"]).item() == pytest.approx(3.92 * 0.1 * 10**0.6, rel=0.2)


def test_settings_reach_another_process_only_with_the_same_code():
    sent = pickle.dumps(settings := bp.Settings.of(system=bp.System(scaled_decay), noise=Scaled()))
    assert pickle.loads(sent) == settings
    FACTOR[0] = 2.0
    try:
        with pytest.raises(bp.InputError, match="global"):
            pickle.loads(sent)
    finally:
        FACTOR[0] = 1.0


def test_a_function_may_read_another_functions_value():
    def nested(t, u, p):
        return {"x": p["outer"](p["inner"](u["x"]) + 1) * p["inner"](2 * u["x"])}

    traced = bp.System(nested, functions={k: bp.Unknown("x") for k in ("outer", "inner")}).traced
    rates, given = traced(0.0, [3.0], {"outer": lambda x: x**2, "inner": lambda x: 10 * x})
    assert (rates.tolist(), given["outer"].tolist()) == ([31**2 * 60], [[31]])


def assert_follows(fit, truth, time):
    assert covers(fit.summary().loc["k"], 0.2)
    assert fit.summary().at["k", "estimate"] == pytest.approx(0.2, rel=0.01)
    solved, simulated = (curve(time)["estimate"] for curve in (fit.trajectory, fit.simulate))
    np.testing.assert_allclose(solved, simulated, rtol=2e-4)
    np.testing.assert_allclose(solved, truth, rtol=0.03)
    assert fit.flags == {}


def test_a_dose_of_a_thousandth_of_the_run_is_taken(pulsed):
    time = np.array([0, 8.09, 8.11, 8.2, 24])
    assert_follows(pulsed, after_boxes(time, [8.1], 0.024), time)


def bell(time):
    since = time - 8.1
    given = 10 * np.exp(-0.2 * since + (0.2 * 1e-4) ** 2 / 2) * ndtr(since / 1e-4 - 0.2 * 1e-4)
    return 5 * np.exp(-0.2 * time) + given


@slow
@pytest.mark.parametrize(
    ("inflow", "truth"),
    [
        (box(8.1, 1e-7), lambda t: after_boxes(t, [8.1], 1e-7)),
        (box(8.1, 100), lambda t: after_boxes(t, [8.1], 100)),
        (
            lambda t, p: jnp.where((t - 1.2) % 5 < 1e-5, 1e6, 0),
            lambda t: after_boxes(t, 1.2 + 5 * np.arange(9), 1e-5),
        ),
        (lambda t, p: 1e5 * jnp.exp(-(((t - 8.1) / 1e-4) ** 2) / 2) / np.sqrt(2 * np.pi), bell),
    ],
    ids=["a bolus", "a lasting infusion", "repeated", "smooth"],
)
def test_a_pulse_of_any_kind_is_taken_within_the_data_and_beyond(inflow, truth):
    time = np.array([0, 8, 8.2, 16.3, 24, 33])
    assert_follows(quiet_fit(measured(truth(HOURS)), system=cleared(inflow)), truth(time), time)


@slow
def test_a_pulse_that_cannot_be_resolved_is_named_and_the_equations_are_not_blamed(pulsed):
    moving = cleared(lambda t, p: box(p["when"], 0.024)(t, p), when=dist.Normal(6, 2))
    with pytest.raises(bp.FitError, match=r"pulse .* depends on a learned constant"):
        bp.fit(pulsed.data, system=moving)
    tiny = {"members": 1, "epochs": 5, "width": 4, "ode_points": 20}
    flags = quiet_fit(pulsed.data, system=pulsed.system, preset="paper", **tiny).flags
    assert "pulse" in flags["coarse_solver"] and "structured_residuals" not in flags
    with pytest.raises(bp.FitError, match="pulses"):
        bp.fit(pulsed.data, system=cleared(lambda t, p: jnp.where(t % 0.03 < 0.001, 1.0, 0)))


def chain(t, u, p):
    return {"a": -p["k"] * u["a"], "b": p["k"] * u["a"] - u["b"], "c": u["b"], "d": u["d"] * u["a"]}


@pytest.mark.parametrize(
    ("read", "starts", "present"),
    [("a", {}, "abc"), ("c", {}, "c"), ("c", {"d": 2.0}, "cd"), ("c", {"a": WIDE}, "abc")],
)
def test_a_state_that_reads_zero_is_absent_only_if_the_system_allows(read, starts, present):
    states = np.repeat(list("abcd"), 5)
    data = bp.GrowthData(np.tile(np.arange(5), 4), 1.0 * (states == read), state=states)
    inputs, _ = bp.model_args(data, system=bp.System(chain, {"k": WIDE}, starts=starts))
    assert set(states[inputs.mask]) == set(present)


@slow
def test_zeros_of_a_state_that_the_formula_feeds_count_against_its_rate():
    def leaking(t, u, p):
        return {"a": -(p["k"] + p["leak"]) * u["a"], "b": p["leak"] * u["a"]}

    level = np.round(np.random.default_rng(0).normal(50 * np.exp(-0.2 * HOURS), 0.3), 1)
    data = bp.GrowthData(np.tile(HOURS, 2), [*level, *0 * level], state=np.repeat(["a", "b"], 49))
    prior = dist.LogNormal(-2, 2)
    summary = quiet_fit(data, system=bp.System(leaking, {"k": prior, "leak": prior})).summary()
    assert summary.at["leak", "upper"] < 0.005
    assert summary.at["k", "estimate"] == pytest.approx(0.2, rel=0.03)
