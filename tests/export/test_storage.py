import json
from itertools import product

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import FROZEN, TRUTH, quiet_fit, quietly
from matplotlib.figure import Figure

import binn_ppl as bp
from binn_ppl.export import storage


@pytest.fixture(scope="module")
def lone():
    return quiet_fit(TRUTH.sample(replicates=1))


@pytest.mark.parametrize("name", ["fit", "ensemble"])
def test_a_fit_comes_back_whole(name, request, tmp_path):
    original = request.getfixturevalue(name)
    original.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert (loaded.settings, loaded.flags) == (original.settings, original.flags)
    for table in ("summary", "history", "coverage", "residuals"):
        assert getattr(loaded, table)().equals(getattr(original, table)()), table
    for curve in ("trajectory", "growth_law", "noise_sd", "predict"):
        xr.testing.assert_identical(getattr(loaded, curve)(), getattr(original, curve)())


@pytest.mark.parametrize("name", ["auto", "paper"])
def test_files_of_format_1_still_give_their_curves(name):
    """These files stand for every fit that users have saved. Never write them again."""
    loaded = bp.load(FROZEN / f"format_1_{name}.nc")
    for curve, expected in json.loads((FROZEN / "format_1.json").read_text())[name].items():
        found = getattr(loaded, curve)([1, 5, 9])[["estimate", "lower", "upper"]].to_dataarray()
        np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_damage_is_named(lone, tmp_path):
    path = tmp_path / "fit.nc"
    lone.save(path)
    whole = path.read_bytes()
    at = whole.index(lone.data.value.tobytes()[:64])
    for broken in (
        whole[: len(whole) // 2],
        b"",
        b"time,value\n",
        whole[:at] + b"\xff" * 4 + whole[at + 4 :],
    ):
        path.write_bytes(broken)
        with pytest.raises(bp.InputError, match="damaged"):
            bp.load(path)


def test_a_newer_format_asks_for_an_upgrade(lone, tmp_path):
    lone.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bp.InputError, match="newer binn_ppl"):
        bp.load(tmp_path / "fit.nc")


def test_an_earlier_file_survives_a_refused_or_a_failed_save(lone, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    with pytest.raises(bp.InputError, match="overwrite=True"):
        lone.save(path)

    def disk_fills(*_, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(h5py.Group, "create_dataset", disk_fills)
    with pytest.raises(bp.InputError, match="No space left"):
        lone.save(path, overwrite=True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit.nc", "earlier")]


def test_a_laplace_fit_takes_less_room_than_its_draws(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < sum(x.nbytes for x in fit.params.values())


def assert_within_a_thousandth(now, then):
    for end in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(now[end], then[end], 0, np.abs(then["estimate"]).max() / 1000)


@pytest.mark.parametrize("name", ["diluted", "replicates"])
def test_a_file_of_format_4_opens_under_this_model_and_under_a_later_one(name, monkeypatch):
    """If the two differ, the model has changed: raise GROWTH_MODEL, and keep these files."""
    whole = bp.load(FROZEN / f"format_4_{name}.nc")
    monkeypatch.setattr(storage, "GROWTH_MODEL", storage.GROWTH_MODEL + 1)
    later, last = bp.load(FROZEN / f"format_4_{name}.nc"), whole.data.series_names[-1]
    assert later.data.to_frame().equals(whole.data.to_frame())
    assert later.summary().equals(whole.summary())
    for table in ("summary", "variation", "events", "starts"):
        now, then = (getattr(fit, table)(level=0.8) for fit in (later, whole))
        pd.testing.assert_frame_equal(now, then, atol=1e-3, check_dtype=False)
    for curve, series in product(("trajectory", "growth_law", "noise_sd"), (None, last)):
        then = getattr(whole, curve)(series=series)
        grid = then[then["estimate"].dims[0]]
        assert_within_a_thousandth(getattr(later, curve)(grid, series=series), then)
    # Past the data, each draws its own process noise.
    ahead = [1.1 * whole.data.time.max()]
    np.testing.assert_allclose(*(x.trajectory(ahead)["estimate"] for x in (later, whole)), 2e-3)
    np.testing.assert_allclose(*(x.predict()["upper"] for x in (later, whole)), 0.1)
    np.testing.assert_allclose(*(x.simulate(u0=0.2)["estimate"] for x in (later, whole)), 0.02)
    exported = [set(quietly(x.to_arviz).posterior.data_vars) for x in (later, whole)]
    assert exported[0] == exported[1]
    assert later.plot(figure=Figure()).axes
    with pytest.raises(bp.InputError, match="Fit its data again"):
        later.model_args()


@pytest.mark.parametrize("name", ["format_1_auto", "format_2_rival"])
def test_an_old_fit_can_be_saved_again(name, tmp_path):
    (old := bp.load(FROZEN / f"{name}.nc")).save(tmp_path / "again.nc")
    xr.testing.assert_identical(bp.load(tmp_path / "again.nc").trajectory(), old.trajectory())


def test_a_factored_file_of_format_2_still_gives_its_numbers():
    """Its draws are worked out as it opens, so this also holds them still. Never write it again."""
    expected = json.loads((FROZEN / "format_2_factored.json").read_text())
    summary = bp.load(FROZEN / "format_2_factored.nc").summary()
    for name, ends in expected.items():
        np.testing.assert_allclose(summary.loc[name].iloc[:3].astype(float), ends, rtol=1e-7)


def test_a_file_and_a_checkpoint_hold_the_version(lone, tmp_path, monkeypatch):
    lone.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file.attrs["binn_ppl_version"] == bp.__version__
    for version in (bp.__version__, "99.0", "99.0"):
        monkeypatch.setattr(bp, "__version__", version)
        quiet_fit(lone.data, checkpoint=tmp_path / "kept")
    assert len(list((tmp_path / "kept").iterdir())) == 2


def test_a_file_gives_the_summary_that_it_was_saved_with(lone, tmp_path, monkeypatch):
    lone.save(tmp_path / "fit.nc")
    monkeypatch.setattr(np, "trapezoid", lambda values, *_, **__: 0 * values[:, 0])
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(lone.summary())
    assert loaded.summary().attrs == lone.summary().attrs
    assert loaded.summary(level=0.5).at["area_under_curve", "estimate"] == 0
