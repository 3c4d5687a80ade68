"""The map between the user's units and the model's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from binn_ppl.errors import InputError
from binn_ppl.models.inputs import States
from binn_ppl.models.preprocessing.smoothing import monotone_curve


class Scaling(NamedTuple):
    """user = offset + unit * scaled, for time and for values."""

    time_offset: float = 0.0
    time_unit: float = 1.0
    value_offset: float = 0.0
    value_unit: float = 1.0

    @classmethod
    def of(cls, times: np.ndarray, value: np.ndarray, kind: str) -> "Scaling":
        """The scaling of this ``kind`` for these points."""
        if kind == "none":
            return cls()
        time = float(times.min()), float(np.ptp(times))
        if kind == "minmax":
            if np.ptp(value) == 0:
                raise InputError("All values are equal, so scaling='minmax' has no range to use.")
            return cls(*time, float(value.min()), float(np.ptp(value)))
        return cls(*time, 0.0, float(monotone_curve(times, value)[1].max()))

    @classmethod
    def of_states(cls, states: States) -> "Scaling":
        """That of a system's times. Each state has a unit of its own."""
        return cls(float(states.time_offset), float(states.time_unit))

    def time_out(self, scaled: ArrayLike) -> np.ndarray:
        """The model's times in the user's units."""
        return self.time_offset + self.time_unit * np.asarray(scaled, float)

    def time_in(self, time: ArrayLike) -> np.ndarray:
        """The user's times in the model's units."""
        return (np.asarray(time, float) - self.time_offset) / self.time_unit

    def value_in(self, value: ArrayLike) -> np.ndarray:
        """The user's values in the model's units."""
        return (np.asarray(value, float) - self.value_offset) / self.value_unit

    def value_out(self, scaled: ArrayLike) -> np.ndarray:
        """The model's values in the user's units."""
        return self.value_offset + self.value_unit * np.asarray(scaled, float)

    def rate_out(self, scaled_rate: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The model's per-capita rates, at the user's ``value``, in the user's units."""
        if self.value_offset == 0:
            return scaled_rate / self.time_unit
        # The model's rate is per unit above the offset, and the user's is per unit above zero.
        return scaled_rate * (1 - self.value_offset / value) / self.time_unit
