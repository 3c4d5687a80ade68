"""From profiles to the model's inputs: their units, their knots, and a guess of each start."""

import numpy as np
from scipy.ndimage import convolve1d, median_filter

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError
from binn_ppl.models.inputs import Collocation, Inputs, Instrument, LagPrior, Space
from binn_ppl.models.likelihood import resolution
from binn_ppl.models.noise.distributions import LogNormal
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.preprocessing.validation import check_readings
from binn_ppl.models.settings import Settings
from binn_ppl.models.space import laws, replicates, traits
from binn_ppl.models.space.mesh import first_mesh
from binn_ppl.reading.headings import names_series

_FEWEST_POSITIONS, _FEWEST_KNOTS = 3, 16
# A step in the log of a start that is this large is an edge, and is not smoothed.
_EDGE, _VAGUEST = 0.15, 1.5
# Sigma stays above this share of the typical noise.
_LEAST_NOISE = 0.04
# In shares of the data's span: a delay that may be absent or last half of it, and one that is over.
DELAY, NO_DELAY = LagPrior(*np.array([0.1, 0.25, 0.06])), LagPrior(*np.array([-9, 0.1, 0.06]))


def _check(data: GrowthData, settings: Settings) -> np.ndarray:
    if data.position is None:
        raise InputError(
            "geometry= needs readings with positions. Name their column with position=, or leave "
            "geometry out."
        )
    if settings.geometry is None:
        raise InputError("The data have positions. Give geometry='line' or geometry='radial'.")
    limits.enforce(len(data), limits.POINTS_IN_SPACE, "points of profiles", "Average neighbours.")
    limits.enforce(len(data.series_names), limits.SERIES_IN_SPACE, "series", "Fit them in parts.")
    if (count := len(np.unique(data.position))) < _FEWEST_POSITIONS:
        raise InputError(
            f"The data have only {'one position' if count == 1 else 'two positions'}, and a "
            f"profile needs at least {_FEWEST_POSITIONS}. Check position=, or leave it out."
        )
    if not any(np.ptp(data.time[data.series == name]) for name in data.series_names):
        raise InputError(
            "Each series has only one time, and a profile must be seen to change. Check which "
            "column holds the time, and that series= does not part the times."
        )
    if settings.geometry == "radial" and data.position.min() < 0:
        raise InputError(
            f"On a disc a position is a distance from the centre, and {data.position.min():g} is "
            "none. Give distances, or use geometry='line'."
        )
    if len(data.state_names) > 1 or (data.events is not None and len(data.events)):
        raise InputError("Profiles have one state, and no events. Leave states= and events= out.")
    if data.value.max() <= 0:
        raise InputError("No value is above zero. Check the value column and the blank.")
    check_readings(data, settings)
    return data.position


def scaling_of(data: GrowthData) -> Scaling:
    """Times run from 0 to 1, and the densest parts of the profiles are near 1."""
    dense = np.quantile(data.value[data.value > 0], 0.97)
    return Scaling(float(data.time.min()), float(np.ptp(data.time)), 0.0, float(dense))


def _ends(places: np.ndarray, geometry: str) -> tuple[float, float]:
    """Positions that begin half a step from zero are the middles of bins."""
    first, last = places[1] - places[0], places[-1] - places[-2]
    binned = np.isclose(places[0], first / 2, rtol=0.05)
    return 0.0 if binned or geometry == "radial" else places[0], places[-1] + binned * last / 2


