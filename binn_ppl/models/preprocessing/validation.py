"""Refusing data that no fit with the given settings could use."""

import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.data.events import described
from binn_ppl.data.growth import GrowthData, require_growth_data
from binn_ppl.errors import InputError
from binn_ppl.models.noise.counts import check_counts
from binn_ppl.models.noise.distributions import CensoredNormal, LogNormal
from binn_ppl.models.settings import Settings

# A start, a rate, a plateau and a noise level cannot come from fewer.
FEWEST_POINTS, FEWEST_TIMES = 4, 3


def check_fittable(data: GrowthData, settings: Settings) -> None:
    """Refuse data that no fit with these settings could use."""
    require_growth_data(data)
    if len(data.state_names) > 1:
        raise InputError(
            "The data have several states, so the model needs a system. Use binn_ppl.fit or "
            "binn_ppl.model_args, on one group at a time, or keep one state with data.select."
        )
    limits.enforce(len(data), limits.POINTS_PER_FIT, "points for one fit", "Fit them in groups.")
    times = len(np.unique(data.time))
    if times < FEWEST_TIMES:
        raise InputError(
            f"The data has only {'one time' if times == 1 else 'two times'}, and a growth law "
            f"needs at least {FEWEST_TIMES}. Check which column holds the time."
        )
    if len(data) < FEWEST_POINTS:
        raise InputError(f"Too few points: {len(data)}. A fit needs at least {FEWEST_POINTS}.")
    if not data.value.any():
        raise InputError("No growth: every value is zero. Check the value column and the blank.")
    if isinstance(settings.variation, tuple):
        remedy = "Fit the series in groups, or use variation='none'."
        limits.enforce(len(data.series_names), limits.SERIES_THAT_VARY, "series", remedy)
    if settings.start == "per_series" and not settings.effects:
        count = len(data.series_names)
        limits.enforce(count, limits.SERIES_WITH_OWN_START, "starts", "Use variation='auto'.")
        if len(data) < count + FEWEST_POINTS - 1:
            raise InputError("Too few points for a start per series. Use start='shared'.")
    if data.events is not None and len(data.events):
        _check_events(data.events)
        if not settings.solved or settings.scaling == "minmax":
            raise InputError(
                "Events need the default preset and scaling. Use those, or leave events= out."
            )
        if settings.known_start is not None and (data.events["kind"] != "step").any():
            raise InputError(
                "known_start cannot be used with events that change the size. Leave it out."
            )
    check_readings(data, settings)


def check_readings(data: GrowthData, settings: Settings) -> None:
    """Refuse readings that the noise model cannot have made."""
    shape = settings.distribution
    if settings.of_counts:
        check_counts(data.value, data.sd, data.censored)
    if settings.of_counts and settings.scaling == "minmax":
        raise InputError("Counts cannot be scaled to start at zero. Use scaling='robust'.")
    if data.sd is not None and not settings.noise_parts:
        raise InputError("Mean squared error has no use for sd=. Use data_loss='nll'.")
    if isinstance(shape, LogNormal) and (data.value.min() <= 0 or settings.scaling == "minmax"):
        raise InputError(
            "Log-normal noise needs positive values, also after scaling. "
            "Use distribution='censored' for zeros, or 'normal'."
        )
    if isinstance(shape, CensoredNormal) and data.value.max() <= shape.limit:
        raise InputError("No growth: no value is above the detection limit. Check its units.")


def _check_events(events: pd.DataFrame) -> None:
    for event in events.itertuples():
        if event.kind == "steady":
            raise InputError(f"{described(event)} is for equations of your own. Give system=.")
        if event.duration or event.state is not None:
            raise InputError(
                f"{described(event)} can have no duration and no state in a fit of growth, where "
                "it befalls one culture at once. Leave those out, or give system=."
            )
        if event.kind in ("multiply", "set") and event.amount <= 0:
            raise InputError(
                f"{described(event)} leaves nothing to grow. For a hundredfold dilution, multiply "
                "by 0.01."
            )
