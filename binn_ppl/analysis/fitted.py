"""A finished estimate with its data, and what is worked out from the two once."""

from functools import cached_property
from typing import Any

import numpy as np

from binn_ppl.analysis.checks import run_checks
from binn_ppl.analysis.comparison import LawComparison, compare_laws
from binn_ppl.analysis.curves import Curves
from binn_ppl.analysis.outline import Outline, outline
from binn_ppl.analysis.quantities import Quantity, growth_quantities, noise_quantities
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, unknown
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models.scaling import Scaling
from binn_ppl.models.settings import Settings


class Fitted:
    """All that a fit consists of. ``flags`` are found afresh unless they are given."""

    def __init__(
        self,
        data: GrowthData,
        settings: Settings,
        scaling: Scaling,
        estimate: Estimate,
        flags: dict[str, str] | None = None,
    ) -> None:
        self.data, self.settings, self.scaling, self.estimate = data, settings, scaling, estimate
        self.curves = Curves(estimate, settings, scaling)
        self.flags = run_checks(data, self.curves, self.outline) if flags is None else flags

    @property
    def band(self) -> str:
        """What the intervals are."""
        if self.settings.ensemble:
            return "spread of the members"
        method = {"delta": "Laplace", "normal": "AutoNormal", "nuts": "NUTS"}[self.settings.guide]
        return f"{method} posterior"

    @cached_property
    def outline(self) -> Outline:
        """The curve at the data's points."""
        return outline(self.data, self.curves)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The rows of the summary."""
        growth = growth_quantities(self.data, self.curves, self.outline, self.flags)
        return growth | noise_quantities(self.data, self.curves)

    @cached_property
    def comparison(self) -> LawComparison:
        """The classical laws, ranked."""
        self.need_noise_model("compare_laws")
        return compare_laws(self.data, self.settings)

    def start_of(self, series: Any) -> int:
        """Which start a series has. None stands for the typical series."""
        if series is None:
            return self.outline.typical_start
        names = self.data.series_names
        if series not in names:
            raise unknown("series", series, names, most=12)
        return int(self.outline.start[np.argmax(self.data.series == series)])

    def need_noise_model(self, method: str) -> None:
        """Refuse ``method`` on a fit by mean squared error."""
        if not self.settings.noise_parts:
            raise InputError(f"{method} needs a noise model. Refit with data_loss='nll'.")
