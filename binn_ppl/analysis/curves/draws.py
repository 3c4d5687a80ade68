"""A fit's draws, and what follows from them without solving any equation."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from binn_ppl.inference.estimate import Estimate
from binn_ppl.models.part import Params, required
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.settings import Settings

# The start of a series that has not been seen.
NEW = -2
# Draws are solved this many at a time, which bounds memory.
DRAWS_AT_ONCE = 50


class Sampled(NamedTuple):
    """A point estimate, and draws of the same thing along a leading axis."""

    estimate: np.ndarray
    draws: np.ndarray


def quantiles(draws: np.ndarray, shares: list[float]) -> np.ndarray:
    """NumPy's, along the first axis. Sorting is several times faster than its own selection."""
    ordered, place = np.sort(draws.T).T, np.array(shares) * (len(draws) - 1)
    below, above = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    share = (place % 1).reshape(-1, *[1] * (draws.ndim - 1))
    with np.errstate(invalid="ignore"):
        found = np.where(above == below, below, below + (above - below) * share)
    return np.where(np.isnan(ordered[-1]), np.nan, found)


def median(draws: np.ndarray) -> Any:
    return quantiles(draws, [0.5])[0].copy()


class Draws:
    """Arrays of "rows" hold any MAP first, then the draws.

    A ``start`` is a series' position among those that have a curve of their own.
    """

    # Whether the data show that the series differ, and that the culture wanders about its law.
    varies = wanders = False

    def __init__(self, estimate: Estimate, settings: Settings, scaling: Scaling) -> None:
        self.estimate, self.scaling, self.given = estimate, scaling, settings
        self.settings = settings if settings.guide == "delta" else settings.for_posterior()
        self.has_mode = estimate.mode is not None
        self.inputs = estimate.inputs.without_points()

    def forget(self) -> None:
        """Let go of what was worked out along the way, which is cheap to redo."""
        vars(self).pop("rows", None)

    def scaling_of(self, state: Any) -> Scaling:
        """The units of each of these states, or of the one that a growth fit has."""
        if self.inputs.states is None:
            return self.scaling
        return self.scaling._replace(value_unit=np.asarray(self.inputs.states.unit)[state])  # type: ignore[arg-type]

    @property
    def point_states(self) -> np.ndarray:
        """The state that each of the fit's points reads."""
        points = self.estimate.inputs
        return np.zeros(len(points.time), int) if points.state is None else np.asarray(points.state)

    @property
    def stated_sds(self) -> np.ndarray | None:
        """The SD that was given for each of the fit's points, or 0."""
        if (stated := self.estimate.inputs.sd) is None:
            return None
        return np.asarray(stated) * self.scaling_of(self.point_states).value_unit

    def has_stated_noise(self, state: int = 0) -> bool:
        """Whether every reading of this state came with its SD, so that none tells a noise law."""
        stated, own = self.stated_sds, self.point_states == state
        return stated is not None and own.any() and bool(np.all(stated[own] > 0))

    def like_the_stated(self, level: np.ndarray, state: int) -> np.ndarray:
        """The power law that lies nearest to the SDs that were given, held level beyond them."""
        own, scaling = self.point_states == state, self.scaling_of(state)
        sd = required(self.stated_sds)[own]
        size = np.maximum(
            np.abs(scaling.value_out(np.asarray(self.estimate.inputs.value)[own])), sd
        )
        line = np.linalg.lstsq(np.vander(np.log(size), 2), np.log(sd))[0]
        return np.exp(np.polyval(line, np.log(np.clip(np.abs(level), size.min(), size.max()))))

    @cached_property
    def count(self) -> int:
        """The number of rows."""
        return len(next(iter(self.estimate.draws.values()))) + self.has_mode

    @cached_property
    def rows(self) -> Params:
        """The rows of each shared site."""
        return {name: self._with_mode(name) for name in self.estimate.draws}

    def sampled(self, rows: np.ndarray) -> Sampled:
        """The MAP, the members' mean or the posterior median, with the draws."""
        if self.has_mode:
            # A view would keep every draw alive for as long as the estimate.
            return Sampled(rows[0].copy(), rows[1:])
        centre = np.mean(rows, axis=0) if self.settings.ensemble else median(rows)
        return Sampled(centre, rows)

    @property
    def baseline(self) -> np.ndarray:
        """Rows of the part of a reading that does not grow."""
        return np.zeros(self.count)

    @property
    def noise_shift(self) -> np.ndarray:
        """Rows of what is added to the living size before the noise law sees it."""
        return np.zeros(self.count)

    def _with_mode(self, name: str) -> np.ndarray:
        draws, mode = np.asarray(self.estimate.draws[name], float), self.estimate.mode
        return draws if mode is None else np.concatenate([np.asarray(mode[name])[None], draws])
