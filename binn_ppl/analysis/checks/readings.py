"""Warnings about the readings themselves: spikes, events, floors, ceilings and pooled groups."""

from collections.abc import Collection
from typing import Any

import numpy as np

from binn_ppl.analysis.curves.draws import Draws
from binn_ppl.analysis.curves.unobserved import ceiling_of
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import listing
from binn_ppl.models.noise.distributions import CensoredNormal

MOST_NAMED = 3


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


def reading_flags(data: GrowthData, curves: Draws, far: Any = ()) -> dict[str, str]:
    """What the fit did not take at face value, each with the place or the level.

    ``far`` says which readings were taken for outliers.
    """
    points, flags = curves.estimate.inputs, data_flags(data)
    if len(spikes := np.flatnonzero(far)):
        several = len(data.series_names) > 1
        places = [
            f"{data.value[row]:.4g} at time {data.time[row]:.4g}"
            + f" in {data.series[row]}" * several
            for row in spikes[:MOST_NAMED]
        ]
        more = f" and {len(spikes) - MOST_NAMED} more" if len(spikes) > MOST_NAMED else ""
        flags["outliers"] = (
            f"Left out as lone outliers, far from their neighbours: {'; '.join(places)}{more}."
        )
    censors = isinstance(curves.settings.distribution, CensoredNormal)
    if points.bound is None:
        return flags
    if (points.bound > 0).any():
        flags["ceiling"] = (
            f"Readings stop at a ceiling of {ceiling_of(curves):.4g}, as when the instrument "
            "saturates. They count as censored (at least that), so the plateau is not known. "
            "Dilute the samples to see it."
        )
    if (floored := (points.bound < 0) & (data.censored == 0)).any() and not censors:
        floor = curves.scaling.value_out(np.asarray(points.value)[floored].max())
        flags["floor"] = (
            f"Readings stop at a floor, which looks like a detection limit of about {floor:.4g}. "
            "They count as censored (at most that). If you know the limit, give "
            "distribution=CensoredNormal(limit), or --detection-limit."
        )
    return flags
