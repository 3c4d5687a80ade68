import subprocess
import sys
from dataclasses import fields

import pandas as pd
import pytest
from conftest import TRUTH

import binn_ppl as bp
from binn_ppl.cli import main


@pytest.fixture
def table(tmp_path):
    frame = TRUTH.sample(replicates=2).to_frame()
    frame.assign(series=frame["series"].map({0: "../up", 1: "=cmd"})).to_csv(
        tmp_path / "growth.csv", index=False
    )
    return tmp_path / "growth.csv"


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_fit_writes_its_results_and_never_overwrites_unasked(table, tmp_path, capsys):
    out = tmp_path / "out"
    # Series that differ are slow to plot with the tests' unoptimised code.
    command = "fit", table, "--variation", "none", "--out", out
    assert run(*command) == 0
    assert "carrying_capacity" in capsys.readouterr().out
    assert {path.name for path in out.iterdir()} == {
        "summary.csv",
        "fit.nc",
        "fitted_curves.csv",
        "fit.png",
        "report.html",
    }
    saved = pd.read_csv(out / "summary.csv", index_col=0)
    assert saved.at["alpha", "estimate"] == pytest.approx(
        bp.load(out / "fit.nc").summary().at["alpha", "estimate"]
    )
    assert run(*command, "--seed", 1) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert bp.load(out / "fit.nc").settings.seed == 0
    assert run(*command, "--seed", 1, "--overwrite") == 0
    assert bp.load(out / "fit.nc").settings.seed == 1


def test_each_resumes_after_an_interruption_and_keeps_labels_inert(table, tmp_path, monkeypatch):
    out = tmp_path / "out"

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("binn_ppl.cli.writing.save_plot", interrupt)
        assert run("fit", table, "--each", "--out", out) == 130
    monkeypatch.setattr("binn_ppl.api.many.fit_quietly", interrupt)
    assert run("fit", table, "--each", "--out", out) == 0
    summary = pd.read_csv(out / "summary.csv")
    assert summary["series"].tolist() == ["../up", "'=cmd"]
    assert [bp.load(out / name).data.series[0] for name in summary["file"]] == ["../up", "=cmd"]
    assert {path.name for path in tmp_path.iterdir()} == {"growth.csv", "out"}
    assert not list(out.glob(".*"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--time", "tim"], "Did you mean 'time'"),
        (["--epochs", "5"], "Use --preset 'paper'"),
        (["--where", "series"], "COLUMN=LABEL"),
        (["--blank", "nan"], "finite"),
        (["--plate-map", "absent.csv"], "Cannot read absent.csv"),
    ],
)
def test_bad_input_is_one_message_and_status_2(table, tmp_path, capsys, flags, message):
    assert run("fit", table, "--out", tmp_path / "out", *flags) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_the_demo_shows_the_truth_and_can_run_twice(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert (run("demo"), run("demo")) == (0, 0)
    assert "truth" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "binn-ppl-demo-2" / "summary.csv")
    assert table["estimate"].to_numpy() == pytest.approx(table["truth"].to_numpy(), rel=0.15)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_quick_reproduction_is_labelled_resumes_and_stays_apart(tmp_path, capsys):
    assert run("reproduce", "--out", tmp_path, "--quick", "--study", "recovery") == 0
    assert set(pd.read_csv(tmp_path / "tables" / "coverage.csv")["protocol"]) == {"quick"}
    assert sorted(path.name for path in tmp_path.glob("*.png")) == [
        f"figure_{n}.png" for n in "123"
    ]
    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "fits").iterdir()}
    assert run("reproduce", "--out", tmp_path, "--quick", "--study", "recovery") == 0
    assert {path: path.stat().st_mtime_ns for path in (tmp_path / "fits").iterdir()} == kept
    assert run("reproduce", "--out", tmp_path) == 2
    assert "not a full one" in capsys.readouterr().err


def test_reading_help_and_wrong_flags_import_no_jax(table):
    code = f"""
import sys
import binn_ppl as bp
from binn_ppl.cli import main

assert main(["fit", "absent.csv", "--out", "o", "--epochs", "5"]) == 2
assert not {{"numpy", "pandas"}} & sys.modules.keys()
assert len(bp.read({str(table)!r})) == 52
assert not {{"jax", "matplotlib"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_flags_offer_every_noise_model_and_study():
    from binn_ppl.models.noise.distributions import DISTRIBUTIONS
    from binn_ppl.models.noise.scales import SCALES
    from binn_ppl.paper import STUDY_NAMES, run

    named = {setting.name: setting.metadata.get("named") for setting in fields(bp.Settings)}
    assert (named["noise"], named["distribution"]) == (tuple(SCALES), tuple(DISTRIBUTIONS))
    assert tuple(run._STUDIES) == STUDY_NAMES
