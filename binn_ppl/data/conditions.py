"""What is known of each series as a whole: its dose, its weight, its strain."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from binn_ppl.data.events import series_named
from binn_ppl.errors import InputError, listing

Conditions: TypeAlias = pd.DataFrame | Mapping[str, Any]

_EXAMPLE = "pd.DataFrame({'Dose': [4.0, 4.4]}, index=['s1', 's2'])"


def checked_conditions(conditions: Conditions, series: Sequence[Any]) -> pd.DataFrame:
    """A row for each of ``series``, in that order. Rows of other series are left out."""
    if isinstance(conditions, Mapping) and all(map(np.isscalar, conditions.values())):
        conditions = pd.DataFrame(dict(conditions), index=list(series))
    if not isinstance(conditions, pd.DataFrame | Mapping):
        raise InputError(f"conditions must be a table with a row for each series: {_EXAMPLE}.")
    table = pd.DataFrame(conditions).rename(columns=str)
    table = table.set_index("series") if "series" in table else table
    if len(series) == len(table) == 1:
        return table.set_axis(list(series)).infer_objects()
    table = table.set_axis(pd.Index([series_named(x, series) for x in table.index], dtype=object))
    table = table[table.index.notna()]
    if absent := [name for name in series if name not in table.index]:
        raise InputError(
            f"The conditions have no row for the series {listing(absent)}. Index the table by the "
            f"series' names, as in {_EXAMPLE}."
        )
    return one_for_each(table, table.index.to_numpy(), "condition").loc[list(series)]


def one_for_each(table: pd.DataFrame, series: np.ndarray, what: str) -> pd.DataFrame:
    """A row for each series, from rows that agree or are empty."""
    rows = table.set_axis(range(len(table))).groupby(series, sort=False)
    for name, counts in rows.nunique().items():
        if counts.max() > 1:
            raise InputError(
                f"The {what} {name!r} has several values in the series {counts.idxmax()!r}, and "
                "can have only one. What changes with time is an event."
            )
    return rows.first().infer_objects()


def as_columns(conditions: pd.DataFrame | None) -> dict[str, dict[str, Any]] | None:
    """As plain JSON values, which `checked_conditions` takes back."""
    if conditions is None:
        return None
    return conditions.astype(object).where(conditions.notna(), None).rename(index=str).to_dict()
