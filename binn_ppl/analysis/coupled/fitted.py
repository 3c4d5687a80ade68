"""A finished estimate of a system with its data, and what is worked out from the two once."""

from functools import cached_property
from typing import Any

import numpy as np

from binn_ppl.analysis.coupled.checks import run_checks
from binn_ppl.analysis.coupled.curves import SystemCurves
from binn_ppl.analysis.coupled.outline import Outline, outline
from binn_ppl.analysis.coupled.quantities import quantities
from binn_ppl.analysis.quantity import Quantity
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models.settings import Settings

# A function is supported within this share of its inputs' ranges of where the states went.
_NEAR = 0.06


class FittedSystem:
    """All that a system's fit consists of. ``flags`` are found afresh unless they are given."""

    def __init__(
        self,
        data: GrowthData,
        settings: Settings,
        estimate: Estimate,
        flags: dict[str, str] | None = None,
    ) -> None:
        self.data, self.settings, self.estimate = data, settings, estimate
        self.curves = SystemCurves(estimate, settings)
        self.system = self.curves.system
        self.flags = run_checks(data, self.curves, self.outline) if flags is None else flags

    @property
    def band(self) -> str:
        """What the intervals are."""
        return self.settings.band

    @cached_property
    def outline(self) -> Outline:
        return outline(self.data, self.curves)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The rows of the summary."""
        return quantities(self.curves, self.outline)

    def supports(self, name: str, given: np.ndarray) -> np.ndarray:
        """Whether the states went near each of these inputs of a function, along (input, point)."""
        from scipy.spatial import KDTree  # Slow to import, and only systems need it.

        visited = self.outline.visited[name]
        widths = np.where(np.ptp(visited, axis=0) > 0, np.ptp(visited, axis=0), 1e-9)
        given, period = given.T.copy(), self.system.functions[name].period
        for k, own in enumerate(self.system.functions[name].inputs):
            if period and own not in self.system.states:
                given[:, k] = visited[:, k].min() + (given[:, k] - visited[:, k].min()) % period
        slack = 0.01 * widths
        inside = (given >= visited.min(axis=0) - slack) & (given <= visited.max(axis=0) + slack)
        return inside.all(axis=1) & (KDTree(visited / widths).query(given / widths)[0] < _NEAR)

    def series_of(self, series: Any) -> int:
        """The position of a series. None stands for the first."""
        names = self.data.series_names
        if series is not None and series not in names:
            raise unknown("series", series, names, most=12)
        return 0 if series is None else names.index(series)

    def state_of(self, state: Any) -> int:
        """The position of a state. It needs no name if it is the only one."""
        states = self.system.states
        if state is None and len(states) > 1:
            raise InputError(f"Say which state, with state=. There are {listing(states)}.")
        return 0 if state is None else states.index(self.system.state_named(state))

    def need_noise_model(self, method: str) -> None:
        """Refuse ``method`` on a fit by mean squared error."""
        if not self.settings.noise_parts:
            raise InputError(f"{method} needs a noise model. Refit with data_loss='nll'.")
