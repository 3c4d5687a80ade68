"""Each condition against a reference: ratios, differences in time, and differences of the laws."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from binn_ppl.analysis.comparing import cautions, measures
from binn_ppl.analysis.comparing.conditions import Condition
from binn_ppl.analysis.comparing.design import is_blank, title_of
from binn_ppl.analysis.comparing.means import ALONE, LINEAR, LOG, POOLED, Estimates, measured
from binn_ppl.analysis.comparing.spans import Span, common_span
from binn_ppl.analysis.comparing.study import Study, joined, quantities_of
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.outputs.tables import ENDS, labelled
from binn_ppl.errors import InputError, listing
from binn_ppl.inference.study.mixed import linked

LAW = "growth_law"
_LAW_GRID = 16
_CONFOUNDED = "it cannot be told apart from the {}, so there is no test"


@dataclass(frozen=True)
class Contrasts:
    """A row for each condition and quantity, and each condition's difference of laws."""

    study: Study
    table: pd.DataFrame
    laws: dict[tuple[Any, ...], xr.Dataset]
    labels: list[str]
    reference: str
    method: str
    warnings: list[str]

    def ranked(self, quantity: str) -> pd.DataFrame:
        """The rows of one quantity, the clearest change first."""
        rows = self.table[self.table["quantity"] == quantity].sort_values(["q_value", "estimate"])
        return rows.reset_index(drop=True)


class _Pair(NamedTuple):
    """A condition and its reference, by their positions; and why they cannot be tested."""

    own: int
    other: int
    confounded: str
    span: Span | None


def compare(study: Study, wanted: dict[str, Any], level: float) -> Contrasts:
    """Every other condition against the one with the ``wanted`` labels that shares its others."""
    bands.check_level(level)
    everyone, experiment = study.conditions, study.experiment
    if not (pairs := _pairs(study, wanted)):
        raise _nothing_to_compare(study, wanted)
    # A condition in which nothing grew gets no test, and must not widen the others.
    grew = [any("no_growth" not in fit.flags for fit in one.fits) for one in everyone]
    tests = max(sum(grew[x.own] and grew[x.other] and not x.confounded for x in pairs), 1)
    rows: dict[int, list[dict[str, Any]]] = {
        at: [] for at, one in enumerate(everyone) if not wanted.items() <= one.labels.items()
    }
    for name in quantities_of(experiment.groups):
        by_span = defaultdict(list)
        for pair in pairs:
            by_span[pair.span if name in measures.SPANNED else None].append(pair)
        for span, own in by_span.items():
            scale = LINEAR if name in measures.TIMES else LOG
            estimates = study.estimates(study.wells(name, span), scale)
            found = _differences(estimates, own, (1 - level) / tests)
            for pair, numbers in zip(own, found, strict=True):
                known = np.isfinite(numbers[0])
                over = span.note(experiment.source.time_unit) if span and known else ""
                rows[pair.own].append(_row(name, numbers, joined(_note(estimates, pair), over)))
        for at in rows.keys() - {pair.own for pair in pairs}:
            rows[at].append(_row(name, np.full(4, np.nan), "no reference has these labels"))
    laws: dict[tuple[Any, ...], xr.Dataset] = {}
    for pair, row, law in _law_contrasts(study, pairs, level, tests):
        rows[pair.own].append(row)
        laws |= {} if law is None else {tuple(everyone[pair.own].labels.values()): law}
    table = pd.DataFrame([labelled(everyone[at].labels, x) for at in rows for x in rows[at]])
    table["q_value"] = table.groupby("quantity")["p_value"].transform(_false_discovery_rates)
    table["p_value"] = (tests * table["p_value"]).clip(upper=1)
    method = (
        f"{100 * level:g}% intervals are from {study.design.words}."
        + f" For each quantity they hold for all {tests} comparisons at once (Bonferroni), and q "
        "is the false discovery rate (Benjamini and Hochberg)."
        * (tests > 1)
        + " The band for the law holds at all sizes at once."
    )
    warnings = _warnings(study, table, pairs, wanted)
    labels = list(table.columns[: len(study.design.names)])
    return Contrasts(study, table, laws, labels, title_of(wanted), method, warnings)


