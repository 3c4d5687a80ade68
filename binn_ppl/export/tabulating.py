"""A growth fit's draws, evaluated: its curves on grids and its quantities, which need no model."""

from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from binn_ppl.analysis.curves.draws import NEW, median
from binn_ppl.analysis.fits.culture import FittedCulture
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.compiling import PIECE
from binn_ppl.export.sections import Arrays, named
from binn_ppl.models.culture.terms import LOG_SIZE, OWN_RATE, OWN_SIZE

# The RMS error of a curve's draws, as a share of its height.
_TOLERANCE = 8e-5
FACTS = ("time_of_fastest_growth", "declines", "counts_its_series")


class Table(NamedTuple):
    """Draws of a curve on a ``grid``, by their principal components. The first is their mean."""

    grid: Any
    loadings: Any
    scores: Any

    @classmethod
    def of(cls, grid: np.ndarray, draws: np.ndarray, seen: Any = slice(None)) -> "Table":
        """Its height is that where it was ``seen``."""
        mean = draws.mean(axis=0)
        # A curve that spans decades is also kept true where it is small.
        height = np.abs(median(draws[:PIECE]))
        unit = np.minimum(height[seen].max(), 30 * height + draws.std(axis=0)) * _TOLERANCE + 1e-300
        scaled = (draws - mean) / unit
        amounts, axes = np.linalg.eigh(scaled.T @ scaled / scaled.size)
        axes = axes[:, np.cumsum(amounts) > 1]
        # As whole numbers they compress to a fifth.
        scores = np.insert((scaled @ axes).round(), 0, 1, axis=1)
        loadings = np.column_stack([mean, unit[:, None] * axes])
        return cls(grid, loadings.astype(np.float32), scores.astype(np.float32))

    @property
    def draws(self) -> np.ndarray:
        return self.scores.astype(float) @ self.loadings.T

    def at(self, places: np.ndarray, degree: int) -> np.ndarray:
        """Each draw may have its own ``places``. Beyond the grid the curve is level."""
        spline = make_interp_spline(self.grid, self.loadings, degree)
        loadings = spline(np.atleast_2d(places).clip(self.grid[0], self.grid[-1]))
        return (loadings @ self.scores[:, :, None])[..., 0]


def tabulated(fit: FittedCulture) -> tuple[Arrays, dict[str, Any]]:
    """The arrays, and the details that go with them."""
    curves, values, events = fit.curves, fit.values, list(fit.events())
    low, high = values.living_support
    # Even where the spline is, and even in the logarithm over all that may be faint.
    even = np.arange(2, 150 + 60 * curves.has_replicates) / 100
    size = np.union1d(even, np.geomspace(low / high / 100, 4, 42)) * high
    ends = [*np.quantile(values.fitted, [0, 1]), *values.support]
    level = np.union1d(values.baseline + size[::2], ends)
    starts = [*dict.fromkeys([curves.series, *np.unique(values.start).tolist()])]
    tree = {
        "law": Table.of(np.log(size), curves.law(size), size <= high),
        "sd": Table.of(level, curves.sd(level)),
        "level": {start: _levels(fit, start) for start in starts + [NEW] * curves.has_replicates},
        "series": {start: _of_a_series(fit, start) for start in starts},
        "values": values._asdict() | {"support": np.array(values.support)},
        "sites": curves.rows,
        "amount": {k: event[2] for k, event in enumerate(events)},
    }
    details = {name: getattr(fit, name) for name in FACTS}
    details |= {"varies": curves.varies, "wanders": curves.wanders}
    details["events"] = [(*event[:2], *event[3:]) for event in events]
    for kind, each in {"quantities": fit.quantities, "spreads": fit.spreads()}.items():
        tree[kind] = {name: quantity.rows for name, quantity in each.items()}
        details[kind] = {name: _words(quantity) for name, quantity in each.items()}
    return named({"evaluated": tree}), details


def _words(quantity: Quantity) -> tuple[str, str, bool]:
    return quantity.note, quantity.bound, quantity.has_estimate


def _levels(fit: FittedCulture, start: int) -> dict[str, Any]:
    """The background and the living size at the path's points, in the model's units."""
    points = fit.curves.points_of(fit.curves.series if start == NEW else start)
    just_after = fit.scaling.time_out(points.time + 1e-8 * (points.event >= 0))
    background, living = (Table.of(points.time, x) for x in fit.curves.parts(just_after, start))
    return {"background": background, "living": living, "sd": fit.curves.bridge_sd(start)}


def _of_a_series(fit: FittedCulture, start: int) -> np.ndarray:
    """Its baseline, its three factors, and at its end: U, the living size, and that one's rate."""
    curves, scaling = fit.curves.of(start), fit.scaling
    paths, own = curves.paths(start), curves.effects(start) - curves.effects(fit.curves.series)
    sizes = scaling.value_out(
        [np.exp(paths.states[:, -1, LOG_SIZE].clip(max=30)), paths.living[:, -1]]
    )
    factors = np.exp(own[:, [LOG_SIZE, OWN_RATE, OWN_SIZE]].clip(max=30)).T
    rows = [curves.baseline, *factors, *sizes, paths.rate[:, -1] / scaling.time_unit]
    return np.array(rows, np.float32)
