"""The conditions of an experiment: the fits that share labels, each with its batch and unit."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from binn_ppl.analysis.comparing.design import Design, is_blank
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.fits.refitting import parted, replicates
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError
from binn_ppl.progress import on_all_cores


class Condition(NamedTuple):
    """One combination of labels, its fits, their batches and units, and what has no fit."""

    labels: dict[str, Any]
    fits: list[FittedGrowth]
    places: list[tuple[str, str]]
    failures: list[str]

    @property
    def series(self) -> int:
        return sum(len(fit.data.series_names) for fit in self.fits)


def conditions(experiment: FittedGroups, design: Design) -> list[Condition]:
    """The groups but the blanks, gathered by the design's labels."""
    found: dict[tuple[Any, ...], Condition] = {}

    def place(labels: Mapping[str, Any]) -> tuple[str, str]:
        return str(labels.get(design.batch or "")), str(labels.get(design.unit or ""))

    def parts(group: Group) -> list[FittedGrowth]:
        """Series that stay together are refitted place by place, as one fit would blend those."""
        whole, names = experiment.fits[group.key], defaultdict(list)
        for name in whole.data.series_names:
            names[place(group.labels_of(name))].append(name)
        if len(names) == 1 or replicates(whole) != [whole]:
            return replicates(whole)
        key = "parts", group.key, *design[1:]
        return experiment.remembered(key, lambda: parted(whole, names.values()))

    on_all_cores(lambda fit, _: replicates(fit), list(experiment.fits.values()))
    for group in experiment.groups:
        if is_blank(group.labels):
            continue
        labels = {name: group.labels[name] for name in design.names}
        own = found.setdefault(tuple(labels.values()), Condition(labels, [], [], []))
        if group.key not in experiment.fits:
            own.failures.append(experiment.status(group.key))
            continue
        for fit in parts(group):
            own.fits.append(fit)
            own.places.append(place(group.labels_of(fit.data.series_names[0])))
    if not found:
        raise InputError("Every series is labelled as a blank, so there are no groups.")
    return list(found.values())