def _pairs(study: Study, wanted: dict[str, Any]) -> list[_Pair]:
    """Two conditions with no batch between them can be tested only if each has several."""
    everyone, pairs = study.conditions, []
    places = {tuple(one.labels.values()): at for at, one in enumerate(everyone)}
    batches = [{place[0] for place in one.places} or {""} for one in everyone]
    codes = pd.factorize(np.array([batch for own in batches for batch in own]))[0]
    ties = linked(np.repeat(range(len(batches)), list(map(len, batches))), codes)
    for own, one in enumerate(everyone):
        if (other := places.get(tuple((one.labels | wanted).values()), own)) != own:
            both = [everyone[at].fits for at in (own, other)]
            apart = ties[own] != ties[other] and min(len(batches[own]), len(batches[other])) == 1
            confounded = _CONFOUNDED.format(study.design.batch) * bool(apart and all(both))
            pairs.append(_Pair(own, other, confounded, study.span and common_span(both)))
    return pairs


def _differences(estimates: Estimates, pairs: list[_Pair], risk: np.ndarray | float) -> np.ndarray:
    """For each pair: the estimate, the ends of an interval with this risk, and the p-value."""
    found, sides = np.full((len(pairs), 4), np.nan), np.array([pair[:2] for pair in pairs])
    if (known := np.isin(sides, estimates.known).all(axis=1)).any():
        gaps, tail = estimates.of(*sides[known].T), np.broadcast_to(risk, len(pairs))[known] / 2
        p_value = 2 * np.minimum(below := gaps.below(0), 1 - below).clip(0)
        found[known] = np.transpose([*map(gaps.quantile, (0.5, tail, 1 - tail)), p_value])
        for at in np.flatnonzero(known):
            if pairs[at].confounded or any(map(estimates.untested, sides[at])):
                found[at, 1:] = np.nan
    return found


def _note(estimates: Estimates, pair: _Pair) -> str:
    own, other = (estimates.notes[at] for at in pair[:2])
    note = joined(own, f"in the reference, {other}" * (other not in ("", own)))
    if not np.isin(pair[:2], estimates.known).all():
        return note
    untested = joined(pair.confounded, *map(estimates.untested, pair[:2]))
    alone = estimates.conditions[pair.own].series == 1
    return joined(untested or "one series: its scatter is borrowed from the others" * alone, note)


def _row(name: str, numbers: np.ndarray, note: str) -> dict[str, Any]:
    is_ratio = name not in (*measures.TIMES, LAW)
    ends = LOG.back(numbers[:3]) if is_ratio else numbers[:3]
    return {"quantity": name, **dict(zip(ENDS, ends, strict=True))} | {
        "contrast": "ratio" if is_ratio else "difference",
        "different": bool(numbers[1] > 0 or numbers[2] < 0),
        "p_value": numbers[3],
        "note": note,
        "q_value": np.nan,
    }


def _false_discovery_rates(p_values: pd.Series) -> pd.Series:
    ordered = p_values.dropna().sort_values(ascending=False)
    return (ordered * len(ordered) / np.arange(len(ordered), 0, -1)).cummin().reindex_like(p_values)


def _nothing_to_compare(study: Study, wanted: dict[str, Any]) -> InputError:
    problem = f"No group can be compared with {title_of(wanted)}."
    if is_blank(wanted):
        return InputError(f"{problem} Blanks hold no cells, so name a strain or a dose.")
    strata = [name for name in study.design.names if name not in wanted]
    for name in strata:
        if wanted.keys() & cautions.confounded_labels(study.experiment.groups, name):
            problem += f" The {' and '.join(wanted)} cannot be told apart from the {name}."
    advice = f" If {listing(strata)} only describes the groups, leave it out of within=."
    return InputError(problem + advice * bool(strata))


