"""A program written against a release keeps working, and what a release saved still opens."""

import json
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import released
import released_0_2
import released_0_3

import binn_ppl as bp

FIRST = json.loads((released.DATA / "released.json").read_text())
SECOND = json.loads((released_0_2.DATA / "record.json").read_text())
THIRD = json.loads((released_0_3.DATA / "record.json").read_text())
every_release = pytest.mark.parametrize(
    "then", [FIRST, SECOND, THIRD], ids=["14c9f5f", "df1bad1", "0799169"]
)


def assert_same(now, then, tolerance):
    for name, expected in then.items():
        np.testing.assert_allclose(now[name], expected, rtol=tolerance, atol=1e-9, err_msg=name)


def assert_agree(now, then, share=0.1):
    """Each estimate, and each end of its interval, is within a share of that interval's width."""
    for name in then.keys() - {"support"}:
        new, old = (np.array(x[name], float) for x in (now, then))
        new, old = (new.T, old.T) if name == "starts" else (new, old)
        np.testing.assert_array_equal(np.isfinite(new), np.isfinite(old), err_msg=name)
        with np.errstate(invalid="ignore"):
            width = np.broadcast_to(old[2] - old[1], old.shape)
            assert not np.any(np.abs(new - old) > share * width + 1e-9), (name, new, old)


def assert_compatible(now, then):
    """The growth model has changed since, so its estimates need only lie in each other's reach."""
    for name in then.keys() - {"support"}:
        new, old = (np.array(x[name], float) for x in (now, then))
        new, old = (new.T, old.T) if name == "starts" else (new, old)
        with np.errstate(invalid="ignore"):
            reach = np.maximum(new[2] - new[1], old[2] - old[1]) / 2
            # A lone curve's lag may lie at either end of its interval.
            # So may its peak, which is now each draw's highest point.
            reach = reach * (1 + (name in ("lag_time", "peak_value")))
            assert not np.any(np.abs(new[0] - old[0]) > reach + 1e-9), (name, new, old)


def assert_same_contrasts(now, then):
    """But for the new row of mid-growth, and the law's, which is given at another size."""
    now, then = np.reshape(now, (-1, 13)), np.array(then, float).reshape(-1, 12)
    np.testing.assert_allclose(np.delete(now, 1, axis=1)[:, :-1], then[:, :-1], 0.1, 0.05)


@every_release
def test_every_name_takes_the_arguments_that_it_took(then):
    # A default that is a function shows where it lies in memory.
    now, before = (
        json.loads(re.sub(r" at 0x\w+", "", json.dumps(x)))
        for x in (released.interface(), then["interface"])
    )
    for name in ("bp.Settings.is_built_in", "bp.Comparison.of"):  # No manual showed these.
        before.pop(name, None)
    for name, parameters in before.items():
        assert name in now
        assert [p for p in parameters if p not in now[name]] == [], name
        by_position = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert all(p[2] is not None for p in now[name] if p not in parameters), name


@every_release
def test_every_flag_and_choice_remains_and_the_presets_keep_their_values(then):
    for command, flags in then["flags"].items():
        assert set(flags) <= set(released.flags(command))
    for preset, values in then["presets"].items():
        assert values.items() <= released.preset(preset).items()


@pytest.mark.parametrize("name", [*FIRST["sites"], *SECOND["sites"]])
def test_the_model_keeps_its_sites_and_its_density(name):
    release, record = (released, FIRST) if name in FIRST["sites"] else (released_0_2, SECOND)
    now, then = release.sites(name), record["sites"][name]
    if "anchor" in then["kinds"]:
        kept = {"g_weights", "log_sigma0", "alpha", "level", "sd", "value", "ode", "bio"}
        assert all(now["kinds"][x][0] == then["kinds"][x][0] for x in kept & then["kinds"].keys())
        return
    assert {name: now["kinds"][name] for name in then["kinds"]} == then["kinds"]
    # That release's fixed steps solved a system to five digits.
    assert now["density"] == pytest.approx(then["density"], rel=1e-4 if name == "system" else 1e-10)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            x, marks=[pytest.mark.slow, pytest.mark.thorough] * (x in ("normal", "censored"))
        )
        for x in FIRST["fits"]
    ],
)
def test_a_fit_agrees_with_that_of_the_first_release(name):
    fit, then = released.refit(name), FIRST["fits"][name]
    assert_compatible(released.numbers(fit), then["numbers"])
    assert fit.support[1] == pytest.approx(then["numbers"]["support"][1], rel=0.04)
    assert set(fit.flags) <= {*then["flags"], "still_falling"}


