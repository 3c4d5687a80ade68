"""What in the design of an experiment could mislead, in sentences that say what to do."""

from collections.abc import Sequence

from binn_ppl.analysis.comparing.design import (
    all_labels,
    condition_names,
    design_of,
    is_blank,
    label_names,
)
from binn_ppl.analysis.comparing.spans import common_span
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.data.grouping import Group
from binn_ppl.data.labels import look_alikes
from binn_ppl.errors import listing


def confounded(label: str, batch: str) -> str:
    """The warning, if the levels of a label share no batch."""
    return (
        f"The {label} cannot be told apart from the {batch}: they were never run in the "
        f"same {batch}. Any difference may be the {batch}'s, so no p-value is given. Repeat the "
        f"experiment with the reference in every {batch}."
    )


def confounded_labels(groups: Sequence[Group], batch: str) -> list[str]:
    """The labels of groups that have several levels, but only one in each batch."""
    table = all_labels(groups)
    names = [name for name in label_names(groups) if name != batch and name in table]
    return [x for x in names if table.groupby(batch)[x].nunique().max() == 1 < table[x].nunique()]


def design_warnings(experiment: FittedGroups, compared: bool) -> list[str]:
    """Those of a whole experiment. If it is ``compared``, the comparison speaks for the batches."""
    groups, found = experiment.groups, []
    for name in label_names(groups):
        found += [
            f"The {name} labels {listing(alike)} differ only in case or spaces, and are taken as "
            "different groups. If they are one, spell them alike in the file."
            for alike in look_alikes(group.labels[name] for group in groups)
            if name != "series"
        ]
    blanks = [x for x in groups if is_blank(x.labels) and x.key in experiment.fits]
    if grown := [x.title for x in blanks if "no_growth" not in experiment.fits[x.key].flags]:
        found.append(f"{listing(grown)} grew, but is labelled as a blank, and so is in no group.")
    if not compared and (
        batch := design_of(groups, condition_names(groups), None, None, False).batch
    ):
        found += [confounded(name, batch) for name in confounded_labels(groups, batch)]
    if common_span([[fit] for fit in experiment.fits.values()]):
        found.append(
            "The series were read for unequal times, so the areas and peaks in the summary cannot "
            "be set side by side. "
            + (
                "Take those of the comparison, which are over one span."
                if compared
                else "Compare them with a reference, which uses one span, or give max_time=."
            )
        )
    return found
