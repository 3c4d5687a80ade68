"""The conditions of an experiment: the fits that share labels, and which one is the reference."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.fits.refitting import parted, replicates
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.progress import on_all_cores


class Condition(NamedTuple):
    """One combination of labels, its fits, and the status of its groups that have none.

    It ``lends`` the scatter of its series to others, unless it repeats theirs.
    """

    labels: dict[str, Any]
    fits: list[FittedGrowth]
    failures: list[str]
    lends: bool = True

    @property
    def series(self) -> int:
        """How many were fitted."""
        return sum(len(fit.data.series_names) for fit in self.fits)


def title_of(labels: Mapping[str, Any]) -> str:
    """Labels as text. A number means nothing without its label's name."""
    return ", ".join(
        f"{name} {label:g}" if isinstance(label, Real) else str(label)
        for name, label in labels.items()
    )


def label_names(groups: Sequence[Group]) -> list[str]:
    """The labels that make conditions. The series do so only if there is no other."""
    return [name for name in groups[0].labels if name != "series"] or ["series"]


def other_labels(
    groups: Sequence[Group], chosen: Sequence[str], given: str | Sequence[str] | None
) -> list[str]:
    """The ``given`` labels, or by default all that were not ``chosen``."""
    names = label_names(groups)
    wanted = names if given is None else [given] if isinstance(given, str) else list(given)
    for name in [*chosen, *wanted]:
        if name not in names:
            raise unknown("label", name, names)
    return [name for name in dict.fromkeys(wanted) if name not in chosen]


def conditions(
    experiment: FittedGroups, names: Sequence[str], batch: str | None = None
) -> list[Condition]:
    """The groups, gathered by these labels, and parted by their ``batch``."""
    found: dict[tuple[Any, ...], Condition] = {}
    names = [*names, *filter(None, [batch])]

    def condition(known: Mapping[str, Any]) -> Condition:
        labels = {name: known.get(name) for name in names}
        return found.setdefault(tuple(labels.values()), Condition(labels, [], []))

    on_all_cores(lambda fit, _: replicates(fit), list(experiment.fits.values()))
    for group in experiment.groups:
        if group.key not in experiment.fits:
            known = group.labels_of(group.data.series_names[0]) if group.data else group.labels
            condition(known).failures.append(experiment.status(group.key))
            continue
        for fit in _replicates(experiment, group, batch):
            condition(group.labels_of(fit.data.series_names[0])).fits.append(fit)
    return list(found.values())


def _replicates(experiment: FittedGroups, group: Group, batch: str | None) -> list[FittedGrowth]:
    """Series that stay together are refitted batch by batch, since one fit would blend those."""
    whole, parts = experiment.fits[group.key], defaultdict(list)
    for name in whole.data.series_names:
        parts[batch and group.labels_of(name).get(batch)].append(name)
    if len(parts) == 1 or replicates(whole) != [whole]:
        return replicates(whole)
    return experiment.remembered(("parts", group.key, batch), lambda: parted(whole, parts.values()))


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
