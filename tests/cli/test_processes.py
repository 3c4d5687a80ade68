import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future

import pandas as pd
import pytest
from conftest import TRUTH, quietly

import binn_ppl as bp
from binn_ppl.api.executors import as_finished


def test_brief_tasks_go_to_an_executor_in_batches_and_a_lost_one_costs_no_other():
    class Remote(Executor):
        sent = 0

        def submit(self, work, *arguments):
            self.sent += 1
            if self.sent == 3:
                raise RuntimeError("cannot schedule new futures")
            (future := Future()).set_result(work(*arguments))
            return future

    tasks, found, remote = {k: (-k,) for k in range(200)}, {}, Remote()
    with pytest.raises(bp.FitError, match="executor broke"):
        found.update(as_finished(abs, tasks, remote, brief=True))
    assert remote.sent == 25
    assert found == {k: k for k in tasks if not 16 <= k < 24}


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.thorough
def test_a_killed_command_goes_on_to_the_same_numbers(tmp_path, monkeypatch, usual_padding):
    data, out = TRUTH.sample(replicates=24), tmp_path / "out"
    data.to_frame().to_csv(file := tmp_path / "plate.csv", index=False)
    # The command may not take a file beside the data for a module.
    for name in ("select", "argparse", "jax"):
        (tmp_path / f"{name}.py").write_text(f"open({str(tmp_path / 'was run')!r}, 'w')")
    monkeypatch.chdir(tmp_path)
    line = [sys.executable, "-m", "binn_ppl", "fit", file, "--each", "--out", out]
    first = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    while len(kept := list(out.glob(".*/**/[!.]*.nc"))) < 6:
        assert first.poll() is None
        time.sleep(0.05)
    first.send_signal(signal.SIGKILL)
    first.wait()
    written = {path.stat().st_mtime_ns for path in kept}

    assert subprocess.run(line, capture_output=True, check=True).stderr == b""
    assert not (tmp_path / "was run").exists()
    assert written <= {path.stat().st_mtime_ns for path in out.rglob("*.nc")}
    whole = quietly(bp.fit_groups, bp.read(file), each=True).summary()
    found = pd.read_csv(out / "summary.csv")
    for name in ("max_growth_rate", "carrying_capacity_upper", "alpha"):
        assert found[name].tolist() == pytest.approx(whole[name].tolist(), 1e-4, nan_ok=True)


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
