"""The command on a machine that it shares: with other users, other runs, and its own past."""

import os
import subprocess
import sys
import threading

import pytest
from conftest import TRUTH

import binn_ppl as bp
from binn_ppl import progress
from binn_ppl.cli import caching, main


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


COMPILE = """if True:
    from binn_ppl.cli.caching import keep_compiled_code
    from binn_ppl.compiling import compiled
    keep_compiled_code()
    print(compiled()(lambda x: 3 * x)(2.0))
"""


@pytest.mark.slow
def test_the_cache_heals_a_truncated_entry(tmp_path):
    def run():
        assert in_a_process(COMPILE, JAX_COMPILATION_CACHE_DIR=str(tmp_path)) == ("6.0\n", "")

    run()
    for share in (0.5, 0):
        sizes = {entry: entry.stat().st_size for entry in tmp_path.iterdir()}
        for entry, size in sizes.items():
            os.truncate(entry, int(share * size))
        run()
        assert sizes and all(entry.stat().st_size > 0.9 * size for entry, size in sizes.items())


def test_the_cache_drops_its_oldest_entries_and_no_one_elses(tmp_path, monkeypatch, recwarn):
    names = ["jit_theirs-cache", *(f"jit_binn_ppl_{k}-cache" for k in range(4))]
    for age, name in enumerate(names):
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name, (age, age))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(caching, "MOST_BYTES", 2500, raising=False)
    caching.keep_compiled_code()
    assert {path.name for path in tmp_path.iterdir()} == {names[0], *names[-2:]}
