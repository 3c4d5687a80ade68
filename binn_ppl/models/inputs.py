"""The arrays that the model reads, in scaled units: the data, and a record for each part."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jax import Array

# NumPy arrays, which become JAX's inside compiled code.
Floats: TypeAlias = np.ndarray | Array
Integers: TypeAlias = np.ndarray | Array
Booleans: TypeAlias = np.ndarray | Array


class Collocation(NamedTuple):
    """The times at which a network trajectory's ODE and positivity terms are evaluated.

    With a ``tolerance``, the ODE term is a Normal density that holds each residual to that.
    In space, each of ``ode_time`` has a ``position``.
    """

    ode_time: Floats
    bio_time: Floats
    tolerance: Floats | None = None
    position: Floats | None = None


class Instrument(NamedTuple):
    """What limits a reading.

    Attributes
    ----------
    limit
        The detection limit of censored noise.
    rounding
        If given, sigma stays above this, so that rounded values cannot draw it to zero.
    unit
        For counts, how many a value of 1 stands for.
    """

    limit: Floats | float = 0.0
    rounding: Floats | None = None
    unit: Floats | None = None


class Extent(NamedTuple):
    """Of all the data of a fit of the paper's networks, whose batches each hold only some.

    Attributes
    ----------
    first, last, least, most
        The times and the sizes that they span, in the user's units.
    pace, readings
        About the largest rate, likewise; and how many readings the loss is a mean of.
    scaling
        The fields of its `Scaling`.
    """

    first: Floats
    last: Floats
    least: Floats
    most: Floats
    pace: Floats
    readings: Floats
    scaling: Floats


class LagPrior(NamedTuple):
    """When a(t) reaches a half, the SD of that, and the median of how gradually it does."""

    end: Floats
    end_sd: Floats
    width: Floats


class States(NamedTuple):
    """The states of a system. Arrays lie along the series, the states, or both in that order.

    ``unit``, ``positive`` and ``rounding`` go on with any observables.

    Attributes
    ----------
    unit, time_offset, time_unit
        From the model's units to the user's, in which the equations are written.
    first, last
        When each series starts, and its last reading.
    present, positive
        Whether a series has the state at all, and whether the state is a size.
    start_guess, start_spread
        The prior median of each start, and its SD; for a size, that of its log.
    rounding, pace
        The least noise of each state, and how fast it typically changes.
    points
        How many points count.
    conditions
        Those that the system reads, along (series, condition), in the user's units.
    breaks
        Times at which each series' du/dt changes too fast for a solver to find by itself.
    stiff
        If given, the solver is implicit.
    grid
        If given, the solver has fixed steps at these shares of each series, as in format 2.
    correlations
        If there are several random constants, a standard Normal score for each pair of them.
    """

    unit: Floats
    time_offset: Floats
    time_unit: Floats
    first: Floats
    last: Floats
    present: Booleans
    positive: Booleans
    start_guess: Floats
    start_spread: Floats
    rounding: Floats
    pace: Floats
    points: Floats
    conditions: Floats | None = None
    breaks: Floats | None = None
    stiff: Booleans | None = None
    grid: Floats | None = None
    correlations: Floats | None = None

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.present.shape[1]


class Schedule(NamedTuple):
    """A system's events in the order of time, along (series, event). Spare ones never come.

    Attributes
    ----------
    kind, state
        Positions in the kinds of event, and in the states; -1 stands for all states.
    amount, learned
        In the user's units; and its position in the site of amounts, or -1 if it is known.
    sizes
        For each amount that is learned, the size that its prior is about.
    steady
        The positions of each series' steady events, if there are any. Spare ones are past the end.
    """

    time: Floats
    end: Floats
    kind: Integers
    state: Integers
    amount: Floats
    learned: Integers
    sizes: Floats
    steady: Integers | None = None

    def of(self, series: Any) -> "Schedule":
        """That of one series, or of a slice of them."""
        steady = None if self.steady is None else self.steady[series]
        return Schedule._make([*(x[series] for x in self[:-2]), self.sizes, steady])


class Sensitivity(NamedTuple):
    """A solved system to first order: each point's level, and its slopes in the unknowns.

    Those are each series' ``own``, along (series, unknown), and those that all have ``shared``.
    """

    own: Floats
    shared: Floats
    level: Floats
    own_slopes: Floats
    shared_slopes: Floats


class Frames(NamedTuple):
    """Where a system's unknown functions sit, in the user's units, with a row for each.

    Attributes
    ----------
    low, high, offset
        The range of each input, and the size below which its logarithm levels off.
    size, weight_scale
        The typical value, and the prior standard deviation of each weight.
    """

    low: Floats
    high: Floats
    offset: Floats
    size: Floats
    weight_scale: Floats


class Mesh(NamedTuple):
    """Where and when profiles are solved. Positions run from 0 to 1.

    Attributes
    ----------
    nodes, volumes, faces
        Each node's position and its share of the space; and between two, area over distance.
    steps
        The times since a series' start, on the clock of the lag.
    is_rounded
        If given, the solution has no corners at the steps. In format 3 it had.
    """

    nodes: Floats
    volumes: Floats
    faces: Floats
    steps: Floats
    is_rounded: Booleans | None = None


class Space(NamedTuple):
    """The priors of a fit of profiles.

    Attributes
    ----------
    offset, unit
        The user's position is ``offset + unit * position``.
    knots, first
        The positions at which a starting profile is free; and when each series starts.
    guess, edge
        Along (series, knot): the prior mean of the log of that, and its SD for lying on an edge.
    roughness, wander_scale
        How much starts vary from knot to knot; and the prior SD of each wave of the wander.
    g_scale, d_scale, d_mean
        The prior SD of each weight of g and of log D, and the mean of those of log D.
    has_traits
        If given, each series has stray cells, and factors on the laws. In format 3 it had neither.
    series_scale, kind_scale, kinds
        The prior SD of each series' factors, and of each kind's; and each series' kind, one-hot.
    """

    offset: Floats
    unit: Floats
    knots: Floats
    first: Floats
    guess: Floats
    edge: Floats
    roughness: Floats
    wander_scale: Floats
    g_scale: Floats
    d_scale: Floats
    d_mean: Floats
    has_traits: Booleans | None = None
    series_scale: Floats | None = None
    kinds: Floats | None = None
    kind_scale: Floats | None = None


class ProfileTangent(NamedTuple):
    """Solved profiles to first order, at each point.

    The slopes are in its series' ``start`` and traits, the laws' ``weights``, and ``time``.
    """

    start: Floats
    weights: Floats
    time: Floats
    size: Floats
    start_slopes: Floats
    weight_slopes: Floats
    pace: Floats


class Inputs(NamedTuple):
    """The data as the model sees it. A record is None if the model lacks the part that reads it.

    Attributes
    ----------
    time, value, series
        One entry per point. ``value=None`` leaves the observations to be drawn.
    mask
        False for points that do not count.
    bound
        -1 where a reading is at most its value, and 1 where it is at least that.
    state
        In a system, the state or the observable that each point reads.
    sd
        The SD that was given for each reading, or 0.
    origin
        If given, the paper's networks are taken to first order about these weights.
    position
        Where each point was read, if the data are profiles in space.
    sensitivity, profile_tangent
        If given, it stands in for the solver. At its origin, the loss and gradient are the same.
    levels
        For each constant that is separate by a label, which level each series has, one-hot.
    """

    time: Floats
    value: Floats | None
    series: Integers | None = None
    mask: Booleans | None = None
    instrument: Instrument = Instrument()
    collocation: Collocation | None = None
    bound: Integers | None = None
    state: Integers | None = None
    states: States | None = None
    frames: Frames | None = None
    origin: dict[str, Floats] | None = None
    lag: LagPrior | None = None
    sd: Floats | None = None
    schedule: Schedule | None = None
    levels: dict[str, Floats] | None = None
    sensitivity: Sensitivity | None = None
    position: Floats | None = None
    space: Space | None = None
    mesh: Mesh | None = None
    profile_tangent: ProfileTangent | None = None
    extent: Extent | None = None

    def rows(self, picked: np.ndarray) -> "Inputs":
        """The same with only these points."""
        points = {name: getattr(self, name) for name in PER_POINT}
        return self._replace(**{k: v[picked] for k, v in points.items() if v is not None})

    def without_points(self) -> "Inputs":
        """The same with no points, so that data sets of any size share compiled code."""
        bare = self._replace(**dict.fromkeys(PER_POINT))  # type: ignore[arg-type]
        return bare._replace(collocation=None, extent=None)


PER_POINT = ("time", "value", "series", "mask", "bound", "state", "sd", "position")
RECORDS: dict[str, type] = {
    "instrument": Instrument,
    "collocation": Collocation,
    "lag": LagPrior,
    "states": States,
    "frames": Frames,
    "schedule": Schedule,
    "space": Space,
    "mesh": Mesh,
    "extent": Extent,
}
