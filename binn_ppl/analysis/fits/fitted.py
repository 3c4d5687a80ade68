"""What the fits of growth, of a system and of profiles have in common."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.analysis.curves import predictive
from binn_ppl.analysis.curves.draws import Sampled
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues, fitted_values
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, unknown
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models.likelihood import stated_or
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.settings import Settings

REFIT = (
    "This takes the growth model itself, and the fit was made by an earlier one. Fit its data "
    "again, as in binn_ppl.fit(fit.data)."
)


class Fitted:
    """All that a fit consists of. ``flags`` are found afresh unless they are given.

    Attributes
    ----------
    summaries
        By the level of their intervals. A file supplies the one that it was saved with.
    version, stored
        The release that made a loaded fit; and its file's contents, if today's could not make them.
    """

    _evaluator: Any = Curves
    version: str | None = None
    stored: tuple | None = None

    def __init__(
        self,
        data: GrowthData,
        settings: Settings,
        scaling: Scaling,
        estimate: Estimate,
        flags: dict[str, str] | None = None,
    ) -> None:
        self.data, self.settings, self.scaling, self.estimate = data, settings, scaling, estimate
        self.curves: Any = self._evaluator(estimate, settings, scaling)
        self.summaries: dict[float, pd.DataFrame] = {}
        self.flags = self._checked() if flags is None else flags

    @property
    def band(self) -> str:
        """What the intervals are."""
        return "sampled posterior" if "sampled" in self.estimate.stats else self.settings.band

    def _checked(self) -> dict[str, str]:
        raise NotImplementedError

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The rows of the summary."""
        raise NotImplementedError

    @cached_property
    def values(self) -> FittedValues:
        """The curve at the data's points."""
        return fitted_values(self.data, self.curves)

    def readings(self, kind: Any, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the level and of sigma at some points or all.

        With process noise, ``kind`` says what is known of each: its "forecasts", or "left_out".
        A culture's may also be "integrated": left out of the estimate of the whole curve.
        """
        at, values, stated = (
            slice(None) if rows is None else rows,
            self.values,
            self.curves.stated_sds,
        )
        levels, sds = self.curves.readings(self.data.time[at], values.start[at], values.state[at])
        return levels, stated_or(None if stated is None else stated[at], sds)

    def new_readings(
        self, levels: np.ndarray, sds: np.ndarray, state: Any, count: int = 1
    ) -> np.ndarray:
        """At least ``count`` draws of readings about these rows."""
        return predictive.new_observations(self.curves, levels, sds, state, count)

    def log_likelihood(self, levels: np.ndarray, sds: np.ndarray) -> np.ndarray:
        """Draws of each point's log density about these rows."""
        return self.curves.sampled(predictive.log_likelihood(self.curves, levels, sds)).draws

    def levels(self, time: np.ndarray, series: Any, state: int = 0) -> np.ndarray:
        """Rows of the reading, but for its noise."""
        return self.curves.level(time, self.start_of(series), state)

    def predicted(self, time: np.ndarray, series: Any, state: int, count: int) -> Sampled:
        """New readings: of ``series``, or of a new one."""
        rows, sds = self.curves.readings(time, self.start_of(series), state)
        draws = self.new_readings(rows, sds, state, count)
        return Sampled(self.curves.sampled(rows).estimate, draws)

    def model_args(self) -> tuple[Any, Settings]:
        """Those with which the model is this fit's."""
        return self.estimate.inputs, self.curves.settings

    @property
    def params(self) -> Mapping[str, Any]:
        """Draws of the model's latent sites."""
        return self.estimate.draws

    def forget(self) -> None:
        """Keep only the results, as one fit among hundreds should."""
        self.curves.forget()

    def start_of(self, series: Any) -> int:
        """Which start a series has. None stands for the typical series, or a system's first."""
        if series is None:
            return self.values.typical_start
        if series not in (names := self.data.series_names):
            raise unknown("series", series, names, most=12)
        return int(self.estimate.inputs.series[np.argmax(self.data.series == series)])  # type: ignore[index]

    def span(self, start: int) -> tuple[float, float]:
        """The first and the last time that the data cover for this start."""
        return self.data.time.min(), self.data.time.max()

    def need_noise_model(self, method: str) -> None:
        """Refuse ``method`` on a fit by mean squared error."""
        if not self.settings.noise_parts:
            raise InputError(f"{method} needs a noise model. Refit with data_loss='nll'.")
