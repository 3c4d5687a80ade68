"""Which way time runs through a block of numbers. A growth curve is smooth in time."""

import numpy as np

from binn_ppl.reading.spelling import Cell, Kind, kind_of, text_of

# A `smoothness` above the first is a curve's, and one below the second is not.
CURVE, NO_CURVE = 0.7, 0.45
FEWEST_TIMES = 3
# So many rows are enough to judge by.
_MOST_ROWS = 2000


def as_numbers(rows: list[list[Cell]]) -> np.ndarray:
    """Rows of one width as a matrix, with NaN for all but plain numbers."""

    def number(cell: Cell) -> float:
        try:
            return (
                float(text_of(cell).replace(",", ".")) if kind_of(cell) is Kind.NUMBER else np.nan
            )
        except ValueError:
            return np.nan

    found = np.array([list(map(number, row[:_MOST_ROWS])) for row in rows[:_MOST_ROWS]], float)
    return np.where(np.abs(found) < 1e100, found, np.nan)


def _mean(values: np.ndarray) -> float:
    return float(np.nansum(values) / max(np.isfinite(values).sum(), 1))


def _surprises(values: np.ndarray) -> np.ndarray:
    """The square of how far each row is from the line between its neighbours."""
    return (values[1:-1] - (values[:-2] + values[2:]) / 2) ** 2


def smoothness(values: np.ndarray) -> float:
    """Down the rows: near 1 for curves, and near 0 for numbers in no order."""
    counts = np.isfinite(values).sum(axis=0)
    squares = np.nansum((values - np.nansum(values, axis=0) / np.maximum(counts, 1)) ** 2)
    if len(values) < FEWEST_TIMES or squares == 0:
        return 0.0
    return float(1 - _mean(_surprises(values)) / (1.5 * squares / np.maximum(counts - 1, 0).sum()))


def direction(values: np.ndarray) -> str | None:
    """The layout, "wide" or "rows", if the numbers are curves in only one of the two."""
    down, across = smoothness(values), smoothness(values.T)
    if max(down, across) > CURVE and min(down, across) < NO_CURVE:
        return "wide" if down > across else "rows"
    # Three or four series may fall in line by chance, and many readings cannot.
    longer, count = ("wide", len(values)) if down > across else ("rows", values.shape[1])
    few = min(values.shape) <= 4 and count >= 3 * min(values.shape)
    return longer if few and max(down, across) > 0.95 else None


def are_grids(values: np.ndarray, height: int) -> bool:
    """Whether each ``height`` rows are one reading of a plate, and not so many times.

    Then a row is more like the same row of the next grid than like the next row; or if the wells
    are alike, the numbers climb in stairs.
    """
    if len(values) < FEWEST_TIMES * height:
        return False
    grids = values[: len(values) // height * height].reshape(-1, height, values.shape[1])
    if smoothness(grids.reshape(len(grids), -1)) < NO_CURVE:
        return False
    steps = np.diff(grids, axis=1) ** 2
    between = _mean((grids[1:, 0] - grids[:-1, -1]) ** 2)
    unlike = _mean(_surprises(values)) > 2 * _mean(_surprises(grids))
    return bool(unlike or between > 4 * max(_mean(steps[:, k]) for k in range(height - 1)))


def is_clock(values: np.ndarray) -> bool:
    """Whether these rise as times do: mostly by one step, or from zero by round ones."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(values) < FEWEST_TIMES or steps.min() <= 0:
        return False
    off = np.abs(steps / np.median(steps) - 1)
    from_zero = (
        values[0] == 0 and len(values) > 3 and (off.max() < 0.2 or not (values % 0.25).any())
    )
    return bool(off.max() < 0.01 or from_zero or np.sum(off < 0.01) > max(5, 0.8 * len(off)))


def is_counter(values: np.ndarray) -> bool:
    """Whether they count from 1, which could number readings or series."""
    return np.array_equal(values, np.arange(1, len(values) + 1))
