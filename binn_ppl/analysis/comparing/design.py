"""The design of an experiment: which labels are conditions, batches and units of replication."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from binn_ppl.data.grouping import Group
from binn_ppl.data.wells import well_position
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.reading import headings

Labels = str | Sequence[str] | None
Role = str | bool | None


class Design(NamedTuple):
    """The labels that make conditions, that of the day or plate, and that of the culture."""

    names: tuple[str, ...]
    batch: str | None = None
    unit: str | None = None

    @property
    def words(self) -> str:
        """The model, for a caption or the methods."""
        random = [name for name in (self.batch, self.unit) if name]
        return (
            "a Bayesian linear mixed model of the series' estimates"
            + f", with random effects of {' and '.join(random)}" * bool(random)
            + f". The unit of replication is the {self.unit or 'series'}"
            + f", and each contrast is made within a {self.batch}" * bool(self.batch)
        )


def design_of(
    groups: Sequence[Group], chosen: Sequence[str], others: Labels, batch: Role, unit: Role
) -> Design:
    """Conditions differ in the ``chosen`` labels and the ``others``: by default, all the rest."""
    names, table = label_names(groups), all_labels(groups)
    given = [] if others is None else listed(others)
    for name in [*chosen, *given]:
        if name not in names:
            raise unknown("label", name, names)
    # A name that is no label of the groups, such as a plate's, may still be a batch or a unit.
    free = [x for x in table if x not in (*chosen, *given) and table[x].ne("").all()]
    if batch is None:
        found = [x for x in free if headings.names_batch(x) and x != unit]
        found = [x for x in found if others is not None or x not in names]
        batch = next((x for x in found if 1 < table[x].nunique() < len(table)), False)
    batch = _label(table, batch, "batch", chosen)
    if unit is None:
        found = [x for x in free if x != batch and _replicates(table, x, list(chosen))]
        unit = min(found, key=lambda x: table[x].nunique(), default=False)
    unit = _label(table, unit, "unit", chosen)
    rest = given if others is not None else [x for x in names if not headings.names_replicate(x)]
    kept = [x for x in names if x in chosen or (x in rest and x not in (batch, unit))]
    return Design(tuple(kept), batch, unit)


def _replicates(table: pd.DataFrame, name: str, chosen: list[str]) -> bool:
    """Whether it says so, or else nests within the chosen labels and holds several series."""
    levels = table[name].unique()
    # A well's name recurs from plate to plate, but it holds another culture each time.
    is_well = headings.bare(name) == "well" or all(map(well_position, levels))
    if is_well or not 1 < len(levels) < len(table):
        return False
    cells, conditions = (len(table[x].drop_duplicates()) for x in ([*chosen, name], chosen))
    nests = len(levels) == cells > conditions and not headings.names_dose(name)
    return nests or headings.names_replicate(name)


def _label(table: pd.DataFrame, given: Any, role: str, chosen: Sequence[str]) -> str | None:
    if given is False or given in ([], ()):
        return None
    if not isinstance(given, str):
        raise InputError(f"{role} must be the name of one label, or False, not {given!r}.")
    found = [x for x in table if x == given] or [x for x in table if x.lower() == given.lower()]
    if not found:
        raise unknown(f"{role} label", given, table)
    if found[0] in chosen:
        raise InputError(f"{given!r} cannot be both the {role} and what is compared. Name another.")
    if table[found[0]].eq("").any():
        raise InputError(f"Some series have no {given!r}, so they are in no {role}. Label them.")
    return found[0]


def all_labels(groups: Sequence[Group]) -> pd.DataFrame:
    """All that is known of each series but the blanks, as text."""
    cultures = [group for group in groups if group.data and not is_blank(group.labels)]
    rows = [g.labels_of(name) for g in cultures if g.data for name in g.data.series_names]
    table = pd.DataFrame(rows, dtype=object).fillna("").astype(str)
    return (
        table
        if label_names(groups) == ["series"]
        else table.drop("series", axis=1, errors="ignore")
    )


def is_blank(labels: Mapping[str, Any]) -> bool:
    """Whether a label says that the series holds no cells."""
    return any(isinstance(x, str) and headings.names_no_cells(x) for x in labels.values())


def listed(labels: Labels) -> list[str]:
    return [labels] if isinstance(labels, str) else list(dict.fromkeys(labels or ()))


def label_names(groups: Sequence[Group]) -> list[str]:
    """The labels of the groups. The series are one only if there is no other."""
    return [name for name in groups[0].labels if name != "series"] or ["series"]


def condition_names(groups: Sequence[Group]) -> list[str]:
    """The labels by which a table or a figure goes, unless it is told."""
    names, table = label_names(groups), all_labels(groups)
    varied = [x for x in names if x in table and table[x].nunique() > 1]
    told = [x for x in varied if not (headings.names_replicate(x) or headings.names_batch(x))]
    return told or varied or names[:1]


def title_of(labels: Mapping[str, Any]) -> str:
    """Labels as text. A number means nothing without its label's name."""
    return ", ".join(
        f"{name} {label:g}" if isinstance(label, Real) else str(label)
        for name, label in labels.items()
    )


def picked_labels(groups: Sequence[Group], given: Any) -> dict[str, Any]:
    """The labels that a user means by one label, a tuple of them all, or a mapping."""
    names = label_names(groups)
    levels = {name: list(dict.fromkeys(g.labels[name] for g in groups)) for name in names}
    if isinstance(given, tuple) and len(given) == len(names):
        given = dict(zip(names, given, strict=True))
    if not isinstance(given, Mapping):
        holders = [name for name in names if any(_same(given, x) for x in levels[name])]
        if not holders:
            raise unknown("group", given, [x for name in names for x in levels[name]], most=20)
        if len(holders) > 1:
            raise InputError(
                f"{given!r} is a level of {listing(holders)}. Say which: "
                f"{{{holders[0]!r}: {given!r}}}, or on the command line {holders[0]}={given}."
            )
        given = {holders[0]: given}
    if not given:
        raise InputError(f"Name a group by one of its labels: {listing(names)}.")
    picked = {}
    for name, wanted in given.items():
        if name not in names:
            raise unknown("label", name, names)
        matches = [level for level in levels[name] if _same(wanted, level)]
        if not matches:
            raise unknown(name, wanted, levels[name], most=20)
        picked[name] = matches[0]
    return picked


def _same(given: Any, level: Any) -> bool:
    """The command line gives numbers as text."""
    try:
        return float(given) == level if isinstance(level, Real) else str(given) == str(level)
    except (TypeError, ValueError):
        return False
