"""What the fits of growth, of a system and of profiles have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from binn_ppl.analysis.curves import paths, predictive
from binn_ppl.analysis.curves.draws import NEW, Sampled
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues, fitted_values
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, unknown
from binn_ppl.inference import corrections
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.readout.likelihood import stated_or
from binn_ppl.models.settings import Settings

_REFIT = (
    "This fit was made by the growth model of version 0.3 or earlier, which binn_ppl.model no "
    "longer is. Fit its data again, as in binn_ppl.fit(fit.data)."
)


class Fitted(ABC):
    """All that a fit consists of. ``flags`` are found afresh unless they are given.

    Attributes
    ----------
    summaries
        By the level of their intervals. A file supplies the one that it was saved with.
    """

    _evaluator: Any = Curves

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

    @abstractmethod
    def _checked(self) -> dict[str, str]: ...

    @cached_property
    @abstractmethod
    def quantities(self) -> dict[str, Quantity]:
        """The rows of the summary."""

    @cached_property
    def values(self) -> FittedValues:
        """The curve at the data's points."""
        return fitted_values(self.data, self.curves)

    @cached_property
    def rival(self) -> Self | None:
        """The fit under the other hypothesis about the baseline, if the data leave that open."""
        if (other := self.estimate.rival) is None:
            return None
        return type(self)(self.data, self.settings, self.scaling, other, self.flags)

    def rows(self, of: Callable[[Curves], np.ndarray]) -> np.ndarray:
        """Rows of a function of the curves, with the rival's share of the draws."""
        rows = of(self.curves)
        return rows if self.rival is None else self._averaged(rows, of(self.rival.curves))

    def _averaged(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        assert self.estimate.rival is not None
        return corrections.model_average(rows, others, float(self.estimate.rival.stats["belief"]))

    def readings(self, kind: Any, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the level and of sigma at some points or all; ``kind`` as for paths."""
        curves, values = self.curves, self.values
        if rows is None or values.forecast is not None:
            levels, sds = paths.readings(curves, self.data.time, kind)
            return (levels, sds) if rows is None else (levels[:, rows], sds[:, rows])
        levels, sds = curves.readings(self.data.time[rows], values.start[rows], values.state[rows])
        stated = curves.stated_sds
        return levels, stated_or(None if stated is None else stated[rows], sds)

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
        start, culture = self.start_of(series), self.culture_of(series)
        return self.rows(
            lambda x: x.level(time, start, state) + paths.gained(x, time, start, culture)
        )

    def predicted(self, time: np.ndarray, series: Any, state: int, count: int) -> Sampled:
        """New readings: of ``series``, or of a new one."""
        curves, culture = self.curves, self.culture_of(series)
        start = NEW if series is None and curves.varies else self.start_of(series)
        rows, sds = curves.readings(time, start, state)
        if curves.inputs.process is not None:
            wander = paths.gained(curves, time, start, NEW if culture is None else culture)
            rows, sds = rows + wander, curves.noise(curves.living(time, start) + wander)
        return Sampled(curves.sampled(rows).estimate, self.new_readings(rows, sds, state, count))

    def model_args(self) -> tuple[Any, Settings]:
        """Those with which the model is this fit's."""
        inputs = self.estimate.inputs
        if inputs.anchors is not None:
            raise InputError(_REFIT)
        return inputs, self.curves.settings

    @property
    def params(self) -> Mapping[str, Any]:
        """Draws of the model's latent sites."""
        draws = dict(self.estimate.draws)
        if "anchor" in draws:  # An older file may hold more anchors than series.
            draws["anchor"] = draws["anchor"][
                :, : np.asarray(self.estimate.inputs.series).max() + 1
            ]
        return draws

    def forget(self) -> None:
        """Keep only the results, as one fit among hundreds should."""
        for fit in filter(None, (self, self.rival)):
            fit.curves.forget()

    def start_of(self, series: Any) -> int:
        """Which start a series has. None stands for the typical series, or a system's first."""
        if series is None:
            return self.values.typical_start
        if series not in (names := self.data.series_names):
            raise unknown("series", series, names, most=12)
        return int(self.estimate.inputs.series[np.argmax(self.data.series == series)])  # type: ignore[index]

    def culture_of(self, series: Any) -> int | None:
        """Whose path a series takes. None stands for the only one, or else for no path at all."""
        names = np.unique(self.data.series).tolist()
        return names.index(series) if series is not None else 0 if len(names) == 1 else None

    def span(self, start: int) -> tuple[float, float]:
        """The first and the last time that the data cover for this start."""
        return self.data.time.min(), self.data.time.max()

    def need_noise_model(self, method: str) -> None:
        """Refuse ``method`` on a fit by mean squared error."""
        if not self.settings.noise_parts:
            raise InputError(f"{method} needs a noise model. Refit with data_loss='nll'.")
