"""What a report or the command is asked about an experiment, and the answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from binn_ppl.analysis.comparing import contrasts, interactions, responses, summaries
from binn_ppl.analysis.comparing.design import (
    Labels,
    Role,
    condition_names,
    design_of,
    is_blank,
    listed,
    picked_labels,
)
from binn_ppl.analysis.comparing.expression import channels_of
from binn_ppl.analysis.comparing.study import Study, quantities_of
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError

NO_REPORTER = "The data have no reporter. Read them again, and name its channel as reporter=."


@dataclass(frozen=True)
class Questions:
    """The arguments of `GroupFits.report` that ask them."""

    reference: Any = None
    dose: str | None = None
    quantity: str = "max_growth_rate"
    batch: Role = None
    unit: Role = None
    form: str = "hill"
    by: Labels = None
    interaction: Sequence[str] | None = None
    control: Any = None

    def check(self, groups: Sequence[Group]) -> None:
        """Refuse a wrong name, which takes no fit."""
        quantities_of(groups, self.quantity)
        design_of(groups, listed(self.by), [], self.batch, self.unit)
        if self.control is not None and not channels_of(groups):
            raise InputError(NO_REPORTER)
        for given in (self.reference, self.control):
            if given is not None:
                picked_labels(groups, given)
        if self.dose is not None:
            responses.check_response(groups, self.dose, self.quantity, self.form)
        if self.interaction is not None:
            interactions.check_interaction(groups, self.interaction, self.quantity)


@dataclass(frozen=True)
class Answers:
    """Each is worked out when it is first wanted, and is None if it was not asked for."""

    experiment: FittedGroups
    asked: Questions

    @classmethod
    def of(cls, experiment: FittedGroups, asked: Questions) -> "Answers":
        asked.check(experiment.groups)
        return experiment.remembered(repr(asked), lambda: cls(experiment, asked))

    def study(self, chosen: Sequence[str], others: Labels) -> Study:
        asked = self.asked
        return Study.of(self.experiment, chosen, others, asked.batch, asked.unit, asked.control)

    @cached_property
    def by_group(self) -> Study:
        return self.study(listed(self.asked.by) or condition_names(self.experiment.groups), [])

    @cached_property
    def has_groups(self) -> bool:
        """Whether a table by group would say more than that of the fits does."""
        groups = self.experiment.groups
        replicated = "series" in groups[0].labels and condition_names(groups) != ["series"]
        wanted = replicated or self.asked.by or channels_of(groups)
        return bool(
            wanted and any(x.key in self.experiment.fits and not is_blank(x.labels) for x in groups)
        )

    @cached_property
    def means(self) -> pd.DataFrame | None:
        names = quantities_of(self.experiment.groups)
        return summaries.summary(self.by_group, names, 0.95) if self.has_groups else None

    @cached_property
    def contrasts(self) -> contrasts.Contrasts | None:
        if self.asked.reference is None:
            return None
        wanted = picked_labels(self.experiment.groups, self.asked.reference)
        return contrasts.compare(self.study(list(wanted), None), wanted, 0.95)

    @cached_property
    def responses(self) -> responses.ResponseCurves | None:
        if (label := self.asked.dose) is None:
            return None
        study = self.study([label], None)
        return responses.response(study, label, self.asked.quantity, self.asked.form, 0)

    @cached_property
    def departures(self) -> interactions.Departures | None:
        if (labels := self.asked.interaction) is None:
            return None
        study = self.study(labels, None)
        return interactions.interaction(study, labels, self.asked.quantity, None, 0.95)