def test_the_papers_training_gives_the_numbers_that_it_gave():
    now = released.numbers(released.refit("networks"))
    assert_same(now, FIRST["fits"]["networks"]["numbers"], 1e-4)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=[pytest.mark.thorough] * (x in ("student_t", "lognormal")))
        for x in sorted(SECOND["fits"].keys() - {"dosed", "own_noise"})
    ],
)
@pytest.mark.slow
def test_a_fit_agrees_with_that_of_the_second_release(name):
    fit, then = released_0_2.refit(name), SECOND["fits"][name]
    check = assert_compatible if isinstance(fit, bp.Fit) else partial(assert_agree, share=0.25)
    check(released_0_2.numbers(fit), then["numbers"])
    assert set(fit.flags) <= {*then["flags"], "not_gaussian"}


@pytest.mark.slow
def test_a_dosed_fit_is_nearer_the_truth_than_the_second_releases_which_stepped_over_the_dose():
    now = released_0_2.refit("dosed").summary(level=0.99).loc["clearance"]
    assert now["lower"] < 0.2 < now["upper"]
    then = SECOND["fits"]["dosed"]["numbers"]["clearance"][0]
    assert abs(now["estimate"] - 0.2) < abs(then - 0.2)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_users_distribution_has_its_own_information_and_not_a_normals_as_it_had():
    """Logistic noise is so like Normal noise that both must give much the same intervals."""
    own, normal = (
        released_0_2.numbers(released_0_2.refit("own_noise", **change))
        for change in ({}, {"distribution": "normal"})
    )
    assert_agree(own, {name: normal[name] for name in ("max_growth_rate", "max_slope")}, 0.4)


@pytest.mark.slow
def test_the_classical_laws_rank_as_they_did():
    then = pd.DataFrame(FIRST["laws"])
    now = released.refit("gompertz").compare_laws().table[then.columns]
    pd.testing.assert_frame_equal(now, then, rtol=0.05, atol=1e-3, check_names=False)


@pytest.mark.parametrize("name", FIRST["saved"])
def test_a_file_of_format_1_gives_the_numbers_that_it_gave(name):
    loaded = bp.load(released.DATA / f"format_1_{name}.nc")
    assert_same(released.numbers(loaded), FIRST["saved"][name], 1e-7)


@pytest.mark.parametrize("name", SECOND["saved"])
def test_a_file_of_format_2_gives_its_data_its_draws_and_its_curves(name):
    # That release's `simulate` did not stop at the ends of a dose, so it had five digits right.
    tolerance = 1e-5 if name == "dosed" else 1e-6
    assert_same(released_0_2.everything(released_0_2.load(name)), SECOND["saved"][name], tolerance)


def test_a_folder_of_the_second_release_opens_whole():
    fits = bp.load(released_0_2.DATA / "results")
    now, then = released_0_2.folder_numbers(fits), SECOND["folder"]
    # A comparison is worked out anew, by today's model.
    assert_same(now, {name: x for name, x in then.items() if "compared" not in name}, 1e-6)
    assert_same_contrasts(now["compared estimate"], then["compared estimate"])
    written = pd.read_csv(released_0_2.DATA / "results/fitted_curves.csv")
    pd.testing.assert_frame_equal(fits.curves(), written, rtol=1e-5, check_dtype=False)
    summary = pd.read_csv(released_0_2.DATA / "results/summary.csv", keep_default_na=False)
    words = ["series", "strain", "status", "flags", "reason"]
    assert fits.summary()[words].to_numpy().tolist() == summary[words].to_numpy().tolist()


def assert_whole(now, then):
    """The data, draws and tables are as they were, and curves to a thousandth of their height."""
    assert (now["rows"], now["flags"]) == (then["rows"], then["flags"])
    assert_same(now["draws"], then["draws"], 1e-6)
    for name, table in then["tables"].items():
        assert_same(now["tables"][name], table, 1e-5)
    for name, curve in then["curves"].items():
        height = np.abs(curve[0]).max()
        np.testing.assert_allclose(now["curves"][name], curve, 0, height / 1000, err_msg=name)


@pytest.mark.parametrize("name", THIRD["saved"])
@pytest.mark.slow
def test_a_file_of_format_3_opens_whole(name):
    assert_whole(released_0_3.contents(released_0_3.load(name)), THIRD["saved"][name])


@pytest.mark.slow
def test_a_folder_of_the_third_release_opens_whole():
    now, then = (
        released_0_3.folder_contents(bp.load(released_0_3.DATA / "results")),
        THIRD["folder"],
    )
    assert list(now["fits"]) == list(then["fits"])
    for well, contents in then["fits"].items():
        assert_whole(now["fits"][well], contents)
    for name in ("summary", "shared"):
        assert_same(now["tables"][name], then["tables"][name], 1e-5)
    assert_same_contrasts(*(x["tables"]["compared"]["estimate"] for x in (now, then)))
