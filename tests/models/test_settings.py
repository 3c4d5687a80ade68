import numpy as np
import pytest

import binn_ppl as bp
from binn_ppl import compiling


@pytest.fixture(autouse=True)
def _no_compiling(monkeypatch):
    """Any attempt to trace a function fails the test."""
    monkeypatch.setattr(compiling, "TRACING", None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "paper", "epoch": 5}, "Did you mean 'epochs'"),
        ({"preset": "papers"}, "Choose from 'auto', 'paper'"),
        ({"guide": "laplace"}, "'delta', 'normal', 'nuts'"),
        ({"noise": "additiv"}, "Did you mean 'additive'"),
        ({"noise": bp.noise.Additive}, "an instance"),
        ({"epochs": 5}, "no effect here. Use preset='paper'"),
        ({"scaling": "minmax"}, "Use preset='paper'"),
        ({"preset": "paper", "start": "per_series"}, "Use preset='auto'"),
        ({"preset": "paper", "members": 0}, "at least 1"),
        ({"preset": "paper", "members": 2.5}, "whole number"),
        ({"preset": "paper", "learning_rate": float("nan")}, "above 0"),
        ({"preset": "paper", "train_fraction": 0.9}, "more than 1"),
        ({"preset": "paper", "data_loss": "mse", "guide": "normal"}, "needs a likelihood"),
        ({"seed": -1}, "at least 0"),
    ],
)
def test_bad_settings_are_refused_before_compiling(data, settings, message):
    with pytest.raises(bp.InputError, match=message):
        bp.fit(data, **settings)


@pytest.mark.parametrize(
    ("time", "value", "settings", "message"),
    [
        ([1] * 9, range(9), {}, "only one time"),
        ([1, 2, 3], [1, 2, 3], {}, "Too few points: 3"),
        ([1, 2, 3, 4], [1, 2, 3, 4], {"preset": "paper"}, "Too few points to split"),
        (range(9), [0] * 9, {}, "every value is zero"),
        (range(9), range(9), {"distribution": "lognormal"}, "needs positive values"),
        (range(9), [2] * 9, {"preset": "paper", "scaling": "minmax"}, "All values are equal"),
        (np.arange(200_001), np.ones(200_001), {}, "limit is 200,000"),
    ],
)
def test_bad_data_is_refused_before_compiling(time, value, settings, message):
    with pytest.raises(bp.InputError, match=message):
        bp.fit(bp.GrowthData(time, value), **settings)


def test_noise_objects_check_their_options():
    with pytest.raises(bp.InputError, match="df must be"):
        bp.noise.StudentT(df=-1)


def test_a_file_name_is_not_data():
    with pytest.raises(bp.InputError, match=r"binn_ppl\.read"):
        bp.fit("growth.csv")
