"""Reasons not to trust the fit of a system, each as a code and a plain sentence."""

from binn_ppl.analysis.checks.growth import SENTENCES
from binn_ppl.analysis.checks.readings import data_flags
from binn_ppl.analysis.checks.residuals import (
    excess_scatter,
    has_outliers,
    is_structured,
    standardised,
)
from binn_ppl.analysis.checks.starts import contradicted_start, undetermined_states
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.analysis.quantities.systems import AT_ITS_PRIOR, TRADES_OFF
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import listing
from binn_ppl.models.part import required
from binn_ppl.models.systems.pulses import forcings

_DRAWS_SCANNED = 4


def run_checks(
    data: GrowthData,
    curves: Curves,
    values: FittedValues,
    constants: dict[str, Quantity],
    undetermined: dict[str, bool],
) -> dict[str, str]:
    """The sentence for each check that fails, after those of the inference itself."""
    system = required(curves.settings.system)
    modelled = [*system.conditions, *system.separate.values()]
    flags = curves.estimate.problems | data_flags(data, modelled)
    flags |= contradicted_start(data, system, values)
    # Equations that were not solved cannot be blamed for their residuals.
    flags |= _of_pulses(curves) or _of_residuals(data, curves, values)
    return (
        flags
        | _of_what_is_open(curves, constants, undetermined)
        | undetermined_states(undetermined)
    )


def _of_pulses(curves: Curves) -> dict[str, str]:
    """At the estimate, and at draws that may put a pulse elsewhere."""
    if not required(curves.settings.system).traced.reads_time:
        return {}
    for row in range(min(_DRAWS_SCANNED, curves.count)):
        params = {name: rows[row] for name, rows in curves.rows.items()}
        if sentence := forcings(curves.estimate.inputs, curves.settings, params)[0].unresolved:
            return {"coarse_solver": sentence}
    return {}


def _of_residuals(data: GrowthData, curves: Curves, values: FittedValues) -> dict[str, str]:
    structured, flags = [], excess_scatter(data, curves, values)
    for k, name in enumerate(required(curves.settings.system).outputs):
        rows = values.counts & (values.state == k) & (data.censored == 0)
        if rows.sum() < 2:
            continue
        residual = standardised(data.select(rows), values.at(rows))
        if is_structured(data.select(rows), residual.clip(-3, 3), data.series_index[rows]):
            structured.append(name)
        if has_outliers(data, curves, values, rows):
            flags["outliers"] = SENTENCES["outliers"]
    if structured:
        flags["structured_residuals"] = (
            f"Structured residuals in {listing(structured)}: the data stay above or below the "
            "curve for longer than independent noise would. The equations may lack a term, and "
            "the intervals are too narrow."
        )
    return flags


def _of_what_is_open(
    curves: Curves, constants: dict[str, Quantity], undetermined: dict[str, bool]
) -> dict[str, str]:
    system, flags = required(curves.settings.system), {}
    notes = {name: constant.note for name, constant in constants.items()}
    if stuck := [name for name, text in notes.items() if text == AT_ITS_PRIOR]:
        flags["at_prior"] = (
            f"The data say little about {listing(stuck)}: the interval is nearly that of the "
            "prior. Fix its value, or measure a state that it acts on."
        )
    pairs = [
        f"{k!r} against {x.removeprefix(TRADES_OFF)!r}" for k, x in notes.items() if TRADES_OFF in x
    ]
    if pairs:
        flags["trade_off"] = (
            f"A constant trades off against an unknown function ({'; '.join(pairs)}): the data "
            "tell only their joint effect, and the priors divide it. Fix the constant, or narrow "
            "the function with sign=, zero_at_zero= or fewer inputs."
        )
    read = {name for function in system.functions.values() for name in function.inputs}
    if loose := [name for name in undetermined if name in read]:
        flags["unknown_scale"] = (
            f"An unknown function reads {listing(loose)}, which is not measured and has no known "
            "start, so its scale may be arbitrary. Give starts= to the System."
        )
    return flags
