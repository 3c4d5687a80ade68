"""The numbers that a fit of profiles reports, and where its two laws are determined."""

import numpy as np

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.draws import median
from binn_ppl.analysis.curves.space import SpatialCurves
from binn_ppl.analysis.quantities.growth import doubling_time
from binn_ppl.analysis.quantities.networks import first_zero
from binn_ppl.analysis.quantities.quantity import NEARLY_ALL, Quantity
from binn_ppl.models.part import required
from binn_ppl.models.space.lag import time_lost

GRID = 60
# D is determined where its SD is under this in the log, and g where under this share of its top.
_VAGUEST_D, _VAGUEST_G = 0.2, 0.1
# The summary takes in every size at which the 95% interval of D is within a factor of two.
_VAGUEST_SUMMARISED = 0.35
_CRAWLING = "below the seeded density, cells that crawl into a gap can raise it"
NO_GRADIENT = "the profiles show too little spreading to determine it"


def _sd(draws: np.ndarray) -> np.ndarray:
    return np.ptp(bands.quantiles(draws, [0.16, 0.84]), axis=0) / 2


def d_is_determined(
    curves: SpatialCurves, size: np.ndarray, seen: tuple[float, float], vaguest: float = _VAGUEST_D
) -> np.ndarray:
    """At each size. Only a gradient shows D, so a flat profile determines none of it."""
    logs = np.log(np.maximum(curves.sampled(curves.seen.diffusivity(size)).draws, 1e-300))
    return (size >= seen[0]) & (size <= seen[1]) & (_sd(logs) < vaguest)


def g_is_determined(
    curves: SpatialCurves, size: np.ndarray, seen: tuple[float, float]
) -> np.ndarray:
    """At each size. A rate that changes nothing within the data's span counts as known to be so."""
    largest = np.abs(curves.sampled(curves.law(np.linspace(*seen, GRID))).estimate).max()
    vaguest = _VAGUEST_G * max(largest, 0.5 / curves.scaling.time_unit)
    errors = _sd(curves.sampled(curves.seen.law(size)).draws)
    return (size >= seen[0]) & (size <= seen[1]) & (errors < vaguest)


def spatial_quantities(curves: SpatialCurves, seen: tuple[float, float]) -> dict[str, Quantity]:
    """All but those of the noise. ``seen`` is the range of the sizes that the profiles have."""
    size = np.linspace(*seen, GRID)
    found = _of_diffusion(curves, size, seen) | _of_growth(curves, size, seen) | _of_delay(curves)
    if curves.space.has_traits is None:
        return found
    strays = (
        curves.scaling.value_out(curves.seen.traits[-2:].sum(axis=0)) / curves.scaling.time_unit
    )
    # Their prior is on the logarithm, so its lower end would claim strays where there are none.
    note = "the mean pace at which they turn up at an empty position; there may be none"
    return found | {"stray_cells": Quantity(strays, note, "upper")}


def _of_diffusion(
    curves: SpatialCurves, size: np.ndarray, seen: tuple[float, float]
) -> dict[str, Quantity]:
    if len(size := size[d_is_determined(curves, size, seen, _VAGUEST_SUMMARISED)]) < 2:
        return dict.fromkeys(["diffusivity", "diffusivity_ratio"], Quantity(None, NO_GRADIENT))
    rows, (low, high) = curves.diffusivity(size), size[[0, -1]]
    where = f"from u = {low:.3g} to {high:.3g}, where it is known to a factor of two"
    return {
        "diffusivity": Quantity(np.exp(np.log(rows).mean(axis=1)), f"its geometric mean {where}"),
        "diffusivity_ratio": Quantity(
            rows[:, -1] / rows[:, 0], f"D at {high:.3g} over D at {low:.3g}"
        ),
    }


def _of_growth(
    curves: SpatialCurves, size: np.ndarray, seen: tuple[float, float]
) -> dict[str, Quantity]:
    names = "max_growth_rate", "doubling_time", "carrying_capacity"
    if not (known := g_is_determined(curves, size, seen)).any():
        return dict.fromkeys(names, Quantity(None, "the growth law is not determined"))
    fastest = curves.fastest(size, known)
    found = dict.fromkeys(names, Quantity(None, "the growth rate is not clearly above zero"))
    found["max_growth_rate"] = Quantity(fastest, f"at sizes from {size[0]:.3g} up; {_CRAWLING}")
    if np.mean(fastest > 0) >= NEARLY_ALL:
        found["doubling_time"] = Quantity(doubling_time(fastest))
        found["carrying_capacity"] = _capacity(curves, size[known])
    return found


def _capacity(curves: SpatialCurves, known: np.ndarray) -> Quantity:
    """Where g first falls to zero, if that is not far beyond the sizes that were seen."""
    size = np.linspace(np.median(known), 1.3 * known[-1], 4 * GRID)
    zero = first_zero(size, curves.law(size))
    if np.isinf([curves.sampled(zero).estimate, median(zero)]).any():
        return Quantity(None, "no plateau in sight")
    if np.isfinite(zero).mean() < NEARLY_ALL:
        note = "it may lie well above the sizes that were seen"
        return Quantity(np.minimum(zero, size[-1]), note, "lower")
    return Quantity(np.minimum(zero, size[-1]))


def _of_delay(curves: SpatialCurves) -> dict[str, Quantity]:
    if not curves.has_delay:
        note = "none found" if curves.settings.lag == "auto" else "taken to be zero"
        return {"lag_time": Quantity(np.zeros(curves.count), note)}
    lost = curves.scaling.time_unit * time_lost(required(curves.inputs.lag), curves.rows["lag"])
    return {"lag_time": Quantity(lost, "the time lost before cells move and divide at full pace")}
