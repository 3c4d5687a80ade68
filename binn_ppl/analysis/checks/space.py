"""Why a fit of profiles should not be trusted."""

import numpy as np
from scipy.special import chdtrc

from binn_ppl.analysis.checks.residuals import RARE, excess_scatter, has_outliers
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.predictive import exact_points
from binn_ppl.analysis.curves.space import SpatialCurves
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.data.growth import GrowthData
from binn_ppl.reading.headings import names_series

# In the log. A smaller difference of the laws is within what replicates show.
_SLIGHT = 0.15


def run_checks(
    data: GrowthData, curves: SpatialCurves, values: FittedValues, diffusivity: Quantity
) -> dict[str, str]:
    """A sentence for each, by its code."""
    flags = dict(data.source.warnings) | curves.estimate.problems
    if diffusivity.rows is None:
        flags["diffusivity_undetermined"] = (
            "The diffusivity is not determined at any size, so its curve leans on the prior. "
            "It takes a gradient that is seen to change, such as the edge of a scratch."
        )
    if curves.settings.solved:
        flags |= _laws_differ(data, curves) | excess_scatter(data, curves, values)
    if values.sd is not None and has_outliers(data, curves, values, exact_points(curves)):
        flags["outliers"] = (
            "Some points lie far outside the noise of the others, and distort the fit. Check them "
            "in residuals(), or use distribution='student_t'."
        )
    return flags


def _kinds(data: GrowthData) -> tuple[str, np.ndarray]:
    """The label that sorts the series into kinds, such as seeding densities; and each one's."""
    first, names = np.unique(data.series_index, return_index=True)[1], data.series_names
    known = [data.source.labels.get(str(name), {}) for name in names]
    columns = {name: labels[first] for name, labels in data.groups.items()}
    columns |= {k: np.array([own.get(k) for own in known]) for k in known[0] if not names_series(k)}
    telling = ((name, x) for name, x in columns.items() if len(set(x)) > 1)
    return next(telling, ("series", np.array(names)))


def _laws_differ(data: GrowthData, curves: SpatialCurves) -> dict[str, str]:
    """A score test of a factor on g and one on D, for each kind of series against the rest."""
    (label, kinds), stats, found = _kinds(data), curves.estimate.stats, []
    levels = list(dict.fromkeys(kinds.tolist()))
    for level in levels * (len(levels) > 1):
        score, information, followed = (
            stats[f"law_{name}"][kinds == level].sum(axis=0)
            for name in ("scores", "information", "followed")
        )
        variance = np.maximum(np.diag(information) - np.sum(followed**2, axis=1), 1e-12)
        for law, pull, own in zip(("grows", "spreads"), score, variance, strict=True):
            if chdtrc(1, pull**2 / own) < RARE / len(levels) and abs(pull / own) > _SLIGHT:
                found.append((pull**2 / own, f"{level} {law} {'faster' if pull > 0 else 'slower'}"))
    if not found:
        return {}
    clearest = "; ".join(text for _, text in sorted(found, reverse=True)[:3])
    return {
        "series_differ": f"The data deny that all series share the laws: by {label}, {clearest} "
        f"than the rest. The laws are an average. Fit each {label} alone, with where= or select."
    }
