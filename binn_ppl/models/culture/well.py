"""The data of one fit as the model sees them, and the state of all its unknowns."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData
from binn_ppl.models.culture.frame import Frame, frame_of
from binn_ppl.models.culture.points import Points, points_of
from binn_ppl.models.culture.priors import Node, Priors, priors_of
from binn_ppl.models.culture.terms import BASELINE, LAG, LOG_SIZE, OWN_SIZE, SHARPNESS
from binn_ppl.models.preprocessing.screening import with_limits
from binn_ppl.models.preprocessing.validation import check_fittable
from binn_ppl.models.settings import Settings

# The SD of an effect that is switched off.
_NOTHING = 1e-15
# In e-folding times. A lag further below zero would stand in for a law that starts fast.
_BARELY_NEGATIVE = 0.02


class Well(NamedTuple):
    """One series, or replicates that share a law. The points are padded."""

    points: Points
    frame: Frame
    priors: Priors

    @property
    def readings(self) -> np.ndarray:
        """The point of each reading, in the data's order."""
        read = np.flatnonzero(self.points.row >= 0)
        return read[np.argsort(self.points.row[read])]

    @property
    def ridge_power(self) -> float:
        """Replicates miss the model alike, so along the ridge they count as one."""
        free = self.priors.coefficients.scale[BASELINE] > 0
        return 1 / (self.points.series.max() + 1) if free else 1.0


class State(NamedTuple):
    """Values of all the unknowns.

    Attributes
    ----------
    spreads, noise
        The logarithms of the learned SDs, and the parameters of the readings' noise.
    coefficient_weights, step_weights
        The factors on their precisions that make those effects Student's.
    leverage
        The share of each reading's noise that the fit follows.
    determined, rates_determined
        The share of each step in size that the data determine; and that sum for all the rates.
    damped
        How much of Laplace's volume a steeper law takes away at each step.
    """

    coefficients: Any
    path: Any
    spreads: Any
    noise: Any
    coefficient_weights: Any
    step_weights: Any
    leverage: Any
    determined: Any
    damped: Any
    rates_determined: Any


def coefficient_prior(state: State, node: Node, priors: Priors) -> tuple[Any, Any]:
    """The mean and the SD of each. The node has no say in one that is given."""
    own = priors.coefficients
    free = own.scale[:SHARPNESS] > 0
    mean = jnp.append(jnp.where(free, node.mean, own.mean[:SHARPNESS]), own.mean[SHARPNESS:])
    above, below = (jnp.maximum(way * state.coefficients[LAG], 0) for way in (1, -1))
    narrower = jnp.sqrt(1 + (node.stretch == 0) * below / _BARELY_NEGATIVE)
    ridge = jnp.asarray(node.sd).at[LAG].set((node.sd[LAG] + node.stretch * above) / narrower)
    sd = own.sd(state.spreads, state.coefficient_weights).at[:SHARPNESS].set(free * ridge)
    return mean, jnp.maximum(sd, _NOTHING)


def edge_of(state: State, points: Points, numbers: Any = jnp) -> Any:
    """The highest level at which the readings tell the law."""
    log_size = state.path[:, LOG_SIZE] - state.path[:, OWN_SIZE:].sum(axis=1)
    highest = numbers.where(points.row >= 0, log_size, -np.inf).max()
    return state.coefficients[BASELINE] + numbers.exp(highest)


def paths_of(data: GrowthData, settings: Settings) -> np.ndarray:
    """Which culture each reading is of. Series that cannot be told apart are one."""
    series = np.unique(data.series, return_inverse=True)[1]
    lengths = np.bincount(series)
    told = np.sum(lengths > 1) > 1 and lengths.mean() >= 2
    told &= len(lengths) <= limits.SERIES_THAT_VARY
    differ = bool(settings.effects) or settings.process_noise == "learned"
    own_events = data.events is not None and len(data.events) > 0
    return series * ((differ and told) or own_events or settings.start == "per_series")


def well_of(data: GrowthData, settings: Settings) -> Well:
    """Refuses data that cannot be fitted."""
    check_fittable(data, settings)
    data, path, known = with_limits(data, settings), paths_of(data, settings), settings.known_start
    first_time = min(data.time.min(), known[0] if known else np.inf)
    frame = frame_of(data, path, first_time, settings.process_noise == "learned")
    points = points_of(data, path, frame, settings).padded()
    # Several readings at each time may be of as many cultures, with no one path.
    lone = len(data.series_names) == 1 and 2 * len(np.unique(data.time)) > len(data)
    jumps = data.events is None or len(data.events) > 0
    return Well(points, frame, priors_of(points, frame, settings, lone, jumps))
