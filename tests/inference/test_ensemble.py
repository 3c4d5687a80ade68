import os
import signal
import threading

import numpy as np
import pytest
from conftest import SMALL_PAPER, TIMES, TRUTH, quiet_fit
from matplotlib.figure import Figure

import binn_ppl as bp
from binn_ppl.inference.paper import ensemble as training
from binn_ppl.models.inputs import Inputs

SAME = {"scaling": "minmax", "learning_rate": 0.01} | SMALL_PAPER


def test_the_estimate_is_the_members_mean_and_follows_the_truth(ensemble):
    curve = ensemble.trajectory(TIMES)
    assert curve.attrs["band"] == "spread of the members"
    assert len(np.unique(curve["draws"][:, -1])) == 3
    np.testing.assert_allclose(curve["estimate"], curve["draws"].mean("draw"))
    np.testing.assert_allclose(curve["estimate"], TRUTH.trajectory(TIMES), atol=0.4)


def test_minmax_results_are_in_the_users_units(ensemble, data):
    low, span = data.value.min(), np.ptp(data.value)
    sigma0, alpha = np.exp(ensemble.params["log_sigma0"]), ensemble.params["alpha"]
    expected = span * sigma0 * ((5 - low) / span) ** alpha
    np.testing.assert_allclose(ensemble.noise_sd([5])["draws"][:, 0], expected, rtol=1e-5)
    assert ensemble.summary().at["sigma0_scaled", "estimate"] == pytest.approx(sigma0.mean())
    # The simulated slope must be u g(u) in those units, offset and all.
    slope = np.diff(ensemble.simulate([0, 1e-3], u0=0.3)["draws"])[:, 0] / 1e-3
    np.testing.assert_allclose(slope, 0.3 * ensemble.growth_law([0.3])["draws"][:, 0], rtol=1e-3)


def test_one_seed_gives_one_result_whatever_the_number_of_members(ensemble, data):
    fewer = quiet_fit(data, **SAME | {"members": 2})
    np.testing.assert_array_equal(fewer.params["u_w1"], ensemble.params["u_w1"][:2])
    other = quiet_fit(data, **SAME | {"members": 1, "seed": 1})
    assert other.params["alpha"][0] != ensemble.params["alpha"][0]


def test_the_kept_weights_are_those_of_the_best_validation_epoch(ensemble):
    rows = ensemble.residuals().query("split == 'validation'")
    level = ensemble.trajectory(rows["time"])["draws"].to_numpy()[0]
    sd = ensemble.noise_sd(level)["draws"].to_numpy()[0]
    unit = ensemble.scaling.value_unit
    nll = np.mean(((rows["value"] - level) / sd) ** 2 / 2 + np.log(sd / unit * np.sqrt(2 * np.pi)))
    history = ensemble.history().loc[0]
    best = (history["validation_data"] + history["validation_ode"]).idxmin()
    assert nll == pytest.approx(history.at[best, "validation_data"], abs=1e-3)


def test_a_curve_that_leaps_once_and_lies_flat_is_flagged(ensemble):
    # Times in the thousands saturate the first layer everywhere but at zero.
    curve = bp.datasets.Truth(bp.laws.Logistic(0.0025, 3.0), u0=0.1, sigma0=0.02, alpha=0.5)
    days = curve.sample(np.linspace(0, 4000, 11), replicates=10)
    result = quiet_fit(days, **SAME | {"scaling": "none", "members": 1})
    first, second, last = result.trajectory([0, 400, 4000])["estimate"].to_numpy()
    assert last - first > np.ptp(days.value) / 3 > last - second
    assert "flat_fit" in result.flags
    assert "flat_fit" not in ensemble.flags


def test_coverage_has_a_row_for_each_split(ensemble):
    points = ensemble.coverage()["points"].to_dict()
    assert points == {"train": 150, "validation": 50, "test": 60, "all": 260, "paper": 78}


def test_each_epoch_sees_each_point_once_with_fresh_collocation_times():
    train = Inputs(np.arange(150.0), np.arange(150.0))
    batches = training.draw_batches(
        np.random.default_rng(0), train, (0, 9), 2, bp.Settings.of("paper")
    )
    assert batches.mask.sum(axis=2).tolist() == [[64, 64, 22]] * 2
    first, second = (time[mask] for time, mask in zip(batches.time, batches.mask, strict=True))
    assert sorted(first) == sorted(second) == list(range(150))
    assert list(first) != list(second)
    assert len(np.unique(batches.collocation[:2])) == 2 * 2 * 3 * 256


def test_a_diverged_member_is_reported_and_left_out(ensemble, data, monkeypatch):
    honest = training.starting_params

    def second_is_broken(inputs, settings, generator):
        broken = generator.bit_generator.seed_seq.spawn_key == (1,)
        return honest(inputs, settings, generator) | ({"alpha": np.array(np.nan)} if broken else {})

    monkeypatch.setattr(training, "starting_params", second_is_broken)
    result = quiet_fit(data, **SAME)
    assert "1 of 3 members diverged" in result.flags["diverged"]
    np.testing.assert_array_equal(result.params["alpha"], ensemble.params["alpha"][[0, 2]])


def test_no_sound_member_is_an_error(data):
    with pytest.raises(bp.FitError, match="Every member diverged"):
        bp.fit(data, **SAME, init_log_sigma0=-200.0)


def test_ctrl_c_stops_training(ensemble, data, monkeypatch, request):
    # A process that a shell starts in the background ignores this signal.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    calls, honest = [], training.draw_batches

    def interrupt_on_third(*arguments):
        calls.append(1)
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return honest(*arguments)

    monkeypatch.setattr(training, "draw_batches", interrupt_on_third)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        bp.fit(data, **SAME | {"epochs": 100_000})
    assert len(calls) < 30
    assert threading.active_count() <= threads


def test_progress_is_shown_on_request(data, capsys):
    quiet_fit(data, **SAME | {"epochs": 10}, progress=True)
    assert "30/30" in capsys.readouterr().err


def test_mean_squared_error_has_no_noise_law(data):
    result = quiet_fit(data, **SMALL_PAPER | {"epochs": 5}, data_loss="mse")
    assert "mse" in result.summary().at["alpha", "note"]
    assert len(result.plot(figure=Figure()).axes) == 3
    with pytest.raises(bp.InputError, match="data_loss='nll'"):
        result.predict()


def test_training_that_stops_early_says_so(data):
    settings = SMALL_PAPER | {"epochs": 20, "learning_rate": 0.01, "scaling": "minmax"}
    assert "still falling after 20 epochs" in quiet_fit(data, **settings).flags["still_falling"]
