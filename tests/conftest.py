import os
import warnings
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest

import binn_ppl as bp
from binn_ppl import compiling
from binn_ppl.models.culture import points

# The tests compile many small programs and run each briefly, so optimising them would not pay.
compiling.DEFAULT_OPTIONS["xla_backend_optimization_level"] = 0
# For the same reason, wells are padded to fewer lengths.
points.padded_length = lambda count: next(n for n in (128, 768, 2048, count) if n >= count)
matplotlib.use("agg")
jax.config.update("jax_numpy_rank_promotion", "raise")

FROZEN = Path(__file__).parent / "data"
TIMES = np.linspace(0, 100, 26)
TRUTH = bp.datasets.Truth(bp.laws.Logistic(r=0.1, K=10), u0=0.1, sigma0=0.1, alpha=0.6)
SMALL_PAPER = {"preset": "paper", "members": 3, "epochs": 300, "width": 16, "depth": 2}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.FitWarning)
        return function(*arguments, **options)


def quiet_fit(data, **settings):
    return quietly(bp.fit, data, **settings)


def covers(row, truth, widest=0.7):
    """Whether the truth is within about three standard errors, which a sound fit rarely misses.

    The interval must be under ``widest`` times the truth, or times 1 for a truth of zero.
    """
    width = row["upper"] - row["lower"]
    return abs(row["estimate"] - truth) < 0.8 * width < 0.8 * widest * (abs(truth) or 1)


@pytest.fixture(scope="session", autouse=True)
def _own_compilation_cache(tmp_path_factory):
    # Keeps the command line from writing to the user's cache folder.
    # The workers share it, so that each program is compiled once.
    own = tmp_path_factory.getbasetemp()
    folder = str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "compiled")
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture
def usual_padding(monkeypatch):
    """For a comparison with another process, down to its rounding errors."""
    monkeypatch.setattr(points, "padded_length", compiling.padded_length)


@pytest.fixture(scope="session")
def data():
    return TRUTH.sample(seed=11)


@pytest.fixture(scope="session")
def fit(data):
    return bp.fit(data)


@pytest.fixture(scope="session")
def ensemble(data):
    return quiet_fit(data, scaling="minmax", learning_rate=0.01, **SMALL_PAPER)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("BINN_PPL_DATA"):
        pytest.skip("BINN_PPL_DATA does not name the folder of real data")
    return Path(os.environ["BINN_PPL_DATA"])
