"""From data to a posterior: survey each well's ridge, sum over the plate, and fit where it lies.

The posterior of the inoculum is cut into strata, and each gets Laplace's approximation.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from binn_ppl.data.growth import GrowthData, Source
from binn_ppl.errors import FitError
from binn_ppl.inference.culture.mode import Mode
from binn_ppl.inference.culture.plate import Belief, Known, beliefs
from binn_ppl.inference.culture.profile import Profile, profile_of
from binn_ppl.inference.culture.survey import LAG_SD, NODES, searched, surveyed
from binn_ppl.models.culture.priors import Node
from binn_ppl.models.culture.terms import INOCULUM, LAG
from binn_ppl.models.culture.well import State, Well, well_of
from binn_ppl.models.settings import Settings

# The shares at which the posterior is cut. The outer strata hold an interval's ends.
STRATA = np.array([0, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 1])
MIDDLE = 4
# A search sets out from the survey's likeliest node within about this of its log inoculum.
_NEAR = 0.3
# A search that is still this many squared SDs from its mode has not found it.
LOST = 1.0
# A stratum's prior has at least this share of its precision, so that it is never improper.
_LEAST_SHARE = 0.2


class Survey(NamedTuple):
    """What a well says by itself: its profile, and the state and the evidence at each node."""

    well: Well
    profile: Profile
    states: State
    log_evidence: np.ndarray


class Posterior(NamedTuple):
    """A node and a mode for each stratum; and the evidence at each pass of the middle one."""

    well: Well
    nodes: Node
    modes: Mode
    history: Any

    @property
    def middle(self) -> Mode:
        return stratum(self.modes, MIDDLE)


def stratum(tree: Any, at: Any) -> Any:
    return jax.tree.map(lambda x: x[at], tree)


def survey_of(data: GrowthData, settings: Settings) -> Survey:
    well = well_of(data, settings)
    found = surveyed(well, settings)
    if not np.isfinite(found.log_evidence[:NODES]).any():
        raise FitError("The fit found no finite likelihood. Check the values, and the noise model.")
    return Survey(well, profile_of(found, well), found.state, found.log_evidence)


def known_of(source: Source, settings: Settings) -> Known:
    absent = settings.baseline == "auto", settings.lag != "learned"
    return Known(source.blank, source.blank_error, *absent)


def strata_of(profile: Profile, belief: Belief) -> np.ndarray:
    """Along (stratum, 7), in the user's units: the means and the SDs of a `Node`, and its last."""
    mass = belief.mass + 1e-300
    edges = np.append(0, np.cumsum(mass)) / mass.sum()
    overlap = np.minimum(edges[1:], STRATA[1:, None]) - np.maximum(edges[:-1], STRATA[:-1, None])
    weights = overlap.clip(0) / np.diff(STRATA)[:, None]

    def normal(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return weights @ first, np.maximum(weights @ second - (weights @ first) ** 2, 1e-300)

    each = [normal(profile.log_inoculum, profile.log_inoculum**2 + profile.width**2 / 4)]
    for (value, error), moments in [(profile.baseline, belief.baseline), (profile.lag, belief.lag)]:
        # The prior that turns the stratum's likelihood into its posterior.
        (seen, doubt), (mean, variance) = (
            normal(value, value**2 + error**2),
            normal(*moments / mass),
        )
        ratio = variance / np.maximum(doubt - variance, _LEAST_SHARE * doubt)
        each.append((mean + (mean - seen) * np.minimum(ratio, 1), doubt * ratio))
    mean, sd = np.transpose([x[0] for x in each]), np.sqrt([x[1] for x in each]).T
    mean[:, LAG] = np.maximum(mean[:, LAG], 0)
    return np.column_stack([mean, sd, np.full(len(mean), belief.idle < 0.5)])


def posterior_of(data: GrowthData, settings: Settings, survey: Survey | None = None) -> Posterior:
    """A well whose data do not say what its plate told it is a plate by itself."""
    survey = survey or survey_of(data, settings)
    well, strata = survey.well, np.array(data.source.strata)
    if not len(strata):
        (belief,), _ = beliefs([survey.profile], [None], known_of(data.source, settings))
        strata = strata_of(survey.profile, belief)
    unit = np.array([1, well.frame.value_unit, well.frame.time_unit])
    mean = strata[:, :3] / unit - [np.log(well.frame.value_unit), 0, 0]
    nodes = Node(mean, strata[:, 3:6] / unit, strata[:, 6].copy(), np.zeros(len(mean)))
    # Far below zero, a lag would stand in for a larger inoculum.
    nodes.sd[:, LAG] = np.minimum(nodes.sd[:, LAG], LAG_SD + mean[:, LAG])
    nodes.sd[:, INOCULUM] *= well.ridge_power**0.5

    distance = survey.states.coefficients[:NODES, INOCULUM] - mean[:, [INOCULUM]]
    nearest = np.argmax(survey.log_evidence[:NODES] - (distance / _NEAR) ** 2, axis=1)
    if not nodes.alive.all():
        # With no cells there is no ridge, and the reading itself tells the background.
        nearest[:], nodes.sd[:, 1] = NODES, 1.0
    starts = [stratum(survey.states, at) for at in nearest]
    fresh = np.zeros(len(starts), bool)
    found, history = searched(starts, nodes, fresh, well, 2 + settings.max_steps // 4, settings)
    # A search that was lost says nothing of its stratum, so the nearest other one stands in.
    every = np.arange(len(starts))
    is_lost = (found.decrement > LOST) * len(every)
    kept = np.argmin(is_lost + np.abs(every - every[:, None]), axis=1)
    return Posterior(well, stratum(nodes, kept), stratum(found, kept), history[kept[MIDDLE]])
