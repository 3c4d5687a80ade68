"""The command never loses a file: not an earlier result, and not one of the user's."""

import os

import numpy as np
import pandas as pd
import pytest
from conftest import TIMES, TRUTH
from matplotlib.figure import Figure

import binn_ppl as bp
from binn_ppl.cli import main


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Rendering takes most of a run's time, and only the files matter here.
    monkeypatch.setattr(Figure, "draw", lambda *_: None)
    monkeypatch.setattr(Figure, "set_layout_engine", lambda *_, **__: None)
    curves = TRUTH.sample(replicates=2).value.reshape(2, -1)
    pd.DataFrame({"time": TIMES, "a": curves[0], "b": curves[1]}).to_csv("two.csv", index=False)
    pd.DataFrame({"time": TIMES, "c": curves[0]}).to_csv("one.csv", index=False)
    pd.DataFrame({"time": TIMES, "a": 0.0, "b": np.zeros(26)}).to_csv("zeros.csv", index=False)


def run(arguments):
    return main(["fit", *arguments.split(), "--out", "out"])


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    named = {path.relative_to(folder).as_posix(): path for path in files}
    return {name: path.read_bytes() for name, path in named.items() if not name.startswith(".")}


def killed_at(name, arguments, monkeypatch):
    """Run until the moment at which the result called ``name`` would take its place."""
    honest = os.replace

    def replace(source, target):
        if os.path.abspath(target) == os.path.abspath(f"out/{name}"):
            raise KeyboardInterrupt
        honest(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert run(arguments) == 130


def test_a_failed_run_leaves_the_earlier_results(tmp_path, monkeypatch):
    assert run("two.csv --each") == 0
    earlier = contents(tmp_path / "out")
    assert run("zeros.csv --each --overwrite") == 2
    assert contents(tmp_path / "out") == earlier

    def disk_fills(*_, **__):
        raise bp.InputError("No space left")

    monkeypatch.setattr(bp.GroupFits, "report", disk_fills)
    assert run("one.csv --each --overwrite") == 2
    assert contents(tmp_path / "out") == earlier


def test_only_recorded_files_are_deleted(tmp_path):
    assert run("two.csv --each") == 0
    own = {"fits/gel-20240115.png": b"gel", "fits/notes-0123abcd.nc": b"notes", "fit.nc": b"mine"}
    for name, content in own.items():
        (tmp_path / "out" / name).write_bytes(content)
    assert run("one.csv --each --overwrite") == 0
    now = contents(tmp_path / "out")
    assert own.items() <= now.items()
    assert sorted(name[:6] for name in now.keys() - own.keys() if "/" in name) == ["fits/c"] * 2


def test_a_rerun_after_a_kill_keeps_a_file_that_the_user_wrote_since(tmp_path, monkeypatch):
    killed_at("summary.csv", "two.csv --each", monkeypatch)
    (tmp_path / "out/report.html").write_text("mine")
    assert run("two.csv --each") == 2
    assert (tmp_path / "out/report.html").read_text() == "mine"


@pytest.mark.parametrize("name", ["fit.png", "summary.csv"])
@pytest.mark.slow
@pytest.mark.thorough
def test_a_killed_single_fit_can_be_run_again(name, tmp_path, monkeypatch):
    killed_at(name, "two.csv", monkeypatch)
    assert run("two.csv") == 0
    assert sorted(os.listdir("out")) == [
        "fit.nc",
        "fit.png",
        "fitted_curves.csv",
        "report.html",
        "summary.csv",
    ]


def test_stale_fits_go_even_if_their_removal_was_cut_short(tmp_path, monkeypatch):
    assert run("two.csv --each") == 0
    killed_at("summary.csv", "one.csv --overwrite", monkeypatch)
    assert run("one.csv --overwrite") == 0
    assert not (tmp_path / "out/fits").exists()


def test_the_input_is_never_replaced(tmp_path):
    os.mkdir("out")
    os.rename("one.csv", "out/summary.csv")
    before = contents(tmp_path / "out")
    assert run("out/summary.csv --overwrite") == 2
    assert contents(tmp_path / "out") == before
