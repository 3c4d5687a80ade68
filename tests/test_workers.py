import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Executor

import pandas as pd
import pytest
from conftest import TRUTH, quietly

import binn_ppl as bp
from binn_ppl.api.workers import HereAndThere
from binn_ppl.cli.workers import workers_for
from binn_ppl.progress import core_count


def test_a_script_that_calls_main_leaves_the_processes_to_the_library():
    with workers_for(1000) as executor:
        assert executor is None


def test_the_work_of_a_lost_process_is_done_here():
    class Lost(Executor):
        asked = 0

        def submit(self, *_):
            self.asked += 1
            raise BrokenExecutor

    def slowly(number):
        time.sleep(0.02)
        return number

    with HereAndThere(lost := Lost(), 2) as executor:
        assert list(executor.map(slowly, range(6))) == list(range(6))
    assert lost.asked


def is_running(group):
    listed = subprocess.check_output(["ps", "-A", "-o", "pgid=,stat="], text=True)
    return any(
        int(own) == group and "Z" not in state for own, state in map(str.split, listed.splitlines())
    )


@pytest.mark.slow
@pytest.mark.skipif(core_count() < 2 or os.name != "posix", reason="needs two cores and signals")
def test_a_killed_command_leaves_no_process_and_goes_on_to_the_same_numbers(tmp_path, monkeypatch):
    data, out = TRUTH.sample(replicates=40), tmp_path / "out"
    data.to_frame().to_csv(file := tmp_path / "plate.csv", index=False)
    # Neither the command nor its workers may take a file beside the data for a module.
    for name in ("select", "argparse", "jax"):
        (tmp_path / f"{name}.py").write_text(f"open({str(tmp_path / 'was run')!r}, 'w')")
    monkeypatch.chdir(tmp_path)
    line = [sys.executable, "-m", "binn_ppl", "fit", file, "--each", "--out", out]
    first = subprocess.Popen(line, start_new_session=True, stdout=subprocess.DEVNULL)
    while len(kept := list(out.glob(".*/**/[!.]*.nc"))) < 6:
        assert first.poll() is None
        time.sleep(0.05)
    first.send_signal(signal.SIGKILL)
    first.wait()
    written, deadline = {path.stat().st_mtime_ns for path in kept}, time.monotonic() + 30
    while is_running(first.pid):
        assert time.monotonic() < deadline
        time.sleep(0.1)

    assert subprocess.run(line, capture_output=True, check=True).stderr == b""
    assert not (tmp_path / "was run").exists()
    assert written <= {path.stat().st_mtime_ns for path in out.rglob("*.nc")}
    in_threads = quietly(bp.fit_groups, bp.read(file), each=True).summary()
    found = pd.read_csv(out / "summary.csv")
    for name in ("max_growth_rate", "carrying_capacity_upper", "alpha"):
        assert found[name].tolist() == pytest.approx(in_threads[name].tolist(), 1e-4, nan_ok=True)


@pytest.mark.slow
@pytest.mark.skipif(core_count() < 2, reason="needs two cores")
def test_a_script_with_no_main_guard_gets_the_same_numbers_from_processes(tmp_path):
    (script := tmp_path / "plate.py").write_text(
        "import multiprocessing, concurrent.futures as futures, binn_ppl as bp\n"
        "data = bp.datasets.Truth(bp.laws.Logistic(0.1, 10), 0.1, 0.1, 0.6).sample(replicates=40)\n"
        "shared = bp.fit_groups(data).summary()\n"
        "here = bp.fit_groups(data, executor=futures.ThreadPoolExecutor(1)).summary()\n"
        "print(len(multiprocessing.active_children()), shared.equals(here))\n"
    )
    (folder := tmp_path / "data").mkdir()
    (folder / "select.py").write_text("print('a file beside the data was run')")
    assert subprocess.check_output([sys.executable, script], text=True, cwd=folder) == "1 True\n"


MANY_PROGRAMS = """
import numpy as np
from binn_ppl import compiling, mappings

power = compiling.compiled()(lambda x, *, n: (x**n).cumsum())
power(np.ones(2), n=0)
before = mappings.in_use()
power(np.ones(2), n=1)
each, before = mappings.in_use() - before, mappings.in_use()
mappings._unreleased, mappings.limit = before, lambda: before + 20 * each
assert each > 0
for n in range(2, 40):
    assert power(np.array([1.0, 2.0]), n=n)[1] == np.float32(1 + 2**n)
    assert mappings.in_use() < mappings.limit(), n
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the mappings")
def test_a_process_can_compile_more_programs_than_it_can_hold():
    subprocess.run([sys.executable, "-c", MANY_PROGRAMS], check=True)
