"""A finished estimate with its data, and what is worked out from the two once."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from binn_ppl.analysis.checks import run_checks
from binn_ppl.analysis.comparison import LawComparison, compare_laws
from binn_ppl.analysis.curves import Curves
from binn_ppl.analysis.outline import Outline, of_series, outline
from binn_ppl.analysis.quantities import GROWTH_QUANTITIES, growth_quantities, noise_quantities
from binn_ppl.analysis.quantity import Quantity
from binn_ppl.analysis.rates import Course, fastest_growth
from binn_ppl.compiling import small_matrices
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import FitError, InputError, unknown
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.estimation import estimate
from binn_ppl.models.hypotheses import Hypotheses
from binn_ppl.models.scaling import Scaling
from binn_ppl.models.settings import Settings

# Up to this many series, with this many readings each, can be fitted alone.
_MOST_ALONE, _ENOUGH = 100, 20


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
        self._own_quantities: dict[int, dict[str, Quantity]] = {}
        self.flags = run_checks(data, self.curves, self.outline) if flags is None else flags

    @property
    def band(self) -> str:
        """What the intervals are."""
        return self.settings.band

    @cached_property
    def outline(self) -> Outline:
        """The curve at the data's points."""
        return outline(self.data, self.curves)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The rows of the summary."""
        growth = self.growth_quantities(self.outline.typical_start)
        first = {name: growth.pop(name) for name in GROWTH_QUANTITIES}
        return first | noise_quantities(self.data, self.curves) | growth

    def growth_quantities(self, start: int) -> dict[str, Quantity]:
        """The quantities of one start's curve, with the doubt about the baseline."""
        found = growth_quantities(self.data, self.curves, self.outline, self.flags, start)
        if self.rival is None:
            return found
        for name, other in self.rival.growth_quantities(start).items():
            if (rows := found[name].rows) is not None and other.rows is not None:
                found[name] = found[name]._replace(rows=self._mixed(rows, other.rows))
        return found

    def forget(self) -> None:
        """Keep only the results, as one fit among hundreds should."""
        for fit in filter(None, (self, self.rival)):
            fit.curves.forget()

    def own_quantities(self, start: int) -> dict[str, Quantity]:
        """The rows of the summary for one series. The noise law is common to all."""
        if start == self.outline.typical_start:
            return self.quantities
        if start not in self._own_quantities:
            self._own_quantities[start] = self.quantities | self.of(start).growth_quantities(start)
        return self._own_quantities[start]

    @cached_property
    def replicates(self) -> list["Fitted"]:
        """A fit of each series alone, if each has enough readings; or else this fit.

        Real wells differ in more ways than a joint fit lets them, and a test must count them all.
        """
        lengths = np.bincount(self.data.series_index)
        can_part = 1 < len(lengths) <= _MOST_ALONE and lengths.min() >= _ENOUGH
        if not can_part or not self.settings.solved or "no_growth" in self.flags:
            return [self]
        settings, alone = replace(self.settings, guide="delta"), []
        for name in self.data.series_names:
            with suppress(InputError, FitError), small_matrices():
                open_to = Hypotheses(self.data.select(self.data.series == name), settings)
                alone.append(
                    Fitted(open_to.data, settings, open_to.scaling, estimate(open_to, False))
                )
        return alone or [self]

    @property
    def time_of_fastest_growth(self) -> float:
        """When the typical curve has the size at which its largest rate is read."""
        course = Course.of(self.data, self.curves, self.outline.typical_start)
        return float(course.time[fastest_growth(self.curves, self.outline, course).at])

    def of(self, start: int) -> "Fitted":
        """The same fit, with the law, the baseline and the support of one series."""
        if (curves := self.curves.of(start)) is self.curves:
            return self
        own = copy(self)
        own.curves, own.outline = curves, of_series(self.outline, curves)
        own.rival = self.rival and self.rival.of(start)
        return own

    @cached_property
    def rival(self) -> "Fitted | None":
        """The fit under the other hypothesis about the baseline, if the data leave that open."""
        other = self.estimate.rival
        return other and Fitted(self.data, self.settings, self.scaling, other, self.flags)

    def rows(self, of: Callable[[Curves], np.ndarray]) -> np.ndarray:
        """Rows of a function of the curves, with the rival's share of the draws."""
        rows = of(self.curves)
        return rows if self.rival is None else self._mixed(rows, of(self.rival.curves))

    def _mixed(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        assert self.rival is not None
        # In pairs, evenly spread, so that every chain and both readings of a rate get their share.
        pair = np.arange(len(rows)) // 2
        belief = self.rival.estimate.stats["belief"]
        theirs = np.floor((pair + 1) * belief) > np.floor(pair * belief)
        return np.where(theirs.reshape(-1, *[1] * (rows.ndim - 1)), others, rows)

    @cached_property
    def comparison(self) -> LawComparison:
        """The classical laws, ranked."""
        self.need_noise_model("compare_laws")
        # A baseline that the data do not demand would only blur the classical laws.
        plainer = self.rival if self.rival and not self.rival.curves.learns_baseline else self
        return compare_laws(self.data, plainer.curves)

    def start_of(self, series: Any) -> int:
        """Which start a series has. None stands for the typical series."""
        if series is None:
            return self.outline.typical_start
        names = self.data.series_names
        if series not in names:
            raise unknown("series", series, names, most=12)
        return int(self.estimate.inputs.series[np.argmax(self.data.series == series)])  # type: ignore[index]

    def need_noise_model(self, method: str) -> None:
        """Refuse ``method`` on a fit by mean squared error."""
        if not self.settings.noise_parts:
            raise InputError(f"{method} needs a noise model. Refit with data_loss='nll'.")
