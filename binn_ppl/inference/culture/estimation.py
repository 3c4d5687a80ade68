"""The estimate of a growth curve under the default preset."""

from typing import NamedTuple

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.inference.culture.conditioning import conditioned
from binn_ppl.inference.culture.conflict import conflicts
from binn_ppl.inference.culture.draws import Draws
from binn_ppl.inference.culture.guides import Guided, guided
from binn_ppl.inference.culture.posterior import LOST, Posterior, Survey, posterior_of
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models.preparation import scaled_points
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.preprocessing.screening import with_limits
from binn_ppl.models.settings import Settings

_NO_CONVERGENCE = (
    "No convergence: the search ended far from its best fit, so the intervals cannot be trusted. "
    "Look at the plot, and raise max_steps."
)


class Culture(NamedTuple):
    """Laplace's posterior; any other guide's draws; and its own, given what the user knows."""

    posterior: Posterior
    guided: Guided | None = None
    conditioned: Draws | None = None


def estimate_culture(
    data: GrowthData, settings: Settings, progress: bool | None, survey: Survey | None = None
) -> tuple[Scaling, Estimate]:
    """A ``survey`` that the plate has made of these data is not made again."""
    posterior = posterior_of(data, settings, survey)
    well, middle, scaling = posterior.well, posterior.middle, posterior.well.frame.scaling
    at = well.readings
    points = scaled_points(with_limits(data, settings), scaling, settings)
    points = points._replace(series=well.points.series[at], mask=middle.readings.trust[at] > 0.5)
    lost = middle.decrement > LOST and posterior.nodes.alive.all()
    problems, draws = {"no_convergence": _NO_CONVERGENCE} if lost else {}, None
    if settings.has_knowledge and posterior.nodes.alive.all():
        known = conditioned(posterior, settings)
        problems, draws = problems | conflicts(known, data, settings), known.draws
    found = Estimate(
        points,
        {},
        None,
        {"loss": -posterior.history[None, np.isfinite(posterior.history)]},
        {"leverage": middle.state.leverage[at]},
        problems,
        culture=Culture(posterior, None, draws),
    )
    if settings.guide == "delta" or not posterior.nodes.alive.all():
        return scaling, found
    own, run = guided(posterior, draws, settings, progress)
    both = {"stats": found.stats | run.stats, "problems": found.problems | run.problems}
    return scaling, found._replace(history=run.history, culture=Culture(posterior, own), **both)  # type: ignore[arg-type]
