"""Time and memory, as ratios to peers timed in the same run. Run it on an idle machine.

    python benchmarks/speed.py --torch-python PYTHON_WITH_TORCH

The plates need BINN_PPL_DATA and BINN_PPL_EXPORTS, and the peers BINN_PPL_PEERS (see peers.py).
Each job runs in a fresh process.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from harness import FIRST_REPORTING_SEED
from peers import accuracy, amiga, croissance

HERE = Path(__file__).parent
TORCH_EPOCHS, PROTOCOL_EPOCHS = 300, 10 * 4000
DATA = Path(os.environ.get("BINN_PPL_DATA", "")).resolve()
TECAN, RELEASED = DATA / "Tecan_210115.csv", "0799169"


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def gigabytes(whose: int) -> float:
    """The peak memory of this process, or of the largest of its children."""
    return resource.getrusage(whose).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def copies(count: int) -> object:
    import binn_ppl as bp

    plate = bp.read(TECAN)
    wells = np.concatenate([np.char.add(plate.series, f"-{copy}") for copy in range(count)])
    return bp.GrowthData(np.tile(plate.time, count), np.tile(plate.value, count), wells)


@contextmanager
def on_dask() -> Iterator[object]:
    from dask.distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        yield client.get_executor(pure=False)


def job(name: str, size: int) -> dict[str, float]:
    """One measurement. This runs in the child process."""
    import binn_ppl as bp

    warnings.simplefilter("ignore", bp.FitWarning)
    truth = bp.datasets.PAPER_EXAMPLES["gompertz"]
    if name == "paper":
        guide = "normal" if size == 0 else "delta"
        return {"seconds": seconds(lambda: bp.fit(truth.sample(), preset="paper", guide=guide))}
    if name == "command":
        with tempfile.TemporaryDirectory() as folder:
            copies(size).to_frame().to_csv(file := Path(folder, "plates.csv"), index=False)
            taken = command(f"{folder}/cache", "fit", file, "--each", "--out", f"{folder}/out")
        return {"seconds": taken, "gigabytes": gigabytes(resource.RUSAGE_CHILDREN)}
    if name in ("plate", "dask"):
        plate, plates = bp.read(TECAN), copies(size)
        with ExitStack() as stack:
            executor = stack.enter_context(on_dask()) if name == "dask" else None
            # Once untimed, so that the timed run starts no process and compiles nothing.
            bp.fit_groups(plate, each=True, executor=executor)
            taken = seconds(lambda: bp.fit_groups(plates, each=True, executor=executor).summary())
            return {"seconds": taken}
    if name == "first":
        plate, fit, fits = bp.read(TECAN), bp.fit, []  # Importing is not timed.
        data = truth.sample() if size else plate.select(plate.series == "B2")
        first, warm = (seconds(lambda: fits.append(fit(data)) or repr(fits[-1])) for _ in range(2))
        return {"seconds": first, "warm": warm}
    if name == "arviz":
        import arviz  # noqa: F401

        fit = bp.fit(truth.sample(replicates=size))
        first = seconds(fit.to_arviz)
        warm = seconds(lambda: bp.fit(truth.sample(replicates=size, seed=1)).summary())
        return {"seconds": first, "warm": warm}
    if name in ("readings", "series"):
        from variation import LAWS, NOISES, population

        data = population(LAWS["logistic"], NOISES["intermediate"], size, np.random.default_rng(0))
        if name == "readings":
            data = truth.sample(np.linspace(0, 100, size), replicates=1)
        # Beside a minute of work, compiling hardly counts.
        first = seconds(lambda: bp.fit(data).summary())
        return {"seconds": first if first > 60 else seconds(lambda: bp.fit(data).summary())}
    sets = [truth.sample(seed=seed) for seed in range(4)]
    taken = [seconds(lambda data=data: bp.fit(data, guide=name).summary()) for data in sets]
    return {"seconds": float(np.median(taken[1:]))}


def in_child(name: str, size: int = 1, source: str | None = None) -> dict[str, float]:
    """``source`` is a folder with another version of the package."""
    command = [sys.executable, __file__, "--job", name, str(size)]
    environment = {k: x for k, x in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"PYTHONPATH": source} if source else {}
    return json.loads(subprocess.check_output(command, env=environment))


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


def command(cache: str, *arguments: object, status: int = 0, source: str = "") -> float:
    """The seconds that the command takes, with its compiled code in ``cache``."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache, "PYTHONPATH": source}
    line, began = [sys.executable, "-m", "binn_ppl", *map(str, arguments)], time.perf_counter()
    done = subprocess.run(line, env=environment, cwd=HERE, capture_output=True, check=False)
    assert done.returncode == status, done.stderr
    return time.perf_counter() - began


def wide(data: object) -> pd.DataFrame:
    return data.to_frame().pivot_table("value", "time", "series")


