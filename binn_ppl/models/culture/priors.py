"""The priors of one culture. Each optional term has an SD that the data can take to nothing."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from binn_ppl.models.culture import terms
from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.points import TYPICAL, Points
from binn_ppl.models.noise.distributions import (
    CensoredNormal,
    LogNormal,
    Normal,
    implies_no_background,
)
from binn_ppl.models.settings import Settings

# The median of each learned SD, the SD of its logarithm, and whether it is a share of the medium's
# reading. Rates are per e-folding time.
SPREADS = {
    "parabola": (0.3, 1.5, False),
    "gompertz": (0.04, 1.6, False),
    "spline": (1.0, 1.3, False),
    "decline": (0.001, 2.0, False),
    "drift": (0.005, 1.5, True),
    "settling": (0.005, 1.5, True),
    "fog": (0.0002, 2.0, True),
    "process": (0.01, 2.0, False),
    "wander": (0.0005, 1.5, True),
    "start": (0.1, 1.3, False),
    "background": (0.01, 1.5, True),
    "rate": (0.03, 1.5, False),
    "size": (0.03, 1.5, False),
}
POSITION = {name: k for k, name in enumerate(SPREADS)}
# What has none of those SDs takes this further position, which holds 1.
FIXED = len(SPREADS)
# How replicates differ, in the order of a path's columns.
OWN = ("start", "background", "rate", "size")
# A term that is asked for has this many times the median.
_ASKED_FOR = 30.0
# The degrees of freedom of Student's t: for the splines' bends, and for the steps of the path.
_OF_BENDS, _OF_STEPS, NORMAL = 2.0, 4.0, 1e6
# A law that goes on rising as sizes halve may do so unseen: by this many of Gompertz's SD.
_FAINT = 2.0
LINE_SD, _SHARPNESS = 2.0, (0.25, 0.5)
# The odds that a dead cell is still read are about this share of the medium's reading. Without such
# debris, the floor after a lysis would pass for background.
_DEBRIS = 0.4
# The odds that a step is a jump, which has far heavier tails. A size seldom jumps upwards.
JUMP_DEGREES, JUMP_ODDS, UPWARDS = 0.3, 2e-4, 1e-3
# The SD of what an event does, if its amount is not given.
_UNKNOWN_EVENT = np.array([5.0, 0.5])
# This share of readings, such as a bubble's, says nothing of the level.
_OUTLIERS, _LIGHT_TAILS = 0.003, (Normal, CensoredNormal, LogNormal)


class Effects(NamedTuple):
    """Independent effects. Each is Student's t, with ``scale`` times the SD at ``spread``."""

    mean: Any
    scale: Any
    spread: Any
    degrees: Any

    def sd(self, spreads: Any, weights: Any) -> Any:
        """Given the log SDs, and the weights that make a Normal Student's."""
        return self.scale * jnp.exp(jnp.append(spreads, 0))[self.spread] / jnp.sqrt(weights)


class Pin(NamedTuple):
    """For a profile: which quantity is held, and at what value in the user's units.

    ``level`` is where the law is read, and ``weights`` make it of the noise's parameters.
    """

    index: Any
    value: Any
    level: Any
    weights: Any


class Priors(NamedTuple):
    """Of the coefficients; of the path's steps, along (point, column); and of the log SDs.

    Then come the share of outliers, 1 if the noise law may have a shift, and 1 if a step
    may be a jump.
    """

    coefficients: Effects
    steps: Effects
    spread_mean: Any
    spread_sd: Any
    outliers: Any
    shifts: Any
    jumps: Any
    pin: Pin | None = None


class Node(NamedTuple):
    """A Normal prior on the log inoculum, the baseline and the lag; and 0 if there are no cells.

    The lag's prior is one-sided. Its SD grows by ``stretch`` times any lag above zero; or with no
    stretch, it shrinks below zero.
    """

    mean: Any
    sd: Any
    alive: Any
    stretch: Any


def given_baseline(settings: Settings) -> float | None:
    """In the user's units, or None if it is learned."""
    if not isinstance(settings.baseline, str):
        return settings.baseline
    none = settings.baseline == "auto" and implies_no_background(settings.distribution)
    return 0.0 if none else None


