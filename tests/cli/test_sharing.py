"""The command on a machine that it shares: with other users, other runs, and its own past."""

import os
import shutil
import subprocess
import sys
import threading

import pytest
from conftest import TRUTH

import binn_ppl as bp
from binn_ppl import progress
from binn_ppl.cli import main


@pytest.fixture
def table(tmp_path):
    frame = TRUTH.sample(replicates=2).to_frame()
    frame.assign(series=frame["series"].map({0: "a", 1: "A"})).to_csv(
        tmp_path / "a.csv", index=False
    )
    return str(tmp_path / "a.csv")


def in_a_process(script, **environment):
    environment = {k: x for k, x in (os.environ | environment).items() if x is not None}
    line = [sys.executable, "-c", script]
    done = subprocess.run(line, env=environment, capture_output=True, text=True, check=True)
    return done.stdout, done.stderr


def test_a_containers_quota_counts():
    script = """if True:
        import builtins, io, os
        files = {"/sys/fs/cgroup/cpu.max": "100000 100000"}
        honest, exists = builtins.open, os.path.exists
        builtins.open = lambda x, *a, **k: (
            io.StringIO(files[x]) if x in files else honest(x, *a, **k)
        )
        os.path.exists = lambda x: x in files or exists(x)
        os.cpu_count, os.sched_getaffinity = lambda: 64, lambda _: range(64)
        from binn_ppl.progress import core_count
        print(core_count())
    """
    assert in_a_process(script)[0] == "1\n"


def test_jobs_sets_how_many_fits_run_at_once_and_case_keeps_files_apart(
    table, tmp_path, monkeypatch
):
    from binn_ppl.api import many

    threads, honest, cores = set(), many.fit_quietly, progress.core_count()

    def noted(*arguments, **options):
        threads.add(threading.get_ident())
        return honest(*arguments, **options)

    monkeypatch.setattr(many, "fit_quietly", noted)
    assert main(["fit", table, "--each", "--jobs", "1", "--out", str(tmp_path / "out")]) == 0
    assert len(threads) == 1 and progress.core_count() == cores
    assert len({path.name.casefold() for path in (tmp_path / "out/fits").iterdir()}) == 4
    assert [fit.data.series_names for fit in bp.load(tmp_path / "out").values()] == [["a"], ["A"]]
    with pytest.raises(SystemExit):
        main(["fit", table, "--jobs", "0", "--out", "unused"])


def test_a_second_command_on_the_same_folder_is_refused(table, tmp_path, monkeypatch, capsys):
    line, honest, statuses = (
        ["fit", table, "--out", str(tmp_path / "a/b"), "--overwrite"],
        bp.read,
        [],
    )

    def read_beside_another(*arguments, **options):
        monkeypatch.setattr(bp, "read", honest)
        statuses.append(main(line))
        raise KeyboardInterrupt

    monkeypatch.setattr(bp, "read", read_beside_another)
    assert (main(line), statuses) == (130, [2])
    assert "Another binn-ppl command" in capsys.readouterr().err
    assert not (tmp_path / "a").exists()


@pytest.mark.slow
def test_results_are_written_after_the_reader_of_the_output_has_gone(table, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "binn_ppl", "fit", table, "--where", "series=a", "--out", "out"]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE, cwd=tmp_path, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "out/report.html").exists()


NO_LOCKS = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
def test_a_drive_without_locks_takes_results_and_gives_them_back(table, tmp_path):
    library, out = tmp_path / "no_locks.so", str(tmp_path / "out")
    build = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library]
    subprocess.run(build, input=NO_LOCKS, text=True, check=True)
    script = f"""if True:
        import binn_ppl as bp
        from binn_ppl.cli import main
        assert main(["fit", {table!r}, "--where", "series=a", "--out", {out!r}]) == 0
        print(len(bp.load({out!r}).data))
    """
    assert in_a_process(script, LD_PRELOAD=str(library))[0].endswith("\n26\n")
