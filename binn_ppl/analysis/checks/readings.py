"""Warnings about the readings themselves: spikes, events, floors, ceilings and pooled groups."""

from collections.abc import Collection

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.unobserved import ceiling_of
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import listing

_MOST_NAMED = 3


def data_flags(data: GrowthData, modelled: Collection[str] = ()) -> dict[str, str]:
    """The reader's warnings, and that of groups which are fitted as one, unless ``modelled``."""
    labels = {name: column for name, column in data.groups.items() if name not in modelled}
    flags, groups = dict(data.source.warnings), len(set(zip(*labels.values(), strict=True)))
    if groups > 1:
        apart = "binn_ppl.fit_groups" + ", or with a system, binn_ppl.Separate" * (
            data.state is not None
        )
        flags["pooled_groups"] = (
            f"The data hold {groups} groups, by {listing(labels)}, and fit gives them all one "
            f"law. For a law for each, use {apart}. To pool them, leave out group=."
        )
    return flags


def reading_flags(data: GrowthData, curves: Curves) -> dict[str, str]:
    """What the fit did not take at face value, each with the place or the level."""
    points, flags = curves.estimate.inputs, data_flags(data)
    fogged = curves.estimate.stats.get("fogged", np.zeros(len(data), bool))
    flags |= _found_events(data, curves, fogged)
    if len(spikes := np.flatnonzero(~np.asarray(points.mask) & ~fogged)):
        several = len(data.series_names) > 1
        places = [
            f"{data.value[row]:.4g} at time {data.time[row]:.4g}"
            + f" in {data.series[row]}" * several
            for row in spikes[:_MOST_NAMED]
        ]
        more = f" and {len(spikes) - _MOST_NAMED} more" if len(spikes) > _MOST_NAMED else ""
        flags["outliers"] = (
            f"Left out as lone outliers, far from their neighbours: {'; '.join(places)}{more}."
        )
    if points.bound is None:
        return flags
    if (points.bound > 0).any():
        flags["ceiling"] = (
            f"Readings stop at a ceiling of {ceiling_of(curves):.4g}, as when the instrument "
            "saturates. They count as censored (at least that), so the plateau is not known. "
            "Dilute the samples to see it."
        )
    if (floored := (points.bound < 0) & (data.censored == 0)).any():
        floor = curves.scaling.value_out(np.asarray(points.value)[floored].max())
        flags["floor"] = (
            f"Readings stop at a floor, which looks like a detection limit of about {floor:.4g}. "
            "They count as censored (at most that). If you know the limit, give "
            "distribution=CensoredNormal(limit), or --detection-limit."
        )
    return flags


def _found_events(data: GrowthData, curves: Curves, fogged: np.ndarray) -> dict[str, str]:
    legs, steps, said = curves.inputs.legs, curves.inputs.steps, []
    begins = np.asarray([] if legs is None else legs.begin)
    changes = begins[np.isfinite(begins)]
    jumps = np.asarray(steps.time if steps else [])
    for name, scaled in [("dilution", changes), ("step in the reading", jumps)]:
        if len(times := np.unique(curves.scaling.time_out(np.asarray(scaled)))):
            more = f" and {len(times) - _MOST_NAMED} more" * (len(times) > _MOST_NAMED)
            said.append(
                f"a {name} near time {', '.join(f'{x:.4g}' for x in times[:_MOST_NAMED])}{more}"
            )
    if fogged.any():
        until = data.time[fogged].max()
        said.append(
            f"a hump like that of a fogged lid, so readings up to time {until:.4g} are left out"
        )
    if data.events is not None or not said:
        return {}
    return {
        "events": f"Events were found, and the fit allows for them: {'; '.join(said)}. See "
        "events(). If that is not what happened, give events= when reading."
    }
