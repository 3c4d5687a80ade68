"""Why a fit of profiles should not be trusted."""

from binn_ppl.analysis.checks.growth import SENTENCES
from binn_ppl.analysis.checks.residuals import excess_scatter, has_outliers
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.predictive import exact_points
from binn_ppl.analysis.curves.space import SpatialCurves
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.data.growth import GrowthData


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
        flags |= excess_scatter(data, curves, values)
    if values.sd is not None and has_outliers(data, curves, values, exact_points(curves)):
        flags["outliers"] = SENTENCES["outliers"]
    return flags
