"""The baseline b: the part of a reading that does not grow, such as the medium's background."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import lsq_linear, nnls

from binn_ppl.models.inputs import Background, Floats, Inputs
from binn_ppl.models.noise.scales import PowerLaw
from binn_ppl.models.part import Part, Priors, standard_normal
from binn_ppl.models.preprocessing.onset import Onset, lowest_level
from binn_ppl.models.preprocessing.phases import COUNTS, Phases
from binn_ppl.models.settings import Settings

# The prior SD of the log of the noise's shift.
SHIFT_SPREAD = 1.5
# The shift's prior median is ten times the noise at the lowest level, up to this share of the
# range.
_TYPICAL_SHIFT = 0.02
# The prior SD of the log of the gap, about the best gap under a simple law. A wider prior lets a
# rough law draw the baseline far down, since g is smaller and so smoother there.
_GAP_SPREAD = 0.5
# The living part starts at no more than about this share of the range.
_LARGEST_START = 0.3


class Offsets(NamedTuple):
    """What is added to the living size to give the level, and the level that the noise follows."""

    baseline: Floats | float = 0.0
    noise_shift: Floats | float = 0.0


class Baseline(Part):
    """b lies a log-normal gap below the lowest readings, in which its posterior is near Normal.

    The noise follows u - b + c, with a learned shift c. So it stays above zero at the baseline,
    and may follow the living part (c = 0), the whole reading (c = b), or anything between.
    """

    def priors(self, inputs: Inputs) -> Priors:
        if inputs.background is None:
            return {}
        return {"baseline_gap": standard_normal(), "noise_shift": standard_normal()}

    def sample(self, inputs: Inputs) -> Offsets:
        if (prior := inputs.background) is None:
            return Offsets()
        sites = self.sites(inputs)
        baseline = prior.top - prior.gap * jnp.exp(prior.spread * sites["baseline_gap"])
        if not learns_shift(self.settings):
            return Offsets(baseline, jnp.abs(baseline))
        return Offsets(baseline, prior.shift * jnp.exp(SHIFT_SPREAD * sites["noise_shift"]))


def learns_shift(settings: Settings) -> bool:
    """Only the default noise law does. One that was chosen follows u - b + |b|, as it stands."""
    return type(settings.noise) is PowerLaw


def baseline_at(prior: Background | None, site: Floats | float = 0.0) -> float:
    """The baseline at this value of its site; by default, the one from which a fit sets out."""
    return 0.0 if prior is None else float(prior.top - prior.gap * np.exp(prior.spread * site))


def background_within(ends: np.ndarray, phases: Phases) -> Background:
    """A baseline with this median between these ends of 95%."""
    down, up = np.diff(ends)
    skew = max(down / up, 1.05)
    gap, spread = max(down, up) / (skew - 1), np.log(skew) / 1.96
    return Background(*np.array([ends[1] + gap, gap, spread, _shift(phases), 0.0]))


def background_near(level: float, sd: float, phases: Phases) -> Background:
    """A baseline that is known to within ``sd``, or exactly."""
    # Far enough below its top, a log-normal gap is Normal.
    gap = 50 * sd
    shift = _shift(phases)
    return Background(*np.array([level + gap, gap, sd / gap if sd else 0.0, shift, 0.0]))


def unknown_background(phases: Phases, counts: bool, onset: Onset | None) -> Background:
    """A baseline anywhere below the readings. That of ``counts`` is hardly below zero."""
    rise = slice(phases.trough, phases.peak + 1) if phases.rises else slice(None, None, -1)
    time, level, noise = phases.time[rise], phases.level[rise], phases.noise[rise]
    lowest, blur = lowest_level(level, noise)
    # A culture that collapses shows how low the baseline must be.
    lowest = min(lowest, float(median_filter(phases.level, size=5, mode="nearest").min()) + blur)
    top = lowest + 2 * blur
    counts |= 0 < top < COUNTS * level.max()
    largest = top if counts else _LARGEST_START * np.ptp(level)
    ends = np.log([blur, max(largest, 3 * blur)])
    gaps = np.exp(np.linspace(ends[0] + np.log(1.5), ends[1], 24))
    scores = [_misfit(time, level - top + gap, noise) for gap in gaps]
    gap = gaps[np.argmin(scores)]
    if onset is not None:
        # A law far from both misleads that guess, but not the onset.
        gap = max(np.clip(gap, *(top - onset.level + onset.inocula_without_lag)), gaps[0])
    return Background(*np.array([top, gap, _GAP_SPREAD, _shift(phases), max(np.ptp(ends), 3.0)]))


def _shift(phases: Phases) -> float:
    return float(
        min(10 * phases.noise[phases.level.argmin()], _TYPICAL_SHIFT * np.ptp(phases.level))
    )


def _misfit(time: np.ndarray, living: np.ndarray, noise: np.ndarray) -> float:
    """How badly a law with a logistic and a Gompertz term fits these sizes.

    Such a law makes log u a straight line in t and in the integrals of u and log u.
    """
    seen = np.maximum(living, noise[0] / 2)
    design = np.column_stack([np.ones(len(time)), time, seen, np.log(seen)])
    areas = (design[1:, 2:] + design[:-1, 2:]) * (time[1:] - time[:-1])[:, None] / 2
    design[0, 2:], design[1:, 2:] = 0, areas.cumsum(axis=0)
    # Only the early rise bears on the baseline, and no simple law fits all the rest exactly.
    scale = noise + 0.03 * seen + 0.3 * seen**2 / seen.max()
    weight = seen / scale
    # The signs keep g from rising with size, which would stand in for a baseline.
    signed = np.column_stack([design[:, :2], -design])
    problem = signed * weight[:, None], np.log(seen) * weight
    try:
        line = nnls(*problem, maxiter=200)[0]
    except RuntimeError:
        # That solver can go round in circles on columns that are each other's negatives.
        line = lsq_linear(*problem, bounds=(0, np.inf)).x
    fitted = np.exp(np.minimum(signed @ line, 50))
    return float(np.sum(((living - fitted) / (noise + 0.03 * (seen - seen.min()))) ** 2))