def _warnings(
    study: Study, table: pd.DataFrame, pairs: list[_Pair], wanted: dict[str, Any]
) -> list[str]:
    notes = " ".join(table.query("quantity == 'area_under_curve'")["note"])
    found = [f"In some groups, {reason}." for reason in (ALONE, POOLED) if reason in notes]
    if apart := [title_of(study.conditions[x.own].labels) for x in pairs if x.confounded]:
        why = cautions.confounded(" and ".join(wanted), str(study.design.batch))
        found.insert(0, f"For {listing(apart, 4)} against {title_of(wanted)}: {why}")
    return found


def _sizes_reached(condition: Condition) -> tuple[float, float]:
    """The sizes above the baseline that most of the condition's fits support."""
    ends = [fit.values.living_support for fit in condition.fits if not measures.lacks_a_law(fit)]
    low, high = np.transpose(ends or [(np.inf, 0)])
    return np.quantile(low, 0.75, method="higher"), np.quantile(high, 0.25)


def _law_contrasts(
    study: Study, pairs: list[_Pair], level: float, tests: int
) -> list[tuple[_Pair, dict[str, Any], xr.Dataset | None]]:
    """The model is fitted at each size, and Bonferroni's correction counts the sizes too."""
    reached, sides = np.array(list(map(_sizes_reached, study.conditions))), [x[:2] for x in pairs]
    low, high = reached[sides, 0].max(axis=1), reached[sides, 1].min(axis=1)
    ends = (low[low < high].min(), high.max()) if np.any(low < high) else (1.0, 1.0)
    size = bands.spanning(ends[0], ends[1], _LAW_GRID)
    wells = measured(study.conditions, measures.of_law(size), len(size))
    inside = (size >= reached[:, :1]) & (size <= reached[:, 1:])
    wells.numbers[~inside[wells.table["condition"]]] = np.nan
    shared = inside[sides].all(axis=1)
    counts = shared.sum(axis=1).clip(1)
    each = [study.estimates(wells, LINEAR, column) for column in range(len(size))]
    found = np.stack([_differences(x, pairs, (1 - level) / tests / counts) for x in each], axis=1)
    outcomes: list[tuple[_Pair, dict[str, Any], xr.Dataset | None]] = []
    for pair, numbers, kept in zip(pairs, found, shared, strict=True):
        if not kept.any():
            lost = [at for at in pair[:2] if not reached[at, 1]]
            note = each[0].notes[lost[0]] if lost else "the two share no range of sizes"
            outcomes.append((pair, _row(LAW, numbers[0], note), None))
            continue
        u, (estimate, lower, upper, p_value) = size[kept], numbers[kept].T
        at = np.abs(estimate / np.nan_to_num(upper - lower, nan=1)).argmax()
        where = [_stretches(u, lower > 0, "faster"), _stretches(u, upper < 0, "slower")]
        note = joined(*where, f"given at u = {u[at]:.3g}", _note(each[kept.argmax()], pair))
        law = xr.Dataset(
            {name: ("u", x) for name, x in zip(ENDS, (estimate, lower, upper), strict=True)},
            coords={"u": u, "different": ("u", (lower > 0) | (upper < 0))},
            attrs={"curve": "law_difference", "level": level, "band": "simultaneous"},
        )
        row = np.append(numbers[kept][at, :3], np.minimum(len(u) * p_value[at], 1))
        outcomes.append((pair, _row(LAW, row, note), law))
    return outcomes


def _stretches(size: np.ndarray, marked: np.ndarray, word: str) -> str:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    spans = [" to ".join(f"{x:.3g}" for x in np.unique(size[[a, b - 1]])) for a, b in edges]
    return f"{word} at u = {' and '.join(spans)}" if spans else ""