def _knots(position: np.ndarray, profiles: int) -> np.ndarray:
    """The positions themselves, unless they are too many or too uneven."""
    knots = np.unique(np.concatenate([[0, 1], position]).round(9))
    if len(knots) <= limits.KNOTS and np.diff(knots).min() > np.median(np.diff(knots)) / 5:
        return knots
    return np.linspace(0, 1, np.clip(len(position) // profiles, _FEWEST_KNOTS, limits.KNOTS))


def _start(
    points: Inputs, knots: np.ndarray, floor: float, hidden: float
) -> tuple[np.ndarray, np.ndarray]:
    """From one series' first readings: the log of its start, and how unsure the edges are.

    Readings under ``hidden`` may be of nothing. They are taken for ``floor``, and are most unsure.
    """
    time, position, value = map(np.asarray, (points.time, points.position, points.value))
    early = time <= np.sort(time)[:_FEWEST_POSITIONS][-1]
    places, which = np.unique(position[early], return_inverse=True)
    means = np.bincount(which, value[early]) / np.bincount(which)
    steady = median_filter(means, 3 + 2 * (len(places) // len(knots) // 2), mode="nearest")
    steady = np.interp(knots, places, steady)
    rough = np.log(np.where(steady > hidden, steady, floor))
    smooth = convolve1d(rough, [0.25, 0.5, 0.25], mode="nearest")
    edge = np.abs(smooth - rough)
    guess = rough + (smooth - rough) / (1 + (edge / _EDGE) ** 2)
    unseen = np.abs(knots[:, None] - places).min(axis=1) > 0.6 * np.gradient(knots)
    steep = np.abs(np.gradient(guess))
    edge += np.where(unseen, _EDGE + steep / 2, steep / 6)
    return guess, np.where(steady > hidden, np.minimum(edge, _VAGUEST), _VAGUEST)


def roughness_of(points: Inputs) -> float:
    """The typical SD of the noise, from how readings differ from their neighbours."""
    order = np.lexsort(tuple(map(np.asarray, (points.position, points.time, points.series))))
    bends = np.abs(np.diff(np.asarray(points.value)[order], 2)) / np.sqrt(6)
    return float(np.quantile(bends, 0.68))


def with_noise_floor(points: Inputs, floor: float) -> Inputs:
    """The same, but sigma stays above this."""
    return points._replace(instrument=points.instrument._replace(rounding=np.asarray(floor)))


def _with_traits(space: Space, data: GrowthData) -> Space:
    """Series that share all their labels are of one kind. A lone series is the typical one."""
    first, names = np.unique(data.series_index, return_index=True)[1], data.series_names
    known = [data.source.labels.get(str(name), {}) for name in names]
    columns: list = [labels[first] for labels in data.groups.values()]
    columns += [[own.get(k) for own in known] for k in known[0] if not names_series(k)]
    kinds = np.unique(
        [str([x[k] for x in columns]) for k in range(len(names))], return_inverse=True
    )[1]
    usual, count = np.median(traits.VARIATIONS, axis=0), kinds.max() + 1
    if 1 < count < len(names):
        space = space._replace(kinds=np.eye(count)[kinds], kind_scale=np.tile(usual, count))
    of_series = np.tile(usual, len(names)) if len(names) > 1 else None
    return space._replace(has_traits=np.array(True), series_scale=of_series)


def prepare_profiles(data: GrowthData, settings: Settings) -> Inputs:
    """With a delay only if ``settings`` demand one. It takes a fit to weigh that."""
    given, geometry, scaling = _check(data, settings), str(settings.geometry), scaling_of(data)
    low, high = _ends(np.unique(given), geometry)
    time, value, series = (
        scaling.time_in(data.time),
        scaling.value_in(data.value),
        data.series_index,
    )
    unit = np.asarray(scaling.value_unit) if settings.of_counts else None
    limit = scaling.value_in(getattr(settings.distribution, "limit", 0.0))
    position = (given - low) / (high - low)
    points = Inputs(
        time,
        value,
        series,
        np.ones(len(time), bool),
        Instrument(limit, unit=unit),
        bound=data.censored if data.censored.any() else None,
        sd=None if data.sd is None else np.nan_to_num(data.sd) / scaling.value_unit,
        position=position,
    )
    profiles, cell = np.unique(np.stack([series, time]), axis=1, return_inverse=True)
    knots, each = (
        _knots(position, profiles.shape[1]),
        [series == k for k in range(series.max() + 1)],
    )
    # Where nothing was read, there is less than the least that could be.
    faint = -value[value < 0] if value.min() < 0 else value[value > 0].min(keepdims=True)
    floor = max(np.median(faint) / (10 if value.min() <= 0 else 1), 1e-7)
    hidden = 3 * np.median(faint) if value.min() < 0 else floor
    guess, edge = np.stack([_start(points.rows(own), knots, floor, hidden) for own in each], axis=1)
    mean = np.log(np.maximum(np.bincount(cell, value) / np.bincount(cell), floor))
    rate = 2 * np.median([np.ptp(mean[profiles[0] == k]) or np.ptp(mean) for k in range(len(each))])
    space = Space(
        np.asarray(low, float),
        np.asarray(high - low, float),
        knots,
        np.array([time[own].min() for own in each]),
        guess,
        edge,
        np.asarray(0.03),
        replicates.wander_scales(0.02, 4.0),
        laws.g_scales(max(rate, 0.5)),
        laws.d_scales(),
        np.pad([np.log(laws.TYPICAL_D)], (0, laws.WEIGHTS - 1)),
    )
    if not settings.solved:
        spread = np.random.default_rng(0).random((2, settings.ode_points))
        return points._replace(
            space=space, collocation=Collocation(spread[0], spread[0], None, spread[1])
        )
    # A power law would make the empty space ahead of a front exact, and no start is known so well.
    least = _LEAST_NOISE * roughness_of(points) * (not isinstance(settings.distribution, LogNormal))
    points = with_noise_floor(points, max(resolution(value) / np.sqrt(12), least))
    delay = DELAY if settings.lag == "learned" else None
    space = _with_traits(space, data)
    return points._replace(space=space, mesh=first_mesh(knots, geometry), lag=delay)
