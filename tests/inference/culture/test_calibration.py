"""A short calibration study, on whole experiments that are drawn at random."""

import pandas as pd
import pytest
from conftest import quietly
from experiments import Experiment

import binn_ppl as bp


@pytest.mark.slow
def test_intervals_hold_the_rate_about_as_often_as_they_say_and_are_narrow():
    rows = []
    for experiment in map(Experiment, range(7000, 7024)):
        table, truths = experiment.plate
        plate = bp.read(table[["time", "A1", "A2", "H1", "H2"]])
        fits = quietly(bp.fit_groups, plate, each=True, progress=False)
        rows.append(experiment.scored(fits["A1"], truths["A1"]))
    found = pd.DataFrame(rows)
    # True 95% intervals would miss five or more of 24 in under one study in a hundred.
    assert found["held"].sum() >= 20
    assert found["factor"].median() < 1.4 and found["bias"].abs().median() < 0.06
