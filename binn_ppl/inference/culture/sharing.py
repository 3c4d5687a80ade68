"""Which wells share a medium, and what the medium then tells each of them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from binn_ppl.data.grouping import Group
from binn_ppl.inference.culture.plate import Belief, Cells, beliefs, chances_of_growth
from binn_ppl.inference.culture.posterior import NODES, Survey, known_of, strata_of
from binn_ppl.models.culture.priors import POSITION, given_baseline
from binn_ppl.models.culture.readings import Readings
from binn_ppl.models.part import required
from binn_ppl.models.settings import Settings

# Labels that say by their name that their wells do not share a background.
_APART = ("plate", "medium", "media")
Labels = dict[str, Any]


def share(
    groups: Sequence[Group], surveys: Mapping[int, Survey], settings: Settings
) -> tuple[list[Group], list[Labels]]:
    """The groups, whose data now hold what their plate tells; and a row for each medium."""
    told, rows = list(groups), []
    # In the order of their names, so that not even rounding depends on the order of the wells.
    ordered = sorted(surveys, key=lambda k: groups[k].title)
    for labels, members in _media(groups, ordered, surveys):
        source = required(groups[members[0]].data).source
        conditions = [
            str([x for k, x in groups[m].labels.items() if k != "series"]) for m in members
        ]
        profiles = [surveys[k].profile for k in members]
        each, background = beliefs(profiles, conditions, known_of(source, settings))
        for k, profile, belief in zip(members, profiles, each, strict=True):
            data, strata = required(groups[k].data), strata_of(profile, belief).tolist()
            own = replace(data.source, strata=tuple(map(tuple, strata)))
            told[k] = groups[k]._replace(data=data.described(own))
        if given_baseline(settings) is None and len(members) > 1:
            wells = [(groups[k], surveys[k], x) for k, x in zip(members, each, strict=True)]
            rows.append(labels | _row(wells, background, source.blank, settings))
    return told, rows


def _media(
    groups: Sequence[Group], members: list[int], surveys: Mapping[int, Survey]
) -> Iterator[tuple[Labels, list[int]]]:
    plates = defaultdict(list)
    for k in members:
        plates[tuple(plate_of(groups[k]).items())].append(k)
    for labels, own in plates.items():
        label = _label_of_media([groups[k].labels for k in own], [surveys[k] for k in own])
        levels = defaultdict(list)
        for k in own:
            levels[((label, groups[k].labels[label]),) if label else ()].append(k)
        yield from ((dict(labels + level), wells) for level, wells in levels.items())


def plate_of(group: Group) -> Labels:
    """Replicates on several plates count as being on none of them."""
    data, each = required(group.data), []
    for name in data.series_names:
        files = [x for x in data.source.plates if str(name).startswith(f"{x}, ")]
        apart = {k: x for k, x in group.labels_of(name).items() if k.casefold() in _APART}
        each.append({"plate": max(files, key=len)} | apart if files else apart)
    return {k: x for k, x in each[0].items() if all(own.get(k) == x for own in each)}


def _label_of_media(labels: list[Labels], surveys: list[Survey]) -> str | None:
    """A label whose every level has sterile wells, which read far less alike between levels."""
    profiles = [survey.profile for survey in surveys]
    idle = np.flatnonzero(chances_of_growth(profiles) < 0.5)
    for label in labels[0]:
        levels = defaultdict(list)
        for k in idle:
            levels[labels[k][label]].append(profiles[k].level[0])
        if label != "series" and len(levels) > 1 and set(levels) == {x[label] for x in labels}:
            means = [np.median(own) for own in levels.values()]
            within = np.mean([np.std(own) for own in levels.values()])
            if np.std(means, ddof=1) > 3 * max(within, 0.02 * np.abs(means).mean()):
                return label
    return None


def _row(
    wells: list[tuple[Group, Survey, Belief]], background: Cells, blank: float, settings: Settings
) -> Labels:
    """For `GroupFits.shared`. The background includes any ``blank`` that was subtracted."""
    means, cell = np.unique(background.mean, return_inverse=True)
    mass = np.bincount(cell, background.prior)
    ends = np.interp([0.5, 0.025, 0.975], np.cumsum(mass) - mass / 2, means) + blank
    alphas, process = [], []
    for _, survey, belief in wells:
        if belief.idle < 0.5:
            best = survey.log_evidence[:NODES].argmax()
            alphas.append(Readings(settings).named(survey.states.noise[best]).get("alpha", np.nan))
            size = np.exp(survey.states.spreads[best, POSITION["process"]])
            process.append(size / np.sqrt(survey.profile.time_unit))
    each = [
        (name, x.idle > 0.5) for group, _, x in wells for name in required(group.data).series_names
    ]
    return dict(zip(["background", "background_lower", "background_upper"], ends, strict=True)) | {
        "sd_between_wells": float(np.sqrt(background.prior @ background.sd**2)),
        "alpha": float(np.median(alphas or np.nan)),
        "alpha_sd": float(np.std(alphas or np.nan)),
        "process_sd": float(np.median(process or np.nan)),
        "wells": len(each),
        "sterile_wells": " ".join(sorted(str(name) for name, idle in each if idle)),
    }
