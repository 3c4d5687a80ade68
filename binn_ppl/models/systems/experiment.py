"""What the data say of the experiment, checked against what a system asks of it."""

import numpy as np
import pandas as pd

from binn_ppl.data.conditions import one_for_each
from binn_ppl.data.events import INSTANT, described
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, listing
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Floats


def output_index(data: GrowthData, system: System) -> np.ndarray:
    """For each point, the position of what it reads among the system's outputs."""
    if data.state is None:
        if len(named := system.observables or system.states) > 1:
            raise InputError(
                f"The system has the states {listing(named)}, but the data name none. "
                "Give state= to GrowthData, or states= to read."
            )
        return np.full(len(data), len(system.outputs) - 1)
    codes, names = pd.factorize(data.state)
    try:
        return np.array([system.output_index(name) for name in names])[codes]
    except InputError as error:
        raise InputError(
            f"The data hold the states {listing(names)}, but the system has "
            f"{listing(system.outputs)}. {error} Use the same names, as observe= and "
            "read(states={name: column}) can, or leave those readings out."
        ) from error


def facts_of(data: GrowthData, system: System) -> pd.DataFrame:
    """A row for each series, with the conditions and the labels that the system reads."""
    table = pd.DataFrame({"series": data.series_names}, index=data.series_names)
    for name in dict.fromkeys([*system.conditions, *system.separate.values()]):
        if data.conditions is not None and name in data.conditions:
            table[name] = data.conditions[name].to_numpy()
        elif name in data.groups:
            table[name] = one_for_each(
                pd.DataFrame({name: data.groups[name]}), data.series, "label"
            )
        elif name != "series":
            raise _missing(name, data, system)
        if len(absent := table.index[table[name].isna()]):
            raise InputError(f"The condition {name!r} is missing for the series {listing(absent)}.")
    return table


def _missing(name: str, data: GrowthData, system: System) -> InputError:
    known = [*([] if data.conditions is None else data.conditions), *data.groups]
    has = (
        f"The data's conditions are {listing(known)}." if known else "The data have no conditions."
    )
    if name not in system.conditions:
        return InputError(f"A constant is Separate by {name!r}. {has} Give it with conditions=.")
    return InputError(
        f"The system reads p[{name!r}], which is none of its constants "
        f"({listing(system.constants) or 'it has none'}). {has} Add it to the system's constants=, "
        "or to the data's conditions=."
    )


def numeric_conditions(facts: pd.DataFrame, system: System) -> np.ndarray | None:
    """Those that the formulas read, along (series, condition)."""
    if not system.conditions:
        return None
    given = facts[list(system.conditions)]
    numbers = given.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    for series, k in np.argwhere(~np.isfinite(numbers))[:1]:
        raise InputError(
            f"The system reads p[{given.columns[k]!r}], which must be a number, but is "
            f"{given.iloc[series, k]!r} for the series {given.index[series]!r}. For a constant "
            "that differs by a label, use binn_ppl.Separate."
        )
    return numbers


def levels_of(facts: pd.DataFrame, label: str) -> list:
    """Those of a label, in the order of a separate constant's values."""
    return pd.unique(facts[label]).tolist()


def memberships(facts: pd.DataFrame, system: System) -> dict[str, Floats] | None:
    """`Inputs.levels`."""
    return {
        name: np.eye(len(levels_of(facts, label)))[pd.factorize(facts[label])[0]]
        for name, label in system.separate.items()
    } or None


def first_times(data: GrowthData, system: System) -> np.ndarray:
    """When each series starts. Its readings and events must come no earlier."""
    first = pd.Series(data.time).groupby(data.series_index).min().to_numpy()
    if system.start_time is not None:
        if first.min() < system.start_time:
            raise InputError(
                f"The series {data.series_names[first.argmin()]!r} is read at time "
                f"{first.min():g}, before the start_time of {system.start_time:g}. Start earlier, "
                "or leave such readings out with min_time=."
            )
        first = np.full(len(first), system.start_time)
    elif data.events is not None:
        # A dose may come an instant before the first reading.
        ahead = first[:, None] - data.events["time"].unique()
        instant = (ahead > 0) & (ahead <= 2 * INSTANT * np.ptp(data.time))
        earliest = np.where(instant, data.events["time"].unique(), np.inf).min(1, initial=np.inf)
        first = np.minimum(first, earliest)
    starts = dict(zip(data.series_names, first, strict=True))
    for event in () if data.events is None else data.events.itertuples():
        if event.time < (start := starts.get(event.series, first.min())):
            raise InputError(
                f"{described(event)} comes before the start, at time {start:g}. Check its time, or "
                "give the system an earlier start_time=."
            )
        if event.time > data.time.max():
            raise InputError(
                f"{described(event)} comes after the last reading, at time {data.time.max():g}. "
                "Check its time. To foretell what it does, leave it out of data.events, and give "
                "it to simulate or predict."
            )
    return first
