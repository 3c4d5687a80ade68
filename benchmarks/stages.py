"""Where the command's time goes. It takes the command's own arguments:

    python benchmarks/stages.py fit plate.csv --each --out results

Stages follow one another. What is indented runs within them, in any thread, and is summed.
"""

import sys
import time
from collections import Counter
from functools import wraps
from importlib import import_module

STAGES = {
    "reading": ("binn_ppl", "read"),
    "surveys": ("binn_ppl.api.many", "_surveys"),
    "the plate's posterior": ("binn_ppl.inference.culture.sharing", "share"),
    "fits, summaries and saving": ("binn_ppl.api.many", "_outcomes"),
    "report and tables": ("binn_ppl.cli.writing", "write_groups"),
    "  tracing": ("jax._src.pjit", "jit_trace"),
    "  lowering": ("jax.stages", "Traced.lower"),
    "  compiling, or reading the cache": ("jax.stages", "Lowered.compile"),
    "  saving": ("binn_ppl.api.many", "keep"),
}
seconds = Counter(dict.fromkeys(["imports", *STAGES], 0.0))


def clock(stage: str, module: str, path: str) -> None:
    *owners, name = path.split(".")
    owner = import_module(module)
    owner = getattr(owner, owners[0]) if owners else owner
    work = getattr(owner, name)

    @wraps(work)
    def timed(*arguments: object, **options: object) -> object:
        began = time.perf_counter()
        try:
            return work(*arguments, **options)
        finally:
            seconds[stage] += time.perf_counter() - began

    setattr(owner, name, timed)


if __name__ == "__main__":
    start = time.perf_counter()
    from binn_ppl.cli import machine, main

    machine.own_the_process()
    for stage, place in STAGES.items():
        clock(stage, *place)
    seconds["imports"] = time.perf_counter() - start
    main()
    seconds["all"], seconds["on all cores"] = time.perf_counter() - start, time.process_time()
    print(*(f"{x:6.2f} s  {stage}" for stage, x in seconds.items()), sep="\n", file=sys.stderr)
