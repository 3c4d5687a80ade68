"""Columns that sum up their neighbours, under headings that do not say so."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from binn_ppl.data.wells import well_position

# So many times are enough to judge by, and few sets of replicates are larger.
_FEWEST_TIMES, _MOST_TIMES, _MOST_REPLICATES = 4, 40, 12
# Replicates must differ by this many roundings, or any of them would pass for their mean.
_APART = 4
# In columns: how far a mean may stand from the replicates whose name it has.
_FURTHEST = 100
_REPLICATE = re.compile(r"[\W_]*((r|rep|replicate)[\W_]*)?(\d+|[a-z])\)?", re.IGNORECASE)
_LAST_WORD = re.compile(r"[\W_]+[^\W\d_]+\)?$")


def statistics_among(names: Sequence[str], values: np.ndarray) -> list[int]:
    """Which rows of ``values`` are the mean, the SD or the SEM of others, to their last digit."""
    values = values[:, :: -(-values.shape[1] // _MOST_TIMES)]
    suspects = [k for k, name in enumerate(names) if not well_position(name)]
    if len(names) < 3 or not suspects:
        return []
    roundings, found = np.array([_rounding(row) for row in values]), list[int]()
    averaged: list[list[int]] = []

    def matches(k: int, members: list[int], statistic: Callable) -> bool:
        rounding = roundings[k] + roundings[members].min(initial=1)
        return _sums_up(values[k], values[members], statistic, rounding)

    for k in suspects:
        if members := next((x for x in _companions(k, names, found) if matches(k, x, _mean)), None):
            found.append(k)
            averaged.append(members)
        # A spread is of the replicates of a mean, or of those that share its name.
        elif any(
            matches(k, members, spread)
            for members in (*averaged[-_MOST_REPLICATES:], *_namesakes(k, names))
            for spread in (_sd, _sem)
        ):
            found.append(k)
    return found


def _mean(members: np.ndarray) -> np.ndarray:
    return members.mean(axis=0)


def _sd(members: np.ndarray) -> np.ndarray:
    return members.std(axis=0, ddof=1)


def _sem(members: np.ndarray) -> np.ndarray:
    return _sd(members) / np.sqrt(len(members))


def _namesakes(k: int, names: Sequence[str]) -> Iterator[list[int]]:
    """As wt-1 and wt-2 are to "wt", or to "wt mean"."""
    near = range(max(k - _FURTHEST, 0), min(k + _FURTHEST, len(names)))
    for stem in {names[k], _LAST_WORD.sub("", names[k])}:
        alike = (j for j in near if j != k and names[j].startswith(stem))
        yield [j for j in alike if _REPLICATE.fullmatch(names[j].removeprefix(stem))]


def _companions(k: int, names: Sequence[str], taken: list[int]) -> Iterator[list[int]]:
    """Its namesakes, and each run of columns on either side of it."""
    yield from _namesakes(k, names)
    before = [j for j in range(max(k - _MOST_REPLICATES, 0), k) if j not in taken]
    after = list(range(k + 1, min(k + 1 + _MOST_REPLICATES, len(names))))
    for count in range(2, max(len(before), len(after)) + 1):
        yield from (before[-count:], after[:count])


def _rounding(values: np.ndarray) -> float:
    """The last decimal place that the values use."""
    values = values[np.isfinite(values)]
    places = (10.0**-k for k in range(9))
    return next((x for x in places if np.allclose(values / x, np.round(values / x), 0, 1e-4)), 1e-9)


def _sums_up(
    candidate: np.ndarray, members: np.ndarray, statistic: Callable, rounding: float
) -> bool:
    whole = np.isfinite(candidate) & np.isfinite(members).all(axis=0)
    if len(members) < 2 or whole.sum() < _FEWEST_TIMES:
        return False
    candidate, members = candidate[whole], members[:, whole]
    is_equal = (np.abs(statistic(members) - candidate) <= rounding).all()
    return bool(is_equal and np.median(_sd(members)) > _APART * rounding)
