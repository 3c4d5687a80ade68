"""A program written against release 14c9f5f keeps working, and gets the same numbers."""

import json

import numpy as np
import pandas as pd
import pytest
import released

import binn_ppl as bp

THEN = json.loads((released.DATA / "released.json").read_text())


def assert_same(now, then, tolerance):
    for name, expected in then.items():
        np.testing.assert_allclose(now[name], expected, rtol=tolerance, atol=1e-9, err_msg=name)


def test_every_name_takes_the_arguments_that_it_took():
    now = released.interface()
    for name, parameters in THEN["interface"].items():
        assert name in now
        assert [p for p in parameters if p not in now[name]] == [], name
        by_position = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert all(p[2] is not None for p in now[name] if p not in parameters), name


@pytest.mark.parametrize("command", THEN["flags"])
def test_every_flag_and_choice_remains(command):
    assert set(THEN["flags"][command]) <= set(released.flags(command))


@pytest.mark.parametrize("preset", THEN["presets"])
def test_the_presets_keep_their_values_and_the_model_its_sites(preset):
    assert THEN["presets"][preset].items() <= released.preset(preset).items()
    now, then = released.sites(preset), THEN["sites"][preset]
    assert now["kinds"] == then["kinds"]
    assert now["density"] == pytest.approx(then["density"], rel=1e-10)


@pytest.mark.parametrize("name", THEN["fits"])
def test_a_fit_gives_the_numbers_that_it_gave(name):
    fit = released.refit(name)
    assert_same(released.numbers(fit), THEN["fits"][name]["numbers"], 1e-4)
    assert list(fit.flags) == THEN["fits"][name]["flags"]


def test_the_classical_laws_rank_as_they_did():
    then = pd.DataFrame(THEN["laws"])
    now = released.refit("gompertz").compare_laws().table[then.columns]
    pd.testing.assert_frame_equal(now, then, rtol=1e-3, check_names=False)


@pytest.mark.parametrize("name", THEN["saved"])
def test_a_file_of_format_1_gives_the_numbers_that_it_gave(name):
    loaded = bp.load(released.DATA / f"format_1_{name}.nc")
    assert_same(released.numbers(loaded), THEN["saved"][name], 1e-7)
