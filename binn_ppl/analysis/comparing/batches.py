"""Days or plates: which series were run together, and the pooling of contrasts made within each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from binn_ppl.analysis.comparing.differences import Gap, Scales
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError, unknown

# By what factor batches vary in their contrast more than the series of one batch would make them.
_LOG_EXCESS = np.arange(0, 24, 0.25)
# The prior is flat in that log, and has this much more weight, over the number of batches, on no
# excess. That keeps false alarms near 6% at worst, and finds more than a paired t test.
_NO_EXCESS = 8.0


def all_labels(groups: Sequence[Group]) -> list[dict[str, Any]]:
    """All that is known of each series."""
    return [g.labels_of(name) for g in groups if g.data for name in g.data.series_names]


def batch_label(groups: Sequence[Group], given: Any, in_rows: Sequence[str]) -> str | None:
    """The label of the batches: the one ``given``, or by default any plates that share a row."""
    if given is False or given in ([], ()):
        return None
    everyone = all_labels(groups)
    names = [name for name in dict.fromkeys(k for own in everyone for k in own) if name != "series"]
    if given is None:
        name = next((x for x in names if x.casefold() == "plate" and x not in in_rows), None)
        # Where each series has a plate of its own, the plate is the replicate.
        return name if 1 < len({own.get(name or "") for own in everyone}) < len(everyone) else None
    if not isinstance(given, str):
        raise InputError(f"batch must be the name of one label, or False, not {given!r}.")
    matches = [x for x in names if x == given] or [x for x in names if x.lower() == given.lower()]
    if not matches:
        raise unknown("batch label", given, names)
    if any(own.get(matches[0], "") == "" for own in everyone):
        raise InputError(
            f"Some series have no {matches[0]!r}, so they are in no batch. Label them."
        )
    return matches[0]


def pooled(gaps: Sequence[Gap]) -> Gap:
    """The mean of several batches' contrasts, with the batch as the unit of their variation.

    Each contrast varies as its series make it, and by an unknown excess. This is the posterior of
    the mean, which is a t distribution for each excess, summed over a grid of those.
    """
    if len(gaps) == 1:
        return gaps[0]
    count, each = len(gaps), np.array([gap.estimate for gap in gaps])
    mean, degrees = each.mean(axis=0), sum(gap.degrees for gap in gaps)
    within = np.mean([(gap.below**2 + gap.above**2) / 2 for gap in gaps], axis=0)
    squares, length = np.sum((each - mean) ** 2, axis=0), np.mean([gap.length for gap in gaps])
    if not all(gap.degrees for gap in gaps):
        # With no replicates in a batch, this is the paired t test.
        error = np.sqrt(squares / (count - 1) / count) + 1e-300
        return Gap(mean, error, error, count - 1, length)
    excess, total = np.exp(_LOG_EXCESS)[:, None], degrees + count - 1
    misfit = degrees + squares / within / excess
    prior = np.full(excess.shape, _LOG_EXCESS[1])
    prior[0] = prior[0] / 2 + _NO_EXCESS / count
    weights = softmax(
        np.log(prior) - ((count - 1) * np.log(excess) + total * np.log(misfit)) / 2, 0
    )
    error = np.sqrt(within / count)
    scales = Scales(np.sqrt(excess * misfit / total), weights)
    return Gap(mean, error, error, total, length, scales)
