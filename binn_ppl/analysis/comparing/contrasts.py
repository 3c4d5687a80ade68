"""Each condition against a reference: ratios, differences in time, and differences of the laws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from binn_ppl.analysis.comparing import design, measures, shape
from binn_ppl.analysis.comparing.batches import batch_label, pooled
from binn_ppl.analysis.comparing.conditions import (
    Condition,
    conditions,
    other_labels,
    picked_labels,
    title_of,
)
from binn_ppl.analysis.comparing.differences import Difference, Gap, banded, blended, gap_between
from binn_ppl.analysis.comparing.replication import ALONE, POOLED, Replicates, Typical
from binn_ppl.analysis.comparing.spans import Span, common_span
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.errors import InputError, listing

LAW = "growth_law"
_LAW_GRID = 40
# Laws are compared only if the sizes that both reach span this factor.
_LEAST_OVERLAP = 1.2
# With fewer series than this, a law's scatter is also taken from some other conditions.
_ENOUGH_SERIES, _MOST_LENDERS = 3, 6


@dataclass(frozen=True)
class Contrasts:
    """A row for each condition and quantity, and each condition's difference of laws."""

    table: pd.DataFrame
    laws: dict[tuple[Any, ...], xr.Dataset]
    labels: list[str]
    reference: str
    method: str
    warnings: list[str]


class _Pairing(NamedTuple):
    """A condition and its reference in each batch, by their positions among all conditions.

    ``confounded`` says why they cannot be tested, if they share no batch.
    """

    labels: dict[str, Any]
    sides: list[tuple[int, int]]
    note: str = ""
    confounded: str = ""


class _Testing(NamedTuple):
    """The chance of any false alarm among this many tests of one quantity."""

    risk: float
    tests: int


def compare(
    experiment: FittedGroups,
    reference: Any,
    within: str | Sequence[str] | None,
    level: float,
    batch: str | bool | None = None,
) -> Contrasts:
    """Every other condition against the reference that shares its labels ``within``."""
    bands.check_level(level)
    groups, wanted = experiment.groups, picked_labels(experiment.groups, reference)
    strata = other_labels(groups, list(wanted), within)
    batch = batch_label(groups, batch, [*wanted, *strata])
    if batch in wanted:
        raise InputError(f"{batch!r} cannot be both the batch and what is compared. Name another.")
    names = [name for name in groups[0].labels if name in (*wanted, *strata) and name != batch]
    everyone, pairings = _paired(experiment, names, wanted, batch)
    if not any(pairing.sides for pairing in pairings):
        raise _nothing_to_compare(experiment, wanted, strata)

    # A condition in which nothing grew gets no test, and must not widen the others.
    grew = [any("no_growth" not in fit.flags for fit in c.fits) for c in everyone]
    tests = sum(any(grew[a] and grew[b] for a, b in x.sides) for x in pairings if not x.confounded)
    testing, unit = _Testing(1 - level, max(tests, 1)), experiment.source.time_unit

    @cache
    def replicates(name: str, span: Span | None) -> list[Replicates]:
        measure = measures.of_quantity(name, span)
        at_an_end = bool(span) and name in measures.LEVELS
        return [Replicates(condition, measure, common=at_an_end) for condition in everyone]

    @cache
    def typical(name: str, span: Span | None, at: int) -> Typical | str:
        return replicates(name, span)[at].typical(replicates(name, span))

    @cache
    def shapes(at: int) -> list[Replicates]:
        each = shape.measures_of([everyone[at]], None) or []
        return [Replicates(everyone[at], measure) for measure in each]

    rows = []
    laws: dict[tuple[Any, ...], xr.Dataset] = {}
    for pairing in pairings:
        span = common_span([everyone[at] for pair in pairing.sides for at in pair])
        by_shape = None
        for name in measures.COMPARED:
            own = span if name in measures.SPANNED else None
            gaps, note = _gaps(pairing, partial(typical, name, own))
            found = banded(pooled(gaps), *testing) if gaps else None
            if name == "max_growth_rate":
                by_shape = _rate_by_shape(pairing, everyone, shapes, span, gaps, testing)
                found = by_shape[0] if by_shape else found
            if name == "doubling_time" and gaps and by_shape:
                times = [typical(name, own, other) for _, other in pairing.sides]
                usual = np.mean([x.estimate for x in times if not isinstance(x, str)])
                found = _as_doubling_time(by_shape[0], float(usual))
            if name in measures.RATES and gaps and by_shape and by_shape[1] > 0.5:
                note = _joined(note, "mostly from mid-growth, as the laws have one shape")
            note = _joined(note, own.note(unit) if own and found else "")
            rows.append(_labelled(pairing.labels, _row(name, found, note)))
        if pairing.sides:
            row, law = _law_contrast(pairing, everyone, testing)
            rows.append(_labelled(pairing.labels, row))
            laws |= {} if law is None else {tuple(pairing.labels.values()): law}
    table = pd.DataFrame(rows)
    method = (
        f"{100 * level:g}% intervals that count series, not readings."
        + f" Each contrast is made within a {batch}, and counts how they vary between those."
        * any(len(pairing.sides) > 1 for pairing in pairings)
        + f" For each quantity they hold for all {tests} comparisons at once (Bonferroni)."
        * (tests > 1)
        + " The band for the law holds at all sizes at once."
    )
    warnings = _warnings(table, pairings, title_of(wanted))
    labels = list(table.columns[: len(names)])
    return Contrasts(table, laws, labels, title_of(wanted), method, warnings)


