"""Whether two treatments together leave more or less than the product of what each leaves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from binn_ppl.analysis.comparing import measures
from binn_ppl.analysis.comparing.design import design_of, is_blank, picked_labels, title_of
from binn_ppl.analysis.comparing.study import Study, joined, quantities_of
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.draws import median, quantiles
from binn_ppl.analysis.outputs.tables import labelled
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError, listing
from binn_ppl.reading.headings import names_ph
from binn_ppl.reading.labels import key_of

_DRAWS = 4000


@dataclass(frozen=True)
class Departures:
    """A row for each pair of levels of the two ``labels``, in shares of the untreated quantity."""

    study: Study
    table: pd.DataFrame
    labels: Sequence[str]
    quantity: str
    method: str


def check_interaction(groups: Sequence[Group], labels: Sequence[str], quantity: str) -> None:
    quantities_of(groups, quantity)
    design_of(groups, labels, None, False, False)
    if len(set(labels)) != 2 or quantity in measures.TIMES:
        raise InputError("An interaction is of two different labels, in a rate or a size.")
    for name in labels:
        if len({x.labels[name] for x in groups if not is_blank(x.labels)}) < 2:
            raise InputError(f"An interaction needs two levels or more of {name!r}.")


def interaction(
    study: Study, labels: Sequence[str], quantity: str, reference: Any, level: float
) -> Departures:
    """Bliss's (1939) independence. The intervals hold for all pairs at once."""
    bands.check_level(level)
    everyone, estimates = study.conditions, study.responses(quantity)
    draws = estimates.draws(_DRAWS, np.random.default_rng(0))[0]
    given = {} if reference is None else picked_labels(study.experiment.groups, reference)
    untreated = {x: given.get(x, _untreated(study, x, median(draws))) for x in labels}
    places = {tuple(one.labels.values()): at for at, one in enumerate(everyone)}
    changes = [{}, *({name: x} for name, x in untreated.items()), untreated]
    corners = np.array(
        [
            [places.get(tuple((one.labels | change).values()), -1) for change in changes]
            for one in everyone
            if all(one.labels[name] != x for name, x in untreated.items())
        ]
    )
    if not (kept := np.isin(corners, estimates.known).all(axis=1)).any():
        raise InputError(
            f"No pair of {listing(labels)} has its controls: each treatment alone, and "
            f"{title_of(untreated)}. If other levels are the untreated ones, give reference=."
        )
    both, first, second = (draws[:, x] / draws[:, corners[:, 3]] for x in corners.T[:3])
    departure = np.where(kept, both - first * second, np.nan)
    low, middle, high = quantiles(departure, [0.1, 0.5, 0.9])
    unit = np.where(departure < middle, middle - low, high - middle)
    furthest = np.nanmax(np.abs(departure - middle) / unit, axis=1)
    reach, rows = np.quantile(furthest, level), []
    for k, at in enumerate(corners[:, 0]):
        note = joined(*map(estimates.untested, corners[k])) if kept[k] else "a control is missing"
        below, above = np.where(note, np.nan, [middle[k] - low[k], high[k] - middle[k]])
        score = abs(middle[k]) / (below if middle[k] > 0 else above)
        row = {
            "observed": median(both[:, k]) if kept[k] else np.nan,
            "estimate": middle[k],
            "lower": middle[k] - reach * below,
            "upper": middle[k] + reach * above,
            "different": bool(score > reach),
            "p_value": np.nan if note else (np.sum(furthest >= score) + 1) / (_DRAWS + 1),
            "note": note if at in estimates.known else estimates.notes[at],
        }
        row = {"expected": row["observed"] - middle[k]} | row
        rows.append(labelled(everyone[at].labels, row))
    method = (
        f"Departures from Bliss independence are shares of the value at {title_of(untreated)}. "
        f"Their {100 * level:g}% intervals hold for all pairs at once, and are from "
        f"{study.design.words}."
    )
    return Departures(study, pd.DataFrame(rows), labels, quantity, method)


def _untreated(study: Study, name: str, values: np.ndarray) -> Any:
    """The level 0, or the most neutral pH, or else the level with the highest values."""
    means = pd.Series(values).groupby([one.labels[name] for one in study.conditions]).mean()
    if names_ph(name) and means.index.dtype.kind in "if":
        return min(means.index.tolist(), key=lambda x: abs(x - 7))
    return next((x for x in means.index.tolist() if key_of(x) == 0), means.fillna(-np.inf).idxmax())
