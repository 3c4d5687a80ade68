"""A finished estimate of growth with its data, and what is worked out from the two once."""

from collections.abc import Iterable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from binn_ppl.analysis.checks.growth import run_checks
from binn_ppl.analysis.curves.fitted_values import of_series
from binn_ppl.analysis.fits.classical import LawComparison, compare_laws
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.quantities.course import Course
from binn_ppl.analysis.quantities.growth import (
    GROWTH_QUANTITIES,
    growth_quantities,
    noise_quantities,
    process_quantity,
)
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.analysis.quantities.rates import fastest_growth
from binn_ppl.compiling import small_matrices
from binn_ppl.errors import FitError, InputError
from binn_ppl.inference.estimation import estimate
from binn_ppl.models.part import required

# Up to this many series, with this many readings each, can be fitted alone.
_MOST_ALONE, _ENOUGH = 100, 20

# A first and a last time. None stands for those of the data.
Times = tuple[float, float] | None


class FittedGrowth(Fitted):
    """One state, with a law g that reads it alone."""

    # Its curves for a report, if they were worked out along with it.
    drawn: dict[str, Any] | None = None

    def _checked(self) -> dict[str, str]:
        return run_checks(self.data, self.curves, self.values)

    @cached_property
    def _own_quantities(self) -> dict[tuple[int, Times], dict[str, Quantity]]:
        return {}

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The rows of the summary."""
        growth = self.growth_quantities(self.values.typical_start)
        first = {name: growth.pop(name) for name in GROWTH_QUANTITIES}
        wander = {"process_sd": process_quantity(self.curves)}
        return first | noise_quantities(self.data, self.curves) | growth | wander

    def growth_quantities(self, start: int, span: Times = None) -> dict[str, Quantity]:
        """The quantities of one start's curve, with any rival's share of the draws."""
        found = growth_quantities(self.data, self.curves, self.values, self.flags, start, span)
        if self.rival is None:
            return found
        for name, other in self.rival.growth_quantities(start, span).items():
            if (rows := found[name].rows) is not None and other.rows is not None:
                own = self._averaged(required(found[name].compared), required(other.compared))
                found[name] = found[name]._replace(
                    rows=self._averaged(rows, other.rows), own_rows=own
                )
        return found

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
    def replicates(self) -> list["FittedGrowth"]:
        """A fit of each series alone, if each has enough readings; or else this fit.

        Real wells differ in more ways than a joint fit lets them, and a test must count them all.
        """
        lengths = np.bincount(self.data.series_index)
        can_part = 1 < len(lengths) <= _MOST_ALONE and lengths.min() >= _ENOUGH
        if not can_part or not self.settings.solved or "no_growth" in self.flags:
            return [self]
        return self.parted([[name] for name in self.data.series_names]) or [self]

    def parted(self, parts: Iterable[list[Any]]) -> list["FittedGrowth"]:
        """A fit of each of these lists of its series, if that can be fitted."""
        settings, found = replace(self.settings, guide="delta"), []
        for names in parts:
            with suppress(InputError, FitError, np.linalg.LinAlgError), small_matrices():
                own = self.data.select(np.isin(self.data.series, names))
                found.append(FittedGrowth(own, settings, *estimate(own, settings, False)))
        return found

    @property
    def time_of_fastest_growth(self) -> float:
        """When the typical curve has the size at which its largest rate is read."""
        course = Course.of(self.data, self.curves, self.values.typical_start)
        return float(course.time[fastest_growth(self.curves, self.values, course).at])

    def of(self, start: int) -> "FittedGrowth":
        """The same fit, with the law, the baseline and the support of one series."""
        if (curves := self.curves.of(start)) is self.curves:
            return self
        own = copy(self)
        own.curves, own.values = curves, of_series(self.values, curves)
        own.rival = self.rival and self.rival.of(start)
        return own

    @cached_property
    def comparison(self) -> LawComparison:
        """The classical laws, ranked."""
        self.need_noise_model("compare_laws")
        # A baseline that the data do not demand would only blur the classical laws.
        plainer = self.rival if self.rival and not self.rival.curves.learns_baseline else self
        return compare_laws(self.data, plainer.curves)
