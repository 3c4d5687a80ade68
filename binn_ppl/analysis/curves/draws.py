"""A fit's draws, and what follows from them without solving any equation."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from binn_ppl.compiling import compiled
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models import evaluation
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.population.variation import (
    BASELINE,
    COLUMNS,
    RATE,
    SINGLE,
    SITE,
    SIZE,
    TYPICAL,
    roots_of,
)
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.readout.baseline import Offsets
from binn_ppl.models.settings import Settings

# The start of a series that has not been seen.
NEW = -2
# Draws are solved this many at a time, which bounds memory.
DRAWS_AT_ONCE = 50


class Sampled(NamedTuple):
    """A point estimate, and draws of the same thing along a leading axis."""

    estimate: np.ndarray
    draws: np.ndarray


@compiled(packed=True)
def _offsets(rows: Params, inputs: Inputs, *, settings: Settings) -> Offsets:
    return evaluation.offsets(rows, inputs, settings)


class Draws:
    """Arrays of "rows" hold any MAP first, then the draws.

    A ``start`` picks a series' curve: its anchor, its row of effects, or in a system its position.
    The baseline and the stretch are those of `series`, by default the typical one.
    """

    def __init__(self, estimate: Estimate, settings: Settings, scaling: Scaling) -> None:
        self.estimate, self.scaling, self.series = estimate, scaling, TYPICAL
        self.settings = settings if settings.guide == "delta" else settings.for_posterior()
        self.has_mode = estimate.mode is not None
        self.inputs = estimate.inputs.without_points()
        self.varies = self.inputs.population is not None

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
        return {name: self._with_mode(name) for name in self.estimate.draws if name != SITE}

    def sampled(self, rows: np.ndarray) -> Sampled:
        """The MAP, the members' mean or the posterior median, with the draws."""
        if self.has_mode:
            # A view would keep every draw alive for as long as the estimate.
            return Sampled(rows[0].copy(), rows[1:])
        centre = np.mean(rows, axis=0) if self.settings.ensemble else np.median(rows, axis=0)
        return Sampled(centre, rows)

    def effects(self, start: int) -> np.ndarray:
        """Rows of one series' effects. Those of `NEW` are another series' in every draw."""
        if start == NEW:
            return self._newcomers
        site = 0 if start == TYPICAL else self._with_mode(SITE, (start, slice(None)))
        return (site - self._mean_site) @ required(self.inputs.population).root.T

    @property
    def baseline(self) -> np.ndarray:
        """Rows of the baseline."""
        own: Any = 0
        if (population := self.inputs.population) is not None:
            own = population.baseline_unit * self.effects(self.series)[:, BASELINE]
        return self.scaling.value_unit * (self._offsets[0] + own)

    @property
    def is_revised(self) -> bool:
        """False for a fit of format 1 or 2, whose curves and summary must stay what they were."""
        return "revision" in self.estimate.stats

    @property
    def wanders(self) -> bool:
        """Whether there is process noise, and not only room for it."""
        return self.inputs.process is not None and "hidden_process" not in self.estimate.stats

    @property
    def noise_shift(self) -> np.ndarray:
        """Rows of what is added to the living size before the noise law sees it."""
        return self.scaling.value_unit * self._offsets[1]

    @property
    def stretch(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the factors by which the rate and the size exceed those of the solved curve."""
        if not self.varies:
            return np.ones(self.count), np.ones(self.count)
        rate, size = np.exp(self.effects(self.series)[:, [RATE, SIZE]]).T
        return rate, size

    @property
    def shared_inputs(self) -> Inputs:
        """The inputs for what does not differ between series."""
        return self.inputs._replace(population=None)

    def _with_mode(self, name: str, part: tuple[Any, ...] = ()) -> np.ndarray:
        draws = np.asarray(self.estimate.draws[name][(slice(None), *part)], float)
        mode = self.estimate.mode
        return (
            draws if mode is None else np.concatenate([np.asarray(mode[name][part])[None], draws])
        )

    @cached_property
    def _mean_site(self) -> np.ndarray:
        mean = np.pad(self.estimate.draws[SITE].mean(axis=1), [(int(self.has_mode), 0), (0, 0)])
        if self.estimate.mode is not None:
            mean[0] = self.estimate.mode[SITE].mean(axis=0)
        return mean * (np.arange(COLUMNS) < SINGLE)

    @cached_property
    def _newcomers(self) -> np.ndarray:
        """Rows of the effects of a new series. With a MAP, the first row is the typical series."""
        spreads, population = self.estimate.stats["spreads"], required(self.inputs.population)
        standard = np.random.default_rng([self.settings.seed, 2]).standard_normal(
            (len(spreads), COLUMNS)
        )
        own = np.einsum("dab,db->da", roots_of(spreads, np.asarray(population.free)), standard)
        return self.effects(TYPICAL) + np.pad(own, [(int(self.has_mode), 0), (0, 0)])

    @cached_property
    def _offsets(self) -> np.ndarray:
        if self.inputs.background is None:
            return np.zeros((2, self.count))
        settings = self.settings.for_compiling()
        return np.array(_offsets(self.rows, self.shared_inputs, settings=settings))
