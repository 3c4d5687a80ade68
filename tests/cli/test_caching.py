"""Compiled code that is kept between runs of the command never changes a result, or stops one."""

import os
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from cultures import HOURS, grown
from filelock import FileLock

import binn_ppl as bp

pytestmark = pytest.mark.slow
DISTRIBUTIONS = next(x for x in fields(bp.Settings) if x.name == "distribution").metadata["named"]
# The bare equation compiles in a third of the time.
BARE = "--baseline", 0, "--decline", "none", "--variation", "none", "--draws", 100
# Here a pair of stand-ins takes the place of zstd, which like it checks nothing.
SOLVE = """if True:
    import sys, types
    import numpy as np, jax.numpy as jnp
    from jax._src import compilation_cache
    from binn_ppl.cli import caching
    from binn_ppl.compiling import compiled

    compilation_cache.zstd = types.SimpleNamespace(compress=bytes, decompress=bytes)
    caching.MOST_BYTES = int(sys.argv[1])
    caching.keep_compiled_code()
    for k in range(1, 5):
        print(compiled()(lambda x: jnp.linalg.solve(k * x, x[0])[0])(np.eye(2)), end=" ")
"""


def run(cache, *arguments):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    line = [sys.executable, *map(str, arguments)]
    done = subprocess.run(line, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return done.stdout


def solve(cache, most_bytes=10**8):
    found = run(cache, "-c", SOLVE, most_bytes).split()
    assert list(map(float, found)) == pytest.approx([1, 1 / 2, 1 / 3, 1 / 4])
    return {entry: entry.read_bytes() for entry in cache.glob("*/*-cache")}


def flipped(content):
    at = len(content) // 2
    return content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :]


@pytest.mark.parametrize("damage", [flipped, lambda x: x[: len(x) // 2], lambda _: b""])
def test_damaged_entries_are_made_again(damage, tmp_path):
    damaged = {entry: damage(content) for entry, content in solve(tmp_path).items()}
    for entry, content in damaged.items():
        entry.write_bytes(content)
    mended = solve(tmp_path)
    assert len(mended) >= 4 and not mended.items() & damaged.items()


@pytest.mark.thorough
def test_a_lock_that_is_never_freed_does_not_stop_a_run(tmp_path):
    folder = next(iter(solve(tmp_path))).parent
    with FileLock(folder / ".lockfile"):
        assert solve(tmp_path)


def test_the_cache_keeps_to_its_size_and_evicts_no_one_elses_code(tmp_path):
    (theirs := tmp_path / "jit_theirs-cache").write_bytes(bytes(100_000))
    assert 0 < sum(map(len, solve(tmp_path, 70_000).values())) <= 70_000
    assert theirs.exists()


def test_a_cache_that_cannot_be_made_is_done_without(tmp_path):
    (tmp_path / "a file").touch()
    assert not solve(tmp_path / "a file")


@pytest.mark.jax_0_10
@pytest.mark.skipif(sys.version_info >= (3, 12), reason="JAX 0.10 is the one that crashed")
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_the_command_gives_one_summary_from_an_empty_a_warm_and_a_damaged_cache(
    distribution, tmp_path
):
    counts = np.random.default_rng(0).poisson(grown(inoculum=20, size=2000, time=HOURS[::8]))
    pd.DataFrame({"time": HOURS[::8], "cells": counts}).to_csv(tmp_path / "a.csv", index=False)

    def summary():
        flags = "--distribution", distribution, *BARE, "--overwrite", "--out", tmp_path / "out"
        run(tmp_path / "cache", "-m", "binn_ppl", "fit", tmp_path / "a.csv", *flags)
        return (tmp_path / "out/summary.csv").read_text()

    first = summary()
    assert summary() == first
    if distribution == "student_t":
        for entry in tmp_path.glob("cache/*/*-cache"):
            entry.write_bytes(flipped(entry.read_bytes()))
        assert summary() == first
