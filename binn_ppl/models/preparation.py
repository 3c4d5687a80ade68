"""From data to the model's inputs."""

from typing import Any

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.models.assembly import assemble
from binn_ppl.models.culture.frame import frame_of
from binn_ppl.models.culture.model import unfitted_inputs
from binn_ppl.models.inputs import Extent, Inputs, Instrument
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.preprocessing.validation import check_fittable
from binn_ppl.models.settings import Settings
from binn_ppl.models.space.preparation import prepare_profiles
from binn_ppl.models.systems.preparation import prepare_system


def prepare(data: GrowthData, settings: Settings) -> Any:
    """The inputs with only the terms that ``settings`` demand. It takes a fit to weigh others."""
    if settings.geometry or getattr(data, "position", None) is not None:
        return prepare_profiles(data, settings)
    if settings.system is not None:
        return prepare_system(data, settings)
    if settings.solved:
        return unfitted_inputs(data, settings)
    check_fittable(data, settings)
    scaling = Scaling.of(data.time, data.value, settings.scaling)
    inputs = scaled_points(data, scaling, settings)
    return assemble(settings).trajectory.prepare(inputs._replace(extent=_extent(data, scaling)))


def _extent(data: GrowthData, scaling: Scaling) -> Extent:
    frame = frame_of(data, np.zeros(len(data), int), data.time.min(), False)
    most = max(frame.lowest + frame.rise, 2 * frame.scatter)
    sizes = frame.value_unit * np.array([np.clip(frame.lowest, frame.scatter, most / 2), most])
    facts = data.time.min(), data.time.max(), *sizes, 1 / frame.time_unit, len(data), scaling
    return Extent(*(np.asarray(x, float) for x in facts))


def scaled_points(data: GrowthData, scaling: Scaling, settings: Settings) -> Inputs:
    """All of the data, in its own order, as one series."""
    limit = scaling.value_in(getattr(settings.distribution, "limit", 0.0))
    return Inputs(
        scaling.time_in(data.time),
        scaling.value_in(data.value),
        np.zeros(len(data), int),
        np.ones(len(data), bool),
        Instrument(limit, unit=np.asarray(scaling.value_unit) if settings.of_counts else None),
        sd=None if data.sd is None else np.nan_to_num(data.sd) / scaling.value_unit,
        bound=data.censored if data.censored.any() else None,
    )
