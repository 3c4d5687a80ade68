"""Each condition against a reference: ratios, differences in time, and differences of the laws."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq
from scipy.special import stdtr

from binn_ppl.analysis.comparing import measures
from binn_ppl.analysis.comparing.conditions import (
    Condition,
    conditions,
    other_labels,
    picked_labels,
    title_of,
)
from binn_ppl.analysis.comparing.replication import Replicates, Typical
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.errors import InputError

LAW = "growth_law"
_LAW_GRID = 40
# Laws are compared only if the sizes that both reach span this factor.
_LEAST_OVERLAP = 1.2
# With fewer series than this, a law's scatter is also taken from some other conditions.
_ENOUGH_SERIES, _MOST_LENDERS = 3, 6


class Difference(NamedTuple):
    """Along a grid: an estimate, a band that holds all of it at once, and where it is clearest."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    p_value: float
    clearest: int = 0


@dataclass(frozen=True)
class Contrasts:
    """A row for each condition and quantity, and each condition's difference of laws."""

    table: pd.DataFrame
    laws: dict[tuple[Any, ...], xr.Dataset]
    labels: list[str]
    reference: str
    method: str


def compare(
    experiment: FittedGroups, reference: Any, within: str | Sequence[str] | None, level: float
) -> Contrasts:
    """Every other condition against the reference that shares its labels ``within``."""
    bands.check_level(level)
    wanted = picked_labels(experiment.groups, reference)
    strata = other_labels(experiment.groups, list(wanted), within)
    names = [name for name in experiment.groups[0].labels if name in (*wanted, *strata)]
    everyone = conditions(experiment, names)
    place = {tuple(c.labels.values()): k for k, c in enumerate(everyone)}
    pairs = [(k, place.get(tuple((c.labels | wanted).values()))) for k, c in enumerate(everyone)]
    pairs = [(own, other) for own, other in pairs if own != other]
    if all(other is None for _, other in pairs):
        hint = " Give within=[] to ignore the other labels." * bool(strata)
        raise InputError(f"No group can be compared with {title_of(wanted)}.{hint}")

    # A condition in which nothing grew gets no test, and must not widen the others.
    grew = [any("no_growth" not in fit.flags for fit in c.fits) for c in everyone]
    tests = max(sum(other is not None and grew[own] and grew[other] for own, other in pairs), 1)
    risk, by_quantity = 1 - level, {}
    for name in measures.COMPARED:
        replicates = [Replicates(c, measures.of_quantity(name)) for c in everyone]
        by_quantity[name] = [one.typical(replicates) for one in replicates]
    rows = []
    laws: dict[tuple[Any, ...], xr.Dataset] = {}
    for own, other in pairs:
        labels = everyone[own].labels
        for name, typicals in by_quantity.items():
            found: Difference | None = None
            note = "no reference has these labels"
            if other is not None:
                sides = typicals[own], typicals[other]
                found, note = _contrast(sides, risk, tests)
            rows.append(_labelled(labels, _row(name, found, note)))
        if other is not None:
            row, law = _law_contrast(everyone[own], everyone[other], everyone, risk, tests)
            rows.append(_labelled(labels, row))
            laws |= {} if law is None else {tuple(labels.values()): law}
    method = (
        f"{100 * level:g}% intervals that count series, not readings."
        + f" For each quantity they hold for all {tests} comparisons at once (Bonferroni)."
        * (tests > 1)
        + " The band for the law holds at all sizes at once."
    )
    table = pd.DataFrame(rows)
    return Contrasts(table, laws, list(table.columns[: len(names)]), title_of(wanted), method)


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


def _contrast(
    sides: tuple[Typical | str, Typical | str], risk: float, tests: int
) -> tuple[Difference | None, str]:
    own, other = (side if isinstance(side, str) else side.note for side in sides)
    notes = [own] if own == other else [own, other and f"in the reference, {other}"]
    note = "; ".join(filter(None, notes))
    if isinstance(sides[0], str) or isinstance(sides[1], str):
        return None, note
    return difference(sides[0], sides[1], risk, tests), note


