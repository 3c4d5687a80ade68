"""The first pass over a plate: which wells share a medium, and what that medium reads."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from binn_ppl.data.grouping import Group
from binn_ppl.data.growth import GrowthData, Plate
from binn_ppl.models.noise.distributions import implies_no_background
from binn_ppl.models.part import required
from binn_ppl.models.population.medium import has_background, medium_of
from binn_ppl.models.preprocessing.inoculum import ODD, is_odd
from binn_ppl.models.preprocessing.onset import FEWEST_TIMES, Onset, idle_onset, onset_of
from binn_ppl.models.preprocessing.phases import phases_of
from binn_ppl.models.preprocessing.readings import Readings
from binn_ppl.models.process.jitter import noise_priors
from binn_ppl.models.settings import Settings

# Labels that say by their name that their wells do not share a background.
_APART = ("plate", "medium", "media")
# Any other condition may have its own too, as a coloured drug does.
_ODD_CONDITION = 0.3
# A reading may settle to this share of its first level with no cells dying.
_NEAR = 0.6


class Well(NamedTuple):
    """A series, its group's position and labels, how it sets out, and its readings.

    One that only falls says nothing of the background, but that it is no higher than its ``floor``.
    """

    name: Any
    group: int
    labels: dict[str, Any]
    onset: Onset
    readings: tuple[np.ndarray, np.ndarray]
    floor: float | None = None


class Shared(NamedTuple):
    """Wells with one medium, and the labels that set them apart."""

    labels: dict[str, Any]
    wells: list[Well]
    plate: Plate

    def row(self, blank: float) -> dict[str, Any]:
        """For `GroupFits.shared`. The background includes any ``blank`` that was subtracted."""
        lower, estimate, upper = (np.quantile(self.plate.backgrounds, [0, 0.5, 1]) + blank).tolist()
        alpha, alpha_sd, _ = self.plate.noise or (None,) * 3
        names = sorted(str(well.name) for well in self.wells if not well.onset.rise)
        return self.labels | {
            "background": estimate,
            "background_lower": lower,
            "background_upper": upper,
            "sd_between_wells": self.plate.between,
            "alpha": alpha,
            "alpha_sd": alpha_sd,
            "process_sd": self.plate.process[0] if self.plate.process else None,
            "wells": len(self.wells),
            "sterile_wells": " ".join(names),
        }


def shared_media(
    groups: Sequence[Group], idle: Sequence[bool], settings: Settings, mapped: Callable = map
) -> list[Shared]:
    """The media of the groups. ``idle`` says in which of them plainly nothing grows.

    ``mapped`` may be an executor's ``map``.
    """
    if (
        settings.baseline != "auto"
        or settings.plain
        or implies_no_background(settings.distribution)
    ):
        return []
    plates: dict[tuple, list[Well]] = defaultdict(list)
    each = mapped(_wells, range(len(groups)), groups, idle, repeat(settings))
    for group, wells in zip(groups, each, strict=True):
        for well in wells:
            known = group.labels_of(well.name)
            apart = {name: x for name, x in known.items() if name.casefold() in _APART}
            files = [
                x for x in required(group.data).source.plates if str(well.name).startswith(f"{x}, ")
            ]
            plates[
                tuple(({"plate": max(files, key=len)} | apart if files else apart).items())
            ].append(well)
    source = next((group.data.source for group in groups if group.data), None)
    blank = (source.blank, source.blank_sd) if source else (0.0, 0.0)
    found = []
    for labels, wells in plates.items():
        floors = [well.floor for well in wells if well.floor is not None]
        media = _media(dict(labels), [well for well in wells if well.floor is None], *blank)
        # If killed cultures fall below it, then what passed for the medium was living cells.
        found += [
            one
            for one in media
            if not floors
            or np.median(floors) > np.median(one.plate.backgrounds) - 3 * one.plate.between
            or np.median(floors) > _NEAR * np.median([well.onset.level for well in one.wells])
        ]
    return found


def _wells(index: int, group: Group, idle: bool, settings: Settings) -> list[Well]:
    """Each series that is read often enough."""
    if (data := group.data) is None:
        return []
    found = []
    for name in data.series_names:
        rows = np.flatnonzero(data.series == name)
        own = data.select(rows[np.argsort(data.time[rows], kind="stable")])
        if len(np.unique(own.time)) < FEWEST_TIMES or own.censored.min() < 0:
            continue
        readings = Readings(own, settings).undisturbed
        phases = phases_of(*readings)
        if idle or not phases.changes(data.source.blank):
            found.append(Well(name, index, group.labels, idle_onset(phases), readings))
        elif phases.rises and len(phases.time) >= FEWEST_TIMES:
            found.append(Well(name, index, group.labels, onset_of(phases), readings))
        elif not phases.rises:
            floor = float(np.median(readings[1][-3:]))
            found.append(Well(name, index, group.labels, idle_onset(phases), readings, floor))
    return found


def _media(labels: dict, wells: list[Well], blank: float, blank_sd: float) -> Iterator[Shared]:
    """The medium of most of the wells, and then any that the odd ones share."""
    onsets = [well.onset for well in wells]
    if len(wells) + bool(blank) < 2 or not has_background(onsets, blank):
        return
    if label := _label_of_media(wells):
        for level in sorted({well.labels[label] for well in wells}):
            own = [well for well in wells if well.labels[label] == level]
            yield from _media(labels | {label: level}, own, 0.0, 0.0)
        return
    conditions = [str([x for k, x in well.labels.items() if k != "series"]) for well in wells]
    medium = medium_of(onsets, conditions, blank, blank_sd)
    rise = max(onset.rise for onset in onsets)
    share = ODD if len(set(conditions)) == 1 else _ODD_CONDITION
    odds = [is_odd(onset, medium, blank, rise, share) for onset in onsets]
    odd, like = (
        [well for well, x in zip(wells, odds, strict=True) if x == on] for on in (True, False)
    )
    if like:
        growing = [well.readings for well in like if well.onset.rise]
        priors = noise_priors(growing, float(np.median(medium.backgrounds)))
        yield Shared(labels, like, replace(medium, **priors))
    if odd and (like or blank):
        yield from _media(labels, odd, 0.0, 0.0)


def _label_of_media(wells: list[Well]) -> str | None:
    """A label whose every level has sterile wells, which read far less alike between levels."""
    idle = [well for well in wells if not well.onset.rise]
    for label in wells[0].labels:
        levels = defaultdict(list)
        for well in idle:
            levels[well.labels[label]].append(well.onset)
        if len(levels) > 1 and set(levels) == {well.labels[label] for well in wells}:
            means = [np.median([onset.level for onset in own]) for own in levels.values()]
            within = [
                np.hypot(onset.level - mean, onset.error)
                for own, mean in zip(levels.values(), means, strict=True)
                for onset in own
            ]
            if np.std(means, ddof=1) > 3 * max(np.mean(within), 0.02 * np.abs(means).mean()):
                return label
    return None


def with_backgrounds(groups: Sequence[Group], media: Sequence[Shared]) -> list[Group]:
    """The groups, whose data now say what their medium reads, if their series agree on one."""
    found = defaultdict(list)
    for shared in media:
        for well in shared.wells:
            found[well.group].append(shared.plate)

    def informed(data: GrowthData, plates: list[Plate]) -> GrowthData:
        usual = max(plates, key=plates.count, default=Plate())
        most = 2 * plates.count(usual) > len(data.series_names)
        return data.described(replace(data.source, plate=usual if most else Plate()))

    return [
        group._replace(data=informed(group.data, found[index])) if group.data and media else group
        for index, group in enumerate(groups)
    ]