def _paired(
    experiment: FittedGroups, names: list[str], wanted: dict[str, Any], batch: str | None
) -> tuple[list[Condition], list[_Pairing]]:
    everyone, pairings = conditions(experiment, names, batch), []
    places: dict[tuple[Any, ...], dict[Any, int]] = {}
    for at, condition in enumerate(everyone):
        key = tuple(condition.labels[name] for name in names)
        places.setdefault(key, {})[batch and condition.labels[batch]] = at
    for key, own in places.items():
        labels = dict(zip(names, key, strict=True))
        if (other := places.get(tuple((labels | wanted).values()), {})) is own:
            continue
        shared, alone = ([x for x in own if (x in other) == on] for on in (True, False))
        if not other:
            pairings.append(_Pairing(labels, []))
        elif shared:
            note = f"left out: {batch} {listing(filter(None, alone))}, with no reference"
            sides = [(own[x], other[x]) for x in shared]
            pairings.append(_Pairing(labels, sides, note * any(alone)))
        else:
            for side in (own, other):
                fits = [fit for at in side.values() for fit in everyone[at].fits]
                failures = [x for at in side.values() for x in everyone[at].failures]
                everyone.append(Condition(labels, fits, failures, lends=False))
            note = f"it cannot be told apart from the {batch}, so there is no test"
            sides = [(len(everyone) - 2, len(everyone) - 1)]
            why = design.confounded(" and ".join(wanted), str(batch))
            pairings.append(_Pairing(labels, sides, note, why))
    return everyone, pairings


def _nothing_to_compare(
    experiment: FittedGroups, wanted: dict[str, Any], strata: list[str]
) -> InputError:
    problem = f"No group can be compared with {title_of(wanted)}."
    for name in strata:
        if wanted.keys() & design.confounded_labels(experiment.groups, name):
            problem += f" The {' and '.join(wanted)} cannot be told apart from the {name}."
    return InputError(problem + " Give within=[] to ignore the other labels." * bool(strata))


def _warnings(table: pd.DataFrame, pairings: list[_Pairing], reference: str) -> list[str]:
    untested = table.dropna(subset="estimate").query("lower.isna()")["note"]
    found = [
        f"In some groups, {reason}."
        for reason in (ALONE, POOLED)
        if untested.str.contains(reason, regex=False).any()
    ]
    if apart := [pairing for pairing in pairings if pairing.confounded]:
        titles = listing((title_of(pairing.labels) for pairing in apart), 4)
        found.insert(0, f"For {titles} against {reference}: {apart[0].confounded}")
    return found


def _joined(*notes: str) -> str:
    return "; ".join(dict.fromkeys(filter(None, notes)))


