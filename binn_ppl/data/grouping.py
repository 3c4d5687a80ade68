"""Dividing data into the groups that are fitted one by one."""

from typing import Any, NamedTuple

import pandas as pd

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData


class Group(NamedTuple):
    """A key (one label, or a tuple of them), all labels by column, and the data, if it has any."""

    key: Any
    labels: dict[str, Any]
    data: GrowthData | None
    # How many points it had, if it comes from a folder that kept none of them.
    points: int = 0

    @property
    def title(self) -> str:
        """The key as text."""
        return ", ".join(map(str, self.key)) if isinstance(self.key, tuple) else str(self.key)

    def labels_of(self, series: Any) -> dict[str, Any]:
        """The group's labels, and any others that one of its series has."""
        return (self.data.source.labels.get(str(series), {}) if self.data else {}) | self.labels


def divide(data: GrowthData, each: bool) -> list[Group]:
    """By condition; or by series, if ``each`` is set or there are no conditions."""
    names = ["series", *(f"{name}_group" if name == "series" else name for name in data.groups)]
    by_series = each or not data.groups
    used = range(0 if by_series else 1, len(names))
    roster = list(dict.fromkeys(tuple(row[k] for k in used) for row in data.roster))
    limits.enforce(
        len(roster), limits.GROUPS, "groups", "Check the grouping columns, or split the data."
    )
    columns = [data.series, *data.groups.values()]
    positions = pd.DataFrame({k: columns[k] for k in used}).groupby(list(used)).indices
    rows = {key if isinstance(key, tuple) else (key,): found for key, found in positions.items()}
    # A well's name is key enough, unless names recur between conditions.
    first_is_key = len({labels[0] for labels in roster}) == len(roster) and (
        by_series or len(used) == 1
    )
    return [
        Group(
            labels[0] if first_is_key else labels,
            {names[k]: label for k, label in zip(used, labels, strict=True)},
            data.select(rows[labels]) if labels in rows else None,
        )
        for labels in roster
    ]
