"""An experiment under one design, which gives the conditions' means of any quantity."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from binn_ppl.analysis.comparing import measures
from binn_ppl.analysis.comparing.conditions import Condition, conditions
from binn_ppl.analysis.comparing.design import Design, Labels, Role, design_of
from binn_ppl.analysis.comparing.expression import Reporter, expressed, reporter_of
from binn_ppl.analysis.comparing.means import Estimates, Scale, Wells, measured, signed_log
from binn_ppl.analysis.comparing.spans import Span, common_span
from binn_ppl.analysis.plates.groups import FittedGroups, Kept
from binn_ppl.data.grouping import Group
from binn_ppl.errors import unknown

# "No growth" is any response too small to see: zero, give or take this share of the largest.
_UNSEEN = 0.04
STILL = (measures.NO_GROWTH, measures.DECLINES)


def quantities_of(groups: Sequence[Group], wanted: str | None = None) -> list[str]:
    """Those that can be compared. The one that is ``wanted`` must be among them."""
    names = [*measures.COMPARED, *expressed(groups)]
    if wanted is not None and wanted not in names:
        raise unknown("quantity", wanted, names)
    return names


@dataclass(frozen=True)
class Study:
    """``control`` names the series that carry no reporter."""

    experiment: FittedGroups
    design: Design
    control: Any = None

    @classmethod
    def of(
        cls,
        experiment: FittedGroups,
        chosen: Sequence[str],
        others: Labels,
        batch: Role = None,
        unit: Role = None,
        control: Any = None,
    ) -> "Study":
        design = design_of(experiment.groups, chosen, others, batch, unit)
        key = "study", design, repr(control)
        return experiment.remembered(key, lambda: cls(experiment, design, control))

    def remembered(self, key: Any, work: Callable[[], Kept]) -> Kept:
        return self.experiment.remembered((self.design, repr(self.control), key), work)

    @cached_property
    def conditions(self) -> list[Condition]:
        return conditions(self.experiment, self.design)

    @cached_property
    def span(self) -> Span | None:
        """The times that all conditions cover, if they differ."""
        return common_span([one.fits for one in self.conditions])

    def reporter(self, name: str) -> Reporter:
        return reporter_of(self.experiment, name, self.control)

    def wells(self, name: str, span: Span | None = None, living: bool = True) -> Wells:
        """One quantity of every fit."""
        span = span if name in measures.SPANNED else None
        living = living or name not in measures.LEVELS

        def work() -> Wells:
            if name in measures.COMPARED:
                return measured(self.conditions, measures.of_quantity(name, span, living))
            channel, kind = expressed(self.experiment.groups)[name]
            return measured(self.conditions, partial(self.reporter(channel).measure, kind=kind))

        return self.remembered((name, span, living), work)

    def estimates(self, wells: Wells, scale: Scale | None = None, column: int = 0) -> Estimates:
        """By default, on a scale that suits values of any sign."""
        height = np.nanmax(np.abs(wells.numbers[..., 0]), initial=0)
        return Estimates(self.design, self.conditions, wells, scale or signed_log(height), column)

    def responses(self, name: str, left_out: Sequence[int] = ()) -> Estimates:
        """A culture that does not grow has a rate or a size of zero; or its own, if any dies."""
        table, numbers = self.wells(name, self.span)
        if name == "max_growth_rate" and table["reason"].eq(measures.DECLINES).any():
            floor = min(fit.values.fitted.min() for one in self.conditions for fit in one.fits)
            table, numbers = measured(self.conditions, measures.of_net_rate(self.span, floor))
        counts = name in measures.COMPARED and name not in (*measures.TIMES, "initial_value")
        zero = table["reason"].isin([*STILL * counts, measures.NO_DECLINE]).to_numpy(bool)
        unseen = _UNSEEN * np.nanmax(numbers[..., 0], initial=0) * np.array([0, -1, 1, -1, 1])
        numbers = np.where(zero[:, None, None], unseen, numbers)
        numbers[table["condition"].isin(left_out)] = np.nan
        return self.estimates(Wells(table, numbers))

    def strata(self, apart_from: Iterable[str]) -> dict[tuple[tuple[str, Any], ...], list[int]]:
        """The positions of the conditions that share all their other labels."""
        found: dict[tuple[tuple[str, Any], ...], list[int]] = {}
        for at, one in enumerate(self.conditions):
            key = tuple(pair for pair in one.labels.items() if pair[0] not in apart_from)
            found.setdefault(key, []).append(at)
        return found


def joined(*notes: str) -> str:
    return "; ".join(dict.fromkeys(filter(None, notes)))