def _labelled(labels: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    return {f"{name}_group" if name in row else name: x for name, x in labels.items()} | row


def _row(name: str, found: Difference | None, note: str) -> dict[str, Any]:
    is_ratio = name not in (*measures.TIMES, LAW)
    ends = np.array([np.nan] * 3 if found is None else [x[found.clearest] for x in found[:3]])
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(ends) if is_ratio else ends
    return {
        "quantity": name,
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "contrast": "ratio" if is_ratio else "difference",
        "different": bool(ends[1] > 0 or ends[2] < 0),
        "p_value": np.nan if found is None else found.p_value,
        "note": note,
    }


def _gaps(pairing: _Pairing, typical: Callable[[int], Typical | str]) -> tuple[list[Gap], str]:
    """One for each batch in which both sides have a value, and the note."""
    gaps, notes = [], []
    for sides in ([typical(at) for at in pair] for pair in pairing.sides):
        own, other = (side if isinstance(side, str) else side.note for side in sides)
        notes += [own] if own == other else [own, other and f"in the reference, {other}"]
        if not (isinstance(sides[0], str) or isinstance(sides[1], str)):
            gap = gap_between(sides[0], sides[1])
            gaps.append(gap._replace(degrees=0) if pairing.confounded else gap)
    if not gaps:
        return [], _joined(*notes) or "no reference has these labels"
    if len(gaps) == 1:
        return gaps, _joined(pairing.note, "from one batch only" * (len(pairing.sides) > 1), *notes)
    # The batches are the replicates that each of them may lack.
    notes = [note for note in notes if ALONE not in note and POOLED not in note]
    return gaps, _joined(f"pooled over {len(gaps)} batches", pairing.note, *notes)


def _rate_by_shape(
    pairing: _Pairing,
    everyone: Sequence[Condition],
    shapes: Callable[[int], list[Replicates]],
    span: Span | None,
    gaps: list[Gap],
    testing: _Testing,
) -> tuple[Difference, float] | None:
    """The contrast of the largest rates, and the chance of one shape, if replicates can tell.

    ``shapes`` gives a condition under each of the shape's measures, for it to lend its scatter.
    """
    if not gaps or not all(gap.degrees for gap in gaps):
        return None
    # The pairing's own batches do not lend, since pooling counts their scatter.
    used = {at for sides in pairing.sides for at in sides}
    others = [shapes(at) for at in range(len(everyone)) if at not in used and shapes(at)]
    middles: list[Gap] = []
    largest: list[Gap] = []
    excesses: list[Gap] = []
    for pair in ([everyone[at] for at in sides] for sides in pairing.sides):
        if (each := shape.measures_of(pair, span)) is None:
            return None
        for measure, found, *lenders in zip(
            each, (middles, largest, excesses), *others, strict=True
        ):
            sides = [Replicates(condition, measure, shape.LEAST_SCATTER) for condition in pair]
            own, other = (side.typical(sides + lenders) for side in sides)
            if not (isinstance(own, str) or isinstance(other, str)):
                found.append(gap_between(own, other))
    if len(middles) != len(gaps) or not all(gap.degrees for gap in middles):
        return None
    chance = shape.chance_of_one_shape(excesses)
    return blended(pooled(middles), pooled(largest), chance, *testing), chance


def _as_doubling_time(rate: Difference, reference: float) -> Difference:
    """The difference in doubling time that this contrast of the rates makes."""
    with np.errstate(over="ignore"):
        estimate, upper, lower = (reference * np.expm1(-np.asarray(end)) for end in rate[:3])
    return Difference(estimate, lower, upper, rate.p_value)


def _sizes_reached(condition: Condition) -> tuple[float, float] | str:
    """The sizes above the baseline that most of the condition's fits support."""
    reasons = [measures.lacks_a_law(fit) for fit in condition.fits]
    pairs = zip(condition.fits, reasons, strict=True)
    ends = np.array([fit.values.living_support for fit, reason in pairs if not reason])
    if len(ends) == 0:
        return [*reasons, *condition.failures][0]
    return float(np.quantile(ends[:, 0], 0.75)), float(np.quantile(ends[:, 1], 0.25))


def _law_contrast(
    pairing: _Pairing, everyone: Sequence[Condition], testing: _Testing
) -> tuple[dict[str, Any], xr.Dataset | None]:
    reached = {at: _sizes_reached(everyone[at]) for pair in pairing.sides for at in pair}
    ends = {at: own for at, own in reached.items() if not isinstance(own, str)}
    if not (sides := [pair for pair in pairing.sides if ends.keys() >= set(pair)]):
        first, second = (reached[at] for at in pairing.sides[0])
        return _row(
            LAW, None, first if isinstance(first, str) else f"in the reference, {second}"
        ), None
    used = [at for pair in sides for at in pair]
    low, high = max(ends[at][0] for at in used), min(ends[at][1] for at in used)
    if high < _LEAST_OVERLAP * low:
        return _row(LAW, None, "the two share no range of sizes"), None
    size = bands.spanning(low, high, _LAW_GRID)
    if min(everyone[at].series for at in used) < _ENOUGH_SERIES:
        others = (at for at, own in enumerate(everyone) if at not in used and _spans(own, size))
        used += list(islice(others, _MOST_LENDERS))
    each = {at: Replicates(everyone[at], measures.of_law(size)) for at in used}
    gaps, note = _gaps(
        pairing._replace(sides=sides), lambda at: each[at].typical(list(each.values()))
    )
    found = banded(pooled(gaps), *testing)
    where = [
        _stretches(size, found.lower > 0, "faster"),
        _stretches(size, found.upper < 0, "slower"),
    ]
    note = _joined(*where, f"given at u = {size[found.clearest]:.3g}", note)
    law = xr.Dataset(
        {name: ("u", getattr(found, name)) for name in ("estimate", "lower", "upper")},
        coords={"u": size, "different": ("u", (found.lower > 0) | (found.upper < 0))},
        attrs={"curve": "law_difference", "level": 1 - testing.risk, "band": "simultaneous"},
    )
    return _row(LAW, found, note), law


def _spans(condition: Condition, size: np.ndarray) -> bool:
    """Whether it has replicates to lend, and supports most of these sizes."""
    if condition.series < 2:
        return False
    ends = _sizes_reached(condition)
    if isinstance(ends, str):
        return False
    return bool(np.mean((size >= ends[0]) & (size <= ends[1])) > 0.7)


def _stretches(size: np.ndarray, marked: np.ndarray, word: str) -> str:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    spans = [" to ".join(f"{x:.3g}" for x in np.unique(size[[a, b - 1]])) for a, b in edges]
    return f"{word} at u = {' and '.join(spans)}" if spans else ""