def difference(own: Typical, other: Typical, risk: float, tests: int) -> Difference:
    """``own`` less ``other``, with a band that misses in any of ``tests`` only at this ``risk``."""
    estimate = own.estimate - other.estimate
    if min(own.degrees, other.degrees) == 0:
        return Difference(estimate, estimate * np.nan, estimate * np.nan, np.nan)
    below = np.maximum(np.hypot(own.below, other.above), 1e-300)
    above = np.maximum(np.hypot(own.above, other.below), 1e-300)
    variances = np.array([side.below**2 + side.above**2 for side in (own, other)]) + 1e-300
    shares = variances / variances.sum(axis=0)
    # Welch and Satterthwaite's degrees of freedom.
    degrees = np.median(1 / (shares[0] ** 2 / own.degrees + shares[1] ** 2 / other.degrees))
    shapes = np.vstack(
        [
            side.shapes * np.sqrt(share) / (np.linalg.norm(side.shapes, axis=0) + 1e-300)
            for side, share in zip((own, other), shares, strict=True)
        ]
    )
    length = np.linalg.norm(np.diff(shapes, axis=1), axis=0).sum()

    def chance(score: float) -> float:
        """That a t process passes this score somewhere: Hotelling's tube formula."""
        at_one = 2 * stdtr(degrees, -score)
        crossings = length / np.pi * (1 + score**2 / degrees) ** ((1 - degrees) / 2)
        return float(tests * min(at_one + crossings, len(estimate) * at_one))

    reach = brentq(lambda score: chance(score) - risk, 0, 1e12)
    scores = np.minimum(np.abs(estimate) / np.where(estimate > 0, below, above), 1e100)
    lower, upper = estimate - reach * below, estimate + reach * above
    return Difference(estimate, lower, upper, min(chance(scores.max()), 1), int(scores.argmax()))


def _sizes_reached(condition: Condition) -> tuple[float, float] | str:
    """The sizes above the baseline that most of the condition's fits support."""
    reasons = [measures.lacks_a_law(fit) for fit in condition.fits]
    pairs = zip(condition.fits, reasons, strict=True)
    ends = np.array([fit.values.living_support for fit, reason in pairs if not reason])
    if len(ends) == 0:
        return [*reasons, *condition.failures][0]
    return float(np.quantile(ends[:, 0], 0.75)), float(np.quantile(ends[:, 1], 0.25))


def _law_contrast(
    own: Condition, other: Condition, everyone: Sequence[Condition], risk: float, tests: int
) -> tuple[dict[str, Any], xr.Dataset | None]:
    first, second = _sizes_reached(own), _sizes_reached(other)
    if isinstance(first, str) or isinstance(second, str):
        reason = first if isinstance(first, str) else f"in the reference, {second}"
        return _row(LAW, None, reason), None
    low, high = max(first[0], second[0]), min(first[1], second[1])
    if high < _LEAST_OVERLAP * low:
        return _row(LAW, None, "the two share no range of sizes"), None
    size = bands.spanning(low, high, _LAW_GRID)
    lenders = [own, other]
    if min(own.series, other.series) < _ENOUGH_SERIES:
        others = (c for c in everyone if c is not own and c is not other and _spans(c, size))
        lenders += islice(others, _MOST_LENDERS)
    replicates = [Replicates(condition, measures.of_law(size)) for condition in lenders]
    sides = replicates[0].typical(replicates), replicates[1].typical(replicates)
    found, note = _contrast(sides, risk, tests)
    assert found is not None
    where = [
        _stretches(size, found.lower > 0, "faster"),
        _stretches(size, found.upper < 0, "slower"),
    ]
    note = "; ".join(filter(None, [*where, f"given at u = {size[found.clearest]:.3g}", note]))
    law = xr.Dataset(
        {name: ("u", getattr(found, name)) for name in ("estimate", "lower", "upper")},
        coords={"u": size, "different": ("u", (found.lower > 0) | (found.upper < 0))},
        attrs={"curve": "law_difference", "level": 1 - risk, "band": "simultaneous"},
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
