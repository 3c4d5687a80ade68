"""Time and memory, as ratios to a PyTorch loop timed in the same run. Run it on an idle machine.

    uv run python benchmarks/speed.py --torch-python PYTHON_WITH_TORCH

The plates need BINN_PPL_DATA. Each job runs in a fresh process with an empty compilation cache.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
TORCH_EPOCHS, PROTOCOL_EPOCHS = 300, 10 * 4000
ROUNDS = 5


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def job(name: str, size: int) -> dict[str, float]:
    """One measurement. This runs in the child process."""
    import binn_ppl as bp

    warnings.simplefilter("ignore", bp.FitWarning)
    truth = bp.datasets.PAPER_EXAMPLES["gompertz"]
    if name == "paper":
        return {"seconds": seconds(lambda: bp.fit(truth.sample(), preset="paper"))}
    if name == "plate":
        plate = bp.read(Path(os.environ["BINN_PPL_DATA"]) / "Tecan_210115.csv")
        wells = np.concatenate([np.char.add(plate.series, f"-{copy}") for copy in range(size)])
        plates = bp.GrowthData(np.tile(plate.time, size), np.tile(plate.value, size), wells)
        return {"seconds": seconds(lambda: bp.fit_groups(plates, each=True).summary())}
    times = np.linspace(0, 100, 26 * size)
    sets = [truth.sample(times, seed=seed) for seed in range(8 if size == 1 else 3)]
    taken = [seconds(lambda data=data: bp.fit(data, guide=name).summary()) for data in sets]
    return {"seconds": float(np.median(taken[1:]))}


def in_child(name: str, size: int = 1) -> dict[str, float]:
    command = [sys.executable, __file__, "--job", name, str(size)]
    return json.loads(subprocess.check_output(command))


def torch_seconds(python: str) -> float:
    """The ten-member ensemble, extrapolated from a short run at the better thread setting."""
    import binn_ppl as bp
    from binn_ppl.data.split import split

    data = bp.datasets.synthetic("gompertz")
    arrays = {"time": data.time, "value": data.value, "role": split(data, 0.6, 0.2, 0)}
    task = {name: values.tolist() for name, values in arrays.items()} | {"epochs": TORCH_EPOCHS}
    command = [python, HERE / "pytorch_reference.py"]
    runs = [
        subprocess.check_output(command, input=json.dumps(task | {"threads": n}), text=True)
        for n in (0, 1)
    ]
    return PROTOCOL_EPOCHS * min(map(float, runs))


def product_peak() -> float:
    """The best rate of large float32 matrix products on all cores, in FLOP/s."""
    matrix = np.ones((3000, 3000), np.float32)
    return 2 * 3000**3 / min(seconds(lambda: matrix @ matrix) for _ in range(5))


def protocol_flop() -> float:
    """The 64 x 64 products of the whole protocol: two layers, forwards once and backwards twice."""
    rows = 3 * (150 + 3 * 3 * 256) + 3 * 50  # Data; u, du/dt and g at three steps; validation.
    return PROTOCOL_EPOCHS * rows * 2 * 2 * 64 * 64


def cold_demo() -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "binn_ppl", "demo", "--out", f"{folder}/out"]
        environment = os.environ | {"XDG_CACHE_HOME": folder, "JAX_COMPILATION_CACHE_DIR": folder}
        # Matplotlib's font list is built once for each user, not by this program.
        import matplotlib

        environment["MPLCONFIGDIR"] = matplotlib.get_cachedir()
        return seconds(lambda: subprocess.check_output(command, env=environment))


def report(python: str, plates: list[int]) -> None:
    # A shared machine's speed drifts, so the contestants take turns, and each gets its median.
    rounds = [
        (torch_seconds(python), in_child("paper"), cold_demo(), product_peak())
        for _ in range(ROUNDS)
    ]
    torches, papers, demos, peaks = zip(*rounds, strict=True)
    for torch, paper, demo, _ in rounds:
        print(f"PyTorch {torch:.0f} s, paper preset {paper['seconds']:.1f} s, demo {demo:.1f} s")
    reference = float(np.median(torches))
    paper = {key: float(np.median([run[key] for run in papers])) for key in papers[0]}
    print(f"PyTorch, extrapolated from {TORCH_EPOCHS} epochs: {reference:.0f} s")

    def line(title: str, result: dict[str, float], base: dict[str, float] | None = None) -> None:
        text = (
            f"{title}: {result['seconds']:.3g} s, {reference / result['seconds']:.1f} times faster"
        )
        if "gigabytes" in result:
            text += f", {result['gigabytes']:.2f} GB"
        if base:
            text += "; " + ", ".join(f"{key} x {result[key] / base[key]:.2f}" for key in base)
        print(text, flush=True)

    line("paper preset, compiling included", paper)
    peak = max(peaks)
    floor = protocol_flop() / peak
    print(
        f"  its products alone need {floor:.1f} s at the peak of {peak / 1e9:.0f} GFLOP/s: "
        f"{floor / paper['seconds']:.0%} of the run"
    )
    line("demo, cold", {"seconds": float(np.median(demos))})
    line("default fit, warm", warm := in_child("delta"))
    line("AutoNormal, warm", in_child("normal"), warm)
    for size in (10, 100):
        line(f"default fit, {size} times the points", in_child("delta", size), warm)
    first = None
    for size in plates if os.environ.get("BINN_PPL_DATA") else []:
        line(f"{96 * size} wells, compiling included", result := in_child("plate", size), first)
        first = first or result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--torch-python", default=sys.executable)
    parser.add_argument("--plates", type=int, nargs="*", default=[1, 10])
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        measured = job(options.job[0], int(options.job[1]))
        peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
        print(json.dumps(measured | {"gigabytes": peak_bytes / 1e9}))
    else:
        report(options.torch_python, options.plates)
