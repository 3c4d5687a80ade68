"""What was done to a culture, or happened to its reader, and when."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from binn_ppl.errors import InputError, listing, unknown

# The first three change the culture. A step changes the reading alone. "steady" puts a system
# where it would be had the doses at that time long been given, with its amount as their interval.
KINDS = ("add", "multiply", "set", "step", "steady")
# As a share of the span of the times: how long after an event a reading is, if it just follows it.
INSTANT = 1e-9
COLUMNS = ["time", "kind", "amount", "series", "state", "duration"]
Events: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]

_EXAMPLE = "pd.DataFrame({'time': [24, 48], 'kind': 'multiply', 'amount': 0.01})"


def checked_events(events: Events, series: Sequence[Any]) -> pd.DataFrame:
    """`COLUMNS`, in the order of time. An amount is NaN if learned; a missing name is None."""
    try:
        alone = isinstance(events, Mapping) and all(np.ndim(x) == 0 for x in events.values())
        table = pd.DataFrame([events] if alone else events)
    except (TypeError, ValueError) as error:
        raise InputError(f"events must be a table, such as {_EXAMPLE}.") from error
    table = table.rename(columns=lambda name: str(name).strip().casefold())
    for name in table.columns.difference(COLUMNS):
        raise unknown("column of events", name, COLUMNS)
    if len(table) and not {"time", "kind"} <= set(table):
        raise InputError(f"Each event needs a time and a kind, as in {_EXAMPLE}.")
    table = table.reindex(columns=COLUMNS)
    time, amount = _numbers(table["time"]), _numbers(table["amount"])
    if np.isnan(time).any():
        raise InputError(f"Event {np.isnan(time).argmax() + 1} has no time. Give it one.")
    kinds = [str(kind).strip().casefold() for kind in table["kind"]]
    duration = np.nan_to_num(_numbers(table["duration"]))
    for at, kind, number, length in zip(time, kinds, amount, duration, strict=True):
        if kind not in KINDS:
            raise unknown("kind of event", kind, KINDS)
        if length < 0:
            raise InputError(f"The event at time {at:g} has a negative duration. Check its row.")
        if kind == "multiply" and (number < 0 or (number == 0 and length)):
            raise InputError(
                f"The event at time {at:g} cannot multiply by {number:g}. For a hundredfold "
                "dilution, multiply by 0.01."
            )
        if kind == "steady" and not number > 0:
            raise InputError(
                f"The steady state at time {at:g} needs the time between its doses as its amount."
            )
    names = pd.Series([_series(name, series) for name in table["series"]], dtype=object)
    states = pd.Series([None if pd.isna(x) else str(x) for x in table["state"]], dtype=object)
    columns = time, pd.Series(kinds, dtype=object), amount, names, states, duration
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    return table.sort_values("time", kind="stable", ignore_index=True)


def described(event: Any) -> str:
    """A row of the table, as a message names it."""
    whose = "" if event.series is None else f" of series {event.series!r}"
    return f"The event {event.kind!r} at time {event.time:g}{whose}"


def events_of(events: pd.DataFrame, series: Sequence[Any]) -> pd.DataFrame:
    """Those that befall any of these series."""
    return events[events["series"].isna() | events["series"].isin(series)]


def as_records(events: pd.DataFrame | None) -> list[dict[str, Any]] | None:
    """As plain JSON values, which `checked_events` takes back."""
    if events is None:
        return None
    return events.astype(object).where(events.notna(), None).to_dict("records")


def _numbers(column: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
    wrong = ~np.isfinite(numbers) & column.notna().to_numpy()
    if wrong.any() or column.dtype.kind in "mM":
        raise InputError(
            f"An event's {column.name} must be a number in the data's units, not "
            f"{column.iloc[wrong.argmax()]!r}."
        )
    return numbers


def series_named(name: Any, series: Sequence[Any]) -> Any:
    """The one that is meant, whether it is written as a number or as text; or None."""
    for known in series:
        if known == name or str(known) == str(name):
            return known
    with suppress(TypeError, ValueError):
        return next((known for known in series if known == float(name)), None)
    return None


def _series(name: Any, series: Sequence[Any]) -> Any:
    if pd.isna(name):
        return None
    if (known := series_named(name, series)) is not None:
        return known
    raise InputError(
        f"An event names the series {name!r}, but the data have {listing(series)}. "
        "Leave its series empty if it befalls them all."
    )