def medians(rounds: int, **jobs: Callable[[], float]) -> dict[str, float]:
    """A shared machine's speed drifts, so the contestants take turns."""
    taken = pd.DataFrame([{name: work() for name, work in jobs.items()} for _ in range(rounds)])
    print(taken.round(2).to_string(), flush=True)
    return taken.median().to_dict()


def ratios(taken: dict[str, float], reference: str) -> None:
    for name, own in taken.items():
        print(f"  {name}: {own:.3g} s, {own / taken[reference]:.3g} times {reference}", flush=True)


def plate(options: argparse.Namespace) -> None:
    """the 96 wells of the Tecan file"""
    import binn_ppl as bp

    table = wide(bp.read(TECAN))
    with tempfile.TemporaryDirectory() as folder:
        cache, out = Path(folder, "cache"), Path(folder, "out")

        def ours(cold: bool) -> float:
            for stale in (out, cache) if cold else (out,):
                shutil.rmtree(stale, ignore_errors=True)
            return command(str(cache), "fit", TECAN, "--each", "--out", out)

        taken = medians(
            options.rounds,
            AMiGA=lambda: seconds(lambda: amiga(table)),
            croissance=lambda: seconds(lambda: croissance(table)),
            first_run=lambda: ours(True),
            warm_cache=lambda: ours(False),
            warm_fit_groups=lambda: in_child("plate")["seconds"],
        )
        ratios(taken, "AMiGA")
        print(f"  the folder: {sum(x.stat().st_size for x in out.rglob('*.*')) / 1e6:.1f} MB")


def many_plates(options: argparse.Namespace) -> None:
    """ten plates, beside one"""
    titles = {"command": "the command's first run", "plate": "warm fit_groups", "dask": "on Dask"}
    for name, title in titles.items():
        first, ten = (in_child(name, count) for count in (1, 10))
        for key, taken in ten.items():
            one = first[key]
            print(f"  {title}: {one:.3g} and {taken:.3g} {key}, x {taken / one:.2f}", flush=True)


def large_plate(options: argparse.Namespace) -> None:
    """384 wells by 361 readings; AMiGA's time is extrapolated from every eighth well"""
    import binn_ppl as bp

    file = Path(os.environ["BINN_PPL_EXPORTS"], "gen5_curveball.xlsx")
    table = wide(bp.read(file))
    start = seconds(lambda: amiga(table.iloc[::12, :2]))
    with tempfile.TemporaryDirectory() as folder:
        taken = medians(
            1,
            AMiGA=lambda: 8 * seconds(lambda: amiga(table.iloc[:, ::8])) - 7 * start,
            first_run=lambda: command(folder, "fit", file, "--each", "--out", f"{folder}/out"),
        )
    ratios(taken, "AMiGA")
    print(f"  the largest process, AMiGA's included: {gigabytes(resource.RUSAGE_CHILDREN):.2f} GB")


@contextmanager
def released() -> Iterator[str]:
    """A folder with the source of the last release."""
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASED], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        yield old


def first_fit(options: argparse.Namespace) -> None:
    """in a new process with nothing compiled, beside the last release; and then to_arviz()"""
    with released() as old:
        for size, title in enumerate(["a real well", "the paper's ten replicates"]):
            then, now = in_child("first", size, old), in_child("first", size)
            print(f"  {title}: {now['seconds']:.3g} s, x {now['seconds'] / then['seconds']:.2f}")
    for size in (1, 10):
        taken = in_child("arviz", size)
        print(f"  to_arviz of {size} series, and a warm fit, in seconds: {taken}")


def beside_the_release(options: argparse.Namespace) -> None:
    """the command's first run on three unlike plates"""
    with released() as old:
        for file in (TECAN, DATA / "Rep1.csv", DATA / "ecoli_sample.csv"):
            with tempfile.TemporaryDirectory() as out:
                then, now = (
                    command(f"{out}/{k}", "fit", file, "--each", "--out", f"{out}/out{k}", source=x)
                    for k, x in enumerate([old, ""])
                )
            print(f"  {file.name}: {now:.3g} s, x {now / then:.2f}", flush=True)


def scaling(options: argparse.Namespace) -> None:
    """warm fits of ever more readings of one series, and of ever more series that differ"""
    for name, sizes in {"readings": (100, 1000, 10_000), "series": (20, 200, 2000)}.items():
        for size in sizes:
            taken = in_child(name, size)
            print(
                f"  {size} {name}: {taken['seconds']:.3g} s, {taken['gigabytes']:.2f} GB",
                flush=True,
            )


class Stopwatch(ThreadPoolExecutor):
    """Times each task. A long one is run again, in case it was compiling."""

    def __init__(self) -> None:
        super().__init__(1)
        self.taken = []

    def submit(self, work: Callable, *arguments: object) -> Future:
        def timed() -> object:
            began, result = time.perf_counter(), work(*arguments)
            taken = time.perf_counter() - began
            self.taken.append(taken if taken < 0.5 else seconds(lambda: work(*arguments)))
            return result

        return super().submit(timed)


