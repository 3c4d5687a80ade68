"""Reasons not to trust the fit of a system, each as a code and a plain sentence."""

import numpy as np

from binn_ppl.analysis.checks import SENTENCES, is_structured
from binn_ppl.analysis.coupled.curves import SystemCurves
from binn_ppl.analysis.coupled.outline import Outline
from binn_ppl.analysis.coupled.quantities import AT_ITS_PRIOR, TRADES_OFF, doubt
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import listing
from binn_ppl.models.noise import StudentT

_OUTLIER_SIGMAS = 5.0


def run_checks(data: GrowthData, curves: SystemCurves, outline: Outline) -> dict[str, str]:
    """The sentence for each check that fails, after those of the inference itself."""
    flags = curves.estimate.problems | dict(data.source.doubts)
    return flags | _of_residuals(data, curves, outline) | _of_what_is_open(curves, outline)


def _of_residuals(data: GrowthData, curves: SystemCurves, outline: Outline) -> dict[str, str]:
    structured, flags = [], {}
    for k, name in enumerate(curves.system.states):
        rows = outline.counts & (outline.state == k) & (data.censored == 0)
        if rows.sum() < 2:
            continue
        residual = (data.value - outline.fitted)[rows]
        residual = residual / (residual.std() or 1 if outline.sd is None else outline.sd[rows])
        if is_structured(data.select(rows), residual.clip(-3, 3), data.series_index[rows]):
            structured.append(name)
        heavy = isinstance(curves.settings.distribution, StudentT)
        if np.abs(residual).max() > _OUTLIER_SIGMAS and not heavy:
            flags["outliers"] = SENTENCES["outliers"]
    if structured:
        flags["structured_residuals"] = (
            f"Structured residuals in {listing(structured)}: the data stay above or below the "
            "curve for longer than independent noise would. The equations may lack a term, and "
            "the intervals are too narrow."
        )
    return flags


def _of_what_is_open(curves: SystemCurves, outline: Outline) -> dict[str, str]:
    system, flags = curves.system, {}
    doubts = {name: doubt(name, curves, outline) for name in system.learned}
    if stuck := [name for name, text in doubts.items() if text == AT_ITS_PRIOR]:
        flags["at_prior"] = (
            f"The data say little about {listing(stuck)}: the interval is nearly that of the "
            "prior. Fix its value, or measure a state that it acts on."
        )
    pairs = [
        f"{k!r} against {x.removeprefix(TRADES_OFF)!r}"
        for k, x in doubts.items()
        if TRADES_OFF in x
    ]
    if pairs:
        flags["trade_off"] = (
            f"A constant trades off against an unknown function ({'; '.join(pairs)}): the data "
            "tell only their joint effect, and the priors divide it. Fix the constant, or narrow "
            "the function with sign=, zero_at_zero= or fewer inputs."
        )
    read = {name for function in system.functions.values() for name in function.inputs}
    loose = [
        name
        for k, name in enumerate(system.states)
        if name in read and name not in system.starts and not outline.is_measured(k)
    ]
    if loose and system.has_formula:
        flags["unknown_scale"] = (
            f"An unknown function reads {listing(loose)}, which is not measured and has no known "
            "start, so its scale may be arbitrary. Give starts= to the System."
        )
    return flags
