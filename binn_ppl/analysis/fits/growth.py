"""A finished estimate of growth with its data, and what is worked out from the two once."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from binn_ppl.analysis.curves.draws import NEW
from binn_ppl.analysis.fits.classical import LawComparison, compare_laws
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.quantities.culture import far_capacity
from binn_ppl.analysis.quantities.growth import (
    GROWTH_QUANTITIES,
    noise_quantities,
)
from binn_ppl.analysis.quantities.quantity import Quantity

# A first and a last time. None stands for those of the data.
Times = tuple[float, float] | None


class FittedGrowth(Fitted):
    """One state, with a law g that reads it alone."""

    # Its curves for a report and its draws for a file, if they were worked out along with it.
    drawn: dict[str, Any] | None = None
    tabulated: tuple | None = None
    # Fits of each series alone, once a comparison has made them.
    alone: list["FittedGrowth"] | None = None

    @cached_property
    def _own_quantities(self) -> dict[tuple[int, Times], dict[str, Quantity]]:
        return {}

    def _rows(self, process_sd: Quantity) -> dict[str, Quantity]:
        """Those of the summary, in their order."""
        growth = self.growth_quantities(self.values.typical_start)
        if growth["carrying_capacity"].rows is None and self._has_a_prior_on_the_plateau:
            rows = far_capacity(self.curves, self.values.support[1])
            growth["carrying_capacity"] = Quantity(rows, "it rests on your prior")
        first = {name: growth.pop(name) for name in GROWTH_QUANTITIES}
        return (
            first | noise_quantities(self.data, self.curves) | growth | {"process_sd": process_sd}
        )

    @property
    def _has_a_prior_on_the_plateau(self) -> bool:
        given = dict(self.settings.quantity_priors)
        return "carrying_capacity" in given and "no_growth" not in self.flags

    def growth_quantities(self, start: int, span: Times = None) -> dict[str, Quantity]:
        """The quantities of one start's curve."""
        raise NotImplementedError

    def simulated(self, time: np.ndarray, u0: float | None, start: int) -> np.ndarray:
        """Rows of the law's solution: from the fitted start, or from ``u0`` at the first time."""
        raise NotImplementedError

    @cached_property
    def time_of_fastest_growth(self) -> float:
        raise NotImplementedError

    @cached_property
    def declines(self) -> bool:
        return False

    @cached_property
    def counts_its_series(self) -> bool:
        """Whether the posterior allows for how its series differ."""
        return False

    def of(self, start: int) -> "FittedGrowth":
        """The same fit, with the law, the baseline and the support of one series."""
        return self

    def rows(self, of: Callable[[Any], np.ndarray]) -> np.ndarray:
        """Rows of a function of the curves."""
        return of(self.curves)

    def first_level(self, series: Any) -> np.ndarray:
        """Rows of one series' level at the data's first time."""
        return self.levels(self.data.time.min(keepdims=True), series)[:, 0]

    def newcomers(self, time: np.ndarray) -> np.ndarray:
        """Rows of the level, each of another series that has not been seen."""
        return self.curves.level(time, NEW)

    def events(self) -> Iterator[tuple[Any, ...]]:
        """Each one's time, kind, rows of its amount, series, duration, and whether it was found."""
        return iter(())

    def spreads(self) -> dict[str, Quantity]:
        """The SD between series of the log of each effect, if the series can show it."""
        return {}

    def factors(self, start: int) -> dict[str, np.ndarray]:
        """Rows of a series' start, rate and size over the typical one's."""
        raise NotImplementedError

    def own_quantities(self, start: int, span: Times = None) -> dict[str, Quantity]:
        """The rows of the summary for one series. The noise law is common to all."""
        typical = start == self.values.typical_start
        if typical and span in (None, self.span(start)):
            return self.quantities
        if (start, span) not in self._own_quantities:
            found = (self if typical else self.of(start)).growth_quantities(start, span)
            self._own_quantities[start, span] = self.quantities | found
        return self._own_quantities[start, span]

    @cached_property
    def comparison(self) -> LawComparison:
        """The classical laws, ranked."""
        self.need_noise_model("compare_laws")
        return compare_laws(self.data, self.curves)