def terms_of(settings: Settings, lone: bool) -> dict[str, bool]:
    """Whether each of `SPREADS` is in the model. A ``lone`` series has no replicates."""
    wanders = settings.process_noise != "none" and not settings.plain
    medium = not (settings.plain or implies_no_background(settings.distribution))
    asked = settings.process_noise == "learned"
    return dict.fromkeys(SPREADS, True) | {
        "decline": settings.decline != "none",
        "drift": medium and settings.baseline != 0,
        "settling": medium and settings.baseline != 0,
        "fog": medium and settings.baseline != 0,
        "process": wanders and (lone or asked or "drift" in settings.effects),
        "wander": wanders and medium and (lone or "drift" in settings.effects),
        "start": "start" in settings.effects or settings.start == "per_series",
        "background": bool(settings.effects) and given_baseline(settings) is None,
        "rate": "rate" in settings.effects,
        "size": "size" in settings.effects,
    }


def priors_of(points: Points, frame: Frame, settings: Settings, lone: bool, jumps: bool) -> Priors:
    """A `Node` adds those of the ridge."""
    median, sd, of_medium = map(np.array, zip(*SPREADS.values(), strict=True))
    median *= np.where(of_medium, frame.medium, 1)
    asked = {
        "decline": settings.decline,
        "process": settings.process_noise,
        "start": settings.start,
    }
    median[[POSITION[k] for k, x in asked.items() if x in ("learned", "per_series")]] *= _ASKED_FOR
    on = np.array([*terms_of(settings, lone).values(), True])
    both = _coefficients(frame, settings), _steps(points)
    coefficients, steps = (x._replace(scale=x.scale * on[x.spread]) for x in both)
    return Priors(
        coefficients,
        steps,
        np.log(median),
        sd,
        np.float64(
            _OUTLIERS * (not settings.plain and isinstance(settings.distribution, _LIGHT_TAILS))
        ),
        np.float64(settings.learns_shift),
        np.float64(jumps),
    )


def _coefficients(frame: Frame, settings: Settings) -> Effects:
    mean, scale = np.zeros(terms.COEFFICIENTS), np.ones(terms.COEFFICIENTS)
    spread, degrees = np.full(terms.COEFFICIENTS, FIXED), np.full(terms.COEFFICIENTS, NORMAL)
    if (baseline := given_baseline(settings)) is not None:
        mean[terms.BASELINE], scale[terms.BASELINE] = baseline / frame.value_unit, 0
    mean[terms.SHARPNESS], scale[terms.SHARPNESS] = _SHARPNESS
    scale[terms.LAG] = settings.lag != "none" and not settings.plain
    scale[terms.LAW] = LINE_SD, LINE_SD, 1, 1, _FAINT, *terms.LAW_KNOTS**1.5
    spread[terms.LAW][2:5] = POSITION["parabola"], *[POSITION["gompertz"]] * 2
    spread[terms.LAW][5:], degrees[terms.LAW][5:] = POSITION["spline"], _OF_BENDS
    spread[terms.DECLINE], degrees[terms.DECLINE] = POSITION["decline"], _OF_BENDS
    mean[terms.DEBRIS], spread[terms.DEBRIS] = np.log(_DEBRIS * frame.medium), FIXED
    scale[terms.DEBRIS], degrees[terms.DEBRIS] = settings.decline != "none", _OF_BENDS
    spread[terms.DRIFT] = (
        POSITION["drift"],
        *[POSITION["settling"]] * 2,
        *[POSITION["fog"]] * len(terms.FOG_PEAKS),
    )
    degrees[terms.DRIFT] = degrees[terms.SHARPNESS] = _OF_BENDS
    # Only a reading that falls by more than a medium settles can show a kill.
    fall = np.log((abs(frame.first) + frame.medium) / (2 * frame.medium + frame.scatter))
    scale[terms.KILL] = (settings.decline != "none") * max(fall, 0) / (frame.trough + 0.1)
    degrees[terms.KILL] = _OF_BENDS
    return Effects(mean, scale, spread, degrees)


def _steps(points: Points) -> Effects:
    replicates = bool(np.any(points.series == TYPICAL))
    first, shape = points.first[:, None], (len(points.time), len(OWN))
    scale, mean, event = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
    mean[:, terms.WANDER], event[:, :2] = points.shift, points.unknown
    scale[:, :2] = np.sqrt(points.step)[:, None] + points.unknown * _UNKNOWN_EVENT
    later = [POSITION["process"], POSITION["wander"], FIXED, FIXED]
    # The series' effects sum to zero. The typical one lies off their mean by its standard error.
    typical = first / np.sqrt(points.starts.sum())
    effects = Effects(
        mean,
        np.where((points.series == TYPICAL)[:, None], typical, np.where(first, replicates, scale)),
        np.where(event, FIXED, np.where(first, [POSITION[name] for name in OWN], later)),
        np.where(first | event, NORMAL, _OF_STEPS),
    )
    return Effects(*(x[:, : len(OWN) if replicates else terms.OWN_RATE] for x in effects))
