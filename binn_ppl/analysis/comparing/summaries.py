"""Each condition's mean quantities and mean curves."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from binn_ppl.analysis.comparing import measures
from binn_ppl.analysis.comparing.expression import expressed
from binn_ppl.analysis.comparing.means import LOG, Estimates, measured
from binn_ppl.analysis.comparing.study import Study, joined
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.outputs.tables import ENDS, SUFFIXES, labelled
from binn_ppl.errors import InputError

_GRID = 48


def estimates_of(study: Study, name: str) -> Estimates:
    """Geometric means, unless the quantity may be near zero. Levels include the baseline."""

    def work() -> Estimates:
        wells = study.wells(name, study.span, living=False)
        positive = name in measures.COMPARED and name != "lag_time"
        return study.estimates(wells, LOG if positive and not np.any(wells.numbers <= 0) else None)

    return study.remembered(("means", name), work)


def intervals_of(study: Study, name: str, level: float = 0.95) -> np.ndarray:
    ends = estimates_of(study, name).intervals(level)
    return ends.clip(0) if name in ("lag_time", "max_decline_rate") else ends


def summary(study: Study, names: Sequence[str], level: float) -> pd.DataFrame:
    """A row for each condition: ``n`` replicates in so many ``series``, the quantities, a note."""
    bands.check_level(level)
    rows, ends = [], {name: intervals_of(study, name, level) for name in names}
    first = estimates_of(study, names[0])
    over = study.span.note(study.experiment.source.time_unit) if study.span else ""
    for at, one in enumerate(study.conditions):
        row = {"n": len(set(one.places)) if study.design.unit else one.series, "series": one.series}
        for name in names:
            row |= {name + x: end for x, end in zip(SUFFIXES.values(), ends[name][at], strict=True)}
        lone = at in first.known and first.untested(at)
        note = joined(first.notes[at], "the intervals count no replicates" * bool(lone), over)
        rows.append(labelled(one.labels, row | {"note": note}))
    table = pd.DataFrame(rows)
    table.attrs = {"level": level, "method": study.design.words}
    return table


def replicates_of(study: Study, name: str) -> pd.Series:
    """Each replicate's value, by the position of its condition."""
    values = estimates_of(study, name).replicates()
    for at, one in enumerate(study.conditions):
        if len(one.fits) == 1 < one.series and one.fits[0].counts_its_series and at in values:
            (fit,), of = one.fits, partial(measures.of_quantity, name, study.span, False)
            each = (of(series)(fit) for series in fit.data.series_names)
            own = [np.median(np.asarray(x.rows)) for x in each if not isinstance(x, str)]
            values = pd.concat([values.drop(at), pd.Series(own, [at] * len(own), float)])
    return values


def mean_curves(study: Study, curve: Callable, level: float) -> pd.DataFrame:
    """For each ``condition`` and time ``t``, the mean of its fits' ``curve``, and its interval.

    A condition's curve ends where half of its fits do.
    """
    bands.check_level(level)
    spans = np.array([fit.span(0) for one in study.conditions for fit in one.fits]).reshape(-1, 2)
    if not len(spans):
        raise InputError("No group has a fit, so there are no curves. The summary says why.")
    time = np.linspace(spans.min(), spans.max(), _GRID)
    wells = measured(study.conditions, lambda fit: curve(fit, time=time), _GRID)
    condition = wells.table["condition"].to_numpy()
    ends = pd.DataFrame(spans).groupby(condition).transform("median").to_numpy()
    slack = (time[1] - time[0]) / 2
    wells.numbers[(time < ends[:, :1] - slack) | (time > ends[:, 1:] + slack)] = np.nan
    found = np.array([study.estimates(wells, None, k).intervals(level) for k in range(_GRID)])
    index = pd.MultiIndex.from_product([time, range(found.shape[1])], names=["t", "condition"])
    return (
        pd.DataFrame(found.reshape(-1, 3), index, ENDS).sort_index(level=1).dropna().reset_index()
    )


def expression_curve(study: Study, name: str, level: float = 0.95) -> pd.DataFrame:
    channel, kind = expressed(study.experiment.groups)[name]
    curve = partial(study.reporter(channel).measure, kind=kind)
    return study.remembered((name, level), lambda: mean_curves(study, curve, level))


def expression_curves(study: Study, level: float) -> pd.DataFrame:
    """Of every reporter and condition, after its labels."""
    rows = [
        labelled(study.conditions[row.pop("condition")].labels, {"quantity": name} | row)  # type: ignore[operator]
        for name in expressed(study.experiment.groups)
        for row in expression_curve(study, name, level).to_dict("records")
    ]
    return pd.DataFrame(rows)