def slowest_wells(options: argparse.Namespace) -> None:
    """milliseconds for each reading, in each well of the real plates"""
    import dilutions

    import binn_ppl as bp

    warnings.simplefilter("ignore", bp.FitWarning)
    names = "Tecan_210115.csv Rep1.csv CD2015_PM1-2.asc 2020-06-22-R1.asc ecoli_sample.csv"
    plates = {x: bp.read(DATA / x) for x in [*names.split(), "2-FMA_toxicity.csv", "spark_by_time"]}
    burden = DATA / "burden_exp057"
    plates[burden.name] = bp.read(burden, plate_map=burden / "exp057.metadata.csv", channel="OD660")
    plates |= {name: dilutions.plate(name) for name in dilutions.RATES}
    each = {}
    for name, data in plates.items():
        with Stopwatch() as watch:
            points = bp.fit_groups(data, each=True, executor=watch).summary()["points"]
        each[name] = 1e3 * np.reshape(watch.taken, (2, -1)).sum(axis=0) / points[points > 0]
        print(
            f"  {name}: median {each[name].median():.2f}, most {each[name].max():.2f}", flush=True
        )
    every = pd.concat(each)
    print(f"  all {len(every)}: the slowest is {every.max() / every.median():.1f} times the median")


def arithmetic(options: argparse.Namespace) -> None:
    """one pass of a real well's search, beside its algebra at the speed of a large product"""
    import binn_ppl as bp
    from binn_ppl.compiling import small_matrices
    from binn_ppl.inference.culture.survey import searched

    plate = bp.read(TECAN)
    fit = bp.fit(plate.select(plate.series == "B2"))
    (well, nodes, modes, _), square = fit._fitted.curves.posterior, np.ones((500, 500))  # noqa: SLF001
    start = type(modes.state)(*(x[0] for x in modes.state))
    given = [start] * 8, nodes, np.zeros(8, bool), well, 40, fit.settings
    passes = np.isfinite(searched(*given)[1]).sum()
    (points, states), columns = start.path.shape, len(start.coefficients) + 1
    # The normal equations; a filter and a smoother for each column; a factor and its inverse.
    operations = points * columns * (2 * columns + 4 * states * (states + 2)) + 2 * columns**3 / 3
    with small_matrices():
        pace = 2 * 500**3 / min(seconds(lambda: square @ square) for _ in range(5))
    taken = min(seconds(lambda: searched(*given)) for _ in range(5)) / passes
    print(f"  {1e6 * taken:.0f} us for {operations:.2g} operations at {pace:.2g} a second:")
    print(f"  {taken * pace / operations:.0f} times the arithmetic, over {passes} passes")


def start_up(options: argparse.Namespace) -> None:
    """help and errors, beside importing the whole library, which they once did"""
    whole = [sys.executable, "-c", "import binn_ppl; binn_ppl.fit"]
    taken = medians(
        options.rounds,
        importing=lambda: seconds(lambda: subprocess.run(whole, check=True)),
        help=lambda: command("", "--help"),
        wrong_flag=lambda: command("", "fit", "x.csv", "--out", "x", "--epochs", 5, status=2),
    )
    ratios(taken, "importing")


def paper(options: argparse.Namespace) -> None:
    """the paper preset and its posterior, compiling included"""
    taken = medians(
        options.rounds,
        PyTorch=lambda: torch_seconds(options.torch_python),
        ensemble=lambda: in_child("paper")["seconds"],
        posterior=lambda: in_child("paper", 0)["seconds"],
    )
    print(f"  the ensemble is {taken['PyTorch'] / taken['ensemble']:.1f} times faster than PyTorch")
    ratios(taken, "ensemble")


def single_fits(options: argparse.Namespace) -> None:
    """warm fits of the paper's ten replicates"""
    for guide in ("delta", "normal"):
        print(guide, in_child(guide), flush=True)


def beside_peers(options: argparse.Namespace) -> None:
    """errors and coverage on plates with a known truth"""
    warnings.simplefilter("ignore")
    accuracy(FIRST_REPORTING_SEED)


STUDIES = (plate, large_plate, slowest_wells, first_fit, beside_the_release, scaling, many_plates)
STUDIES += (arithmetic, start_up, paper, single_fits, beside_peers)

if __name__ == "__main__":
    by_name = {study.__name__: study for study in STUDIES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="*", help=f"any of {', '.join(by_name)}")
    parser.add_argument("--torch-python", default=sys.executable)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        measured = job(options.job[0], int(options.job[1]))
        largest = max(map(gigabytes, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)))
        print(json.dumps({"gigabytes": largest} | measured))
    else:
        for name in options.study or by_name:
            print(f"## {name}: {by_name[name].__doc__}", flush=True)
            by_name[name](options)
