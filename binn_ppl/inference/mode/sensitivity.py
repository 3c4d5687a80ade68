"""A solved system and its Jacobian. Optimiser and bands share this one compiled function."""

from dataclasses import replace
from functools import lru_cache

import jax
import numpy as np

from binn_ppl.compiling import SMALL_PRODUCTS, compiled, padded_size
from binn_ppl.models.inputs import Inputs, Sensitivity
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems import course
from binn_ppl.models.systems.solver import Progress


@compiled(SMALL_PRODUCTS)
def _solved(unknowns: course.Unknowns, inputs: Inputs, *, settings: Settings) -> tuple:
    return course.sensitivity(unknowns, inputs, settings)


def sensitivity(
    params: Params, inputs: Inputs, settings: Settings, count: int | None = None
) -> tuple[Sensitivity, Progress]:
    """At the inputs' points, by the code that was compiled for a fit of ``count`` points."""
    unknowns = course.unknowns_of(required(settings.system), params, inputs, np)
    # Only what the solver reads, so that all noise models and guides share the compiled code.
    read = "series", "state", "states", "frames", "schedule"
    bare = Inputs(inputs.time, None, **{name: getattr(inputs, name) for name in read})
    total, size, pieces = len(inputs.time), padded_size(count or len(inputs.time)), []
    with jax.enable_x64(True):
        for first in range(0, total, size):
            piece = bare.rows(np.minimum(first + np.arange(size), total - 1))
            found, progress = _solved(unknowns, piece, settings=_solver_settings(settings))
            pieces.append([np.asarray(x) for x in (*found[2:], *progress)])
    joined = [np.concatenate(each)[:total] for each in zip(*pieces, strict=True)]
    return Sensitivity(*unknowns, *joined[:3]), Progress(*joined[3:])


@lru_cache(maxsize=32)
def _solver_settings(settings: Settings) -> Settings:
    return replace(settings.for_compiling(), noise="power", distribution="normal")
