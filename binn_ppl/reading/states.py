"""Reading several states: a column for each, or one column that names the state of each row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, listing


def read_states(
    read: Callable[..., GrowthData],
    states: str | Sequence[str] | Mapping[str, str],
    options: Mapping[str, Any],
) -> GrowthData:
    """``read`` takes changes to the ``options``, and reads as if there were one state."""
    if not isinstance(states, Mapping):
        states = {
            str(name): str(name) for name in ([states] if isinstance(states, str) else states)
        }
    if not states or options["until_peak"]:
        raise InputError("states= needs one column or more, and does not go with until_peak=True.")
    if len(states) == 1 and options["value"] is not None:
        return _named_in_a_column(read, next(iter(states.values())), options)
    if options["value"] is not None:
        raise InputError("states= names the columns of values here. Leave value= out.")
    parts = {name: read(value=column) for name, column in states.items()}
    series = [
        np.zeros(len(part), int) if part.series_names == [column] else part.series
        for part, column in zip(parts.values(), states.values(), strict=True)
    ]
    first, columns = next(iter(parts.values())), [repr(column) for column in states.values()]
    notes = [
        note
        for note in dict.fromkeys(note for part in parts.values() for note in part.notes)
        if not note.startswith(("Values:", "Left out:")) or not any(x in note for x in columns)
    ]
    notes.append(f"States: {listing(states)}, from the columns {listing(states.values())}.")

    def joined(column: Callable[[GrowthData], np.ndarray]) -> np.ndarray:
        return np.concatenate([column(part) for part in parts.values()])

    return GrowthData(
        joined(lambda part: part.time),
        joined(lambda part: part.value),
        np.concatenate(series),
        group={k: joined(lambda part, k=k: part.groups[k]) for k in first.groups},  # type: ignore[misc]
        source=replace(first.source, value_name="value", notes=tuple(notes)),
        censored=joined(lambda part: part.censored),
        state=np.repeat(list(parts), [len(part) for part in parts.values()]),
    )


def _named_in_a_column(
    read: Callable[..., GrowthData], column: str, options: Mapping[str, Any]
) -> GrowthData:
    def names(option: str) -> list[str]:
        given = options[option] or []
        return [given] if isinstance(given, str) else list(given)

    # To the reader, each state of a series is a series of its own.
    by = names("series")
    data = read(series=[column, *by], group=[*names("group"), column, *by])
    groups = dict(data.groups)
    state = groups.pop(column)
    own = [groups[name] if name in names("group") else groups.pop(name) for name in by]
    series = own[0] if len(own) == 1 else [", ".join(map(str, x)) for x in zip(*own, strict=True)]
    notes = [note for note in data.notes if not note.startswith(("Series:", "Groups:"))]
    notes.append(f"States: by {column!r}. Series: {f'by {listing(by)}' if by else 'one'}.")
    return GrowthData(
        data.time,
        data.value,
        series if own else None,
        group=groups,
        source=replace(data.source, notes=tuple(notes)),
        censored=data.censored,
        state=state,
    )
