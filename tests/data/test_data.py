import functools
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pytest
from conftest import TIMES, TRUTH

import binn_ppl as bp
from binn_ppl.data.split import split


@pytest.mark.parametrize(
    "law",
    [bp.laws.Exponential(0.03), *(truth.law for truth in bp.datasets.PAPER_EXAMPLES.values())],
    ids=str,
)
def test_closed_forms_solve_their_laws(law):
    numerical = bp.laws.GrowthLaw.solution(law, TIMES, 0.1)
    np.testing.assert_allclose(law.solution(TIMES, 0.1), numerical, rtol=1e-7)


def test_richards_tends_to_gompertz_with_r_nu_fixed():
    near = bp.laws.Richards(0.05 / 1e-6, 10, 1e-6).solution(TIMES, 0.1)
    np.testing.assert_allclose(near, bp.laws.Gompertz(0.05, 10).solution(TIMES, 0.1), rtol=1e-4)


def test_synthetic_noise_follows_its_power_law():
    values = TRUTH.sample(replicates=4000, clip=False).value.reshape(4000, -1)
    np.testing.assert_allclose(values.std(axis=0), 0.1 * TRUTH.trajectory(TIMES) ** 0.6, rtol=0.05)


def test_clipping_turns_negative_values_to_zero():
    truth = bp.datasets.PAPER_EXAMPLES["logistic"]
    raw = truth.sample(clip=False).value
    assert raw.min() < 0
    np.testing.assert_array_equal(truth.sample().value, raw.clip(0))


def test_missing_values_are_left_out():
    value = pd.Series([1, pd.NA, 3, 4], dtype="Float64")
    data = bp.GrowthData([0, 1, 2, None], value, ["a", "b", "c", "d"])
    assert (data.time.tolist(), data.value.tolist(), data.series.tolist()) == (
        [0, 2],
        [1, 3],
        ["a", "c"],
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 2], [1, 2]), "time has 3 entries but value has 2"),
        (([0, 1], [1, np.inf]), "infinite at position 1"),
        (([0, 1], [[1, 2], [3, 4]]), "one-dimensional"),
        (([0, 1], ["a", "b"]), "must hold numbers"),
        (([], []), "no row"),
        (([0, 1], [1, 2], ["a", None]), "no label at position 1"),
        ((pd.date_range("2024-01-01", periods=2), [1, 2]), "binn_ppl.read"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(bp.InputError, match=message):
        bp.GrowthData(*arguments)


def test_the_split_is_the_papers():
    generator, expected = np.random.default_rng(4), np.full((10, 26), 2)
    for roles in expected:
        order = generator.permutation(26)
        roles[order[:15]], roles[order[15:20]] = 0, 1
    np.testing.assert_array_equal(split(TRUTH.sample(), 0.6, 0.2, seed=4), expected.ravel())


class QuietHandler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def coral_server(tmp_path, monkeypatch):
    """A loopback server with a made-up file of the coral layout, and an empty cache."""
    import pooch

    served = tmp_path / "Data.xlsx"
    pd.DataFrame({"Time": [0, 9, 20], "Site 1": [1, 5, 7], "Site 3": [2, 4, 8]}).to_excel(
        served, index=False
    )
    handler = functools.partial(QuietHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.delenv("BINN_PPL_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
        monkeypatch.setattr(
            bp.datasets, "CORAL_URL", f"http://127.0.0.1:{server.server_port}/Data.xlsx"
        )
        monkeypatch.setattr(
            bp.datasets, "CORAL_SHA256", hashlib.sha256(served.read_bytes()).hexdigest()
        )
        yield server
        server.shutdown()


def test_coral_is_downloaded_once(coral_server, tmp_path):
    assert bp.datasets.coral_reef(3).value.tolist() == [2, 4, 8]
    (tmp_path / "Data.xlsx").unlink()
    assert bp.datasets.coral_reef("Site 1").value.tolist() == [1, 5, 7]


def test_a_changed_download_is_refused(coral_server, tmp_path):
    (tmp_path / "Data.xlsx").write_bytes(b"something else")
    with pytest.raises(bp.InputError, match="checksum"):
        bp.datasets.coral_reef()


def test_offline_says_what_to_do(coral_server):
    coral_server.shutdown()
    coral_server.server_close()
    with pytest.raises(bp.InputError, match=r"offline.*BINN_PPL_DATA"):
        bp.datasets.coral_reef()
