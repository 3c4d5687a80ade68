"""Every draw's curves and laws on any grid, for a growth fit under the default preset."""

from copy import copy
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.special import ndtr, stdtrit

from binn_ppl.analysis.curves.draws import NEW, Draws, median
from binn_ppl.compiling import PIECE, TINY_STEPS, compiled, in_pieces
from binn_ppl.inference.culture import draws as drawing
from binn_ppl.inference.culture.draws import Paths, normals
from binn_ppl.inference.culture.posterior import Posterior
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.points import TYPICAL, Points, bare
from binn_ppl.models.culture.priors import OWN, POSITION
from binn_ppl.models.culture.readings import SHIFT, Readings
from binn_ppl.models.culture.terms import BASELINE, LOG_SIZE, OWN_RATE, OWN_SIZE, WANDER
from binn_ppl.models.part import Params
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.settings import Settings

# A term is shown if the data are this much likelier with it, in the logarithm.
_SHOWN = 2.0
# A later change's scale: this over the count of times, and that for process noise of such an SD.
_UNSEEN, _STRAYING, _STRAYS = 0.7, 0.1, 0.03
# A simulation's step in e-folding times, and the most of them.
_STEP, _MOST_STEPS = 0.05, 2000


@compiled(TINY_STEPS)
def laws(coefficients: Array, log_sizes: Array, frame: Frame) -> Array:
    """g, along (draw, size)."""
    law = partial(terms.law, frame=frame, by_term=True)
    return jax.vmap(jax.vmap(law, (None, 0)))(coefficients, log_sizes)


@compiled(TINY_STEPS)
def _sds(noise: Array, levels: Array, frame: Frame, *, settings: Settings) -> Array:
    return jax.vmap(jax.vmap(Readings(settings).sd, (None, 0, None)), (0, 0, None))(
        noise, levels, frame
    )


@compiled(TINY_STEPS)
def _solved(
    coefficients: Array, states: Array, steps: Array, points: Points, frame: Frame
) -> Array:
    return jax.vmap(terms.solved, (0, 0, 0, None, None))(coefficients, states, steps, points, frame)


class CultureCurves(Draws):
    """A ``start`` is a series' position among the paths, `TYPICAL` or `NEW`."""

    # Whether a forecast allows for more than the law: a pause's end, or a later decline.
    may_change = True

    def __init__(self, estimate: Estimate, settings: Settings, scaling: Scaling) -> None:
        super().__init__(estimate, settings, scaling)
        self.posterior: Posterior = estimate.culture.posterior
        self.points, self.frame, self.priors = self.posterior.well
        self.has_replicates = bool(np.any(self.points.series == TYPICAL))
        self.series = TYPICAL if self.has_replicates else 0
        self._kept: dict[Any, Any] = {}
        likelihoods = drawing.spread_likelihoods(self.posterior.middle, self.priors)
        self.shown = {name: bool(likelihoods[k, 0] < -_SHOWN) for name, k in POSITION.items()}
        self.wanders = self.shown["process"]
        self.varies = self.has_replicates and any(self.shown[x] for x in (*OWN, "process"))

    @property
    def draws(self) -> drawing.Draws:
        if (guided := self.estimate.culture.guided) is not None:
            return guided.draws
        if (conditioned := self.estimate.culture.conditioned) is not None:
            return conditioned
        if "draws" not in self._kept:
            self._kept["draws"] = drawing.drawn(
                self.posterior, self.settings.draws, self.settings.seed
            )
        return self._kept["draws"]

    @property
    def coefficients(self) -> np.ndarray:
        """Their draws, with those of the law past the data."""
        return self.draws.extended(self.posterior)

    def paths(self, start: int) -> Paths:
        """In the model's units. Only the last series and the fit's own are kept."""
        key = "own" if start == self.series else "other"
        if (kept := self._kept.get((key, start))) is not None:
            return kept
        for stale in [x for x in self._kept if x[0] == "other"]:
            self._kept.pop(stale, None)
        if (guided := self.estimate.culture.guided) is None:
            found = drawing.paths_of(self.posterior, self.draws, start, self.settings.seed)
        else:
            at = drawing.members(self.points, start)
            found = self._evaluated(guided.states[:, at].astype(float), self.points.time[at])
        self._kept[key, start] = found
        return found

    def steps(self) -> np.ndarray:
        """Draws of the misses of the equations, along (draw, point, column)."""
        if (guided := self.estimate.culture.guided) is not None:
            return guided.steps.astype(float)
        steps = np.zeros((self.count, *self.priors.steps.scale.shape))
        for series in range(self.points.series.max() + 1):
            steps[:, drawing.members(self.points, series)] = self.paths(series).steps
        return steps

    def points_of(self, start: int) -> Points:
        return self.points.at(drawing.members(self.points, start))

    def forget(self) -> None:
        """Let go of the draws. They take megabytes, and the same ones are made again."""
        self._kept.clear()

    def of(self, start: int) -> "CultureCurves":
        """The same, with the law and the baseline of this series."""
        if start == self.series:
            return self
        own = copy(self)
        own.series, own._kept = start, {"draws": self.draws}  # noqa: SLF001
        return own

    @cached_property
    def count(self) -> int:
        return len(self.draws.stratum)

    @property
    def rows(self) -> Params:  # type: ignore[override]
        """The draws of the noise model's sites."""
        return Readings(self.settings).named(self.draws.noise)

    def spread(self, name: str) -> np.ndarray:
        """Draws of one of the learned SDs, in the model's units, or zeros if it is off."""
        on = np.any(self.priors.steps.scale[self.priors.steps.spread == POSITION[name]])
        return on * np.exp(self.draws.spreads[:, POSITION[name]])

    def effects(self, start: int) -> np.ndarray:
        """Draws of a series' first state, with all four columns."""
        if not self.has_replicates:
            return np.pad(self.draws.coefficients[:, :1], [(0, 0), (0, len(OWN) - 1)])
        return self.paths(start).states[:, 0]

    def drift(self) -> np.ndarray:
        """Draws of how far the process noise takes a series from its law: an SD of logs."""
        first, time = self.effects(TYPICAL), np.linspace(0, self.frame.span, PIECE)
        apart = self._onward(first, 0.0, time, True) - self._onward(first, 0.0, time, False)
        sds = self.spread("process")
        squares = np.mean(apart[..., LOG_SIZE] ** 2, axis=1) / (sds**2 + 1e-300)
        # A few draws of the law never come back, and would swamp the rest.
        return sds * np.sqrt(np.minimum(squares, np.quantile(squares, 0.98)).mean())

    @property
    def baseline(self) -> np.ndarray:
        given = self.priors.coefficients
        drawn = (
            self.draws.coefficients[:, BASELINE] if given.scale[BASELINE] else given.mean[BASELINE]
        )
        return self.scaling.value_out(drawn + self.effects(self.series)[:, WANDER])

    @property
    def noise_shift(self) -> np.ndarray:
        least = Readings(self.settings).least(self.rows[SHIFT], self.frame)
        return self.baseline + self.scaling.value_out(least - self.frame.lowest)

    def law(self, size: np.ndarray) -> np.ndarray:
        """Draws of g at each ``size`` above the baseline, which may have a row for each draw."""
        first, coefficients = self.effects(self.series), self.coefficients
        log_size = np.log(np.maximum(self.scaling.value_in(size), 1e-300)) - first[:, [OWN_SIZE]]
        rates = in_pieces(lambda x: laws(coefficients, x, self.frame), log_size, size=PIECE)
        return rates * np.exp(first[:, [OWN_RATE]]) / self.scaling.time_unit

    def rate(self, level: np.ndarray) -> np.ndarray:
        """Draws of g at each ``level`` of the readings."""
        return self.law(level - self.baseline[:, None])

    def sd(self, level: np.ndarray) -> np.ndarray:
        """Draws of sigma, at one grid of levels or at a grid for each draw."""
        scaled = np.broadcast_to(self.scaling.value_in(level), (self.count, level.shape[-1]))
        if self.has_stated_noise():
            return self.like_the_stated(self.scaling.value_out(scaled), 0)
        noise, settings = self.draws.noise, self.settings.of_the_noise
        sds = in_pieces(lambda x: _sds(noise, x, self.frame, settings=settings), scaled, size=PIECE)
        return self.scaling.value_out(sds)

    def level(self, time: np.ndarray, start: int | None = None) -> np.ndarray:
        """Draws of the reading, but for its noise."""
        return self.scaling.value_out(
            sum(self.parts(time, self.series if start is None else start))
        )

    def simulated(self, time: np.ndarray, size: np.ndarray | None) -> np.ndarray:
        """Draws of the law's solution: from the fitted start, or from ``size`` with no lag."""
        scaled, state, coefficients = (
            self.scaling.time_in(time),
            self.effects(self.series),
            self.coefficients,
        )
        if size is not None:
            state = np.column_stack([np.log(self.scaling.value_in(size)), state[:, 1:]])
            coefficients = coefficients * ~np.isin(
                np.arange(terms.BEYOND.stop), np.r_[terms.LAG, terms.KILL]
            )
            scaled = scaled - scaled.min()
        states = self._onward(state, 0.0, scaled, self.wanders, coefficients)
        return self.baseline[:, None] + self.scaling.value_out(np.exp(states[..., LOG_SIZE]))

    def parts(self, time: np.ndarray, start: int) -> tuple[np.ndarray, np.ndarray]:
        """The background and the living size, in the model's units."""
        scaled = self.scaling.time_in(time)
        if start == NEW:
            background, living = self.parts(time, TYPICAL)
            typical = self.effects(TYPICAL)
            sds = np.column_stack([self.spread(name) for name in OWN])
            own = typical + sds * normals(self.settings.seed, 4, self.count, len(OWN))
            apart = self._onward(own, 0.0, scaled, True) - self._onward(typical, 0.0, scaled, False)
            return background + apart[..., WANDER], living * np.exp(apart[..., LOG_SIZE])
        paths, known = self.paths(start), self.points_of(start).time
        background, sd = between(known, paths.level - paths.living, scaled), self.bridge_sd(start)
        log_living = bridged(known, paths.living, scaled, sd, self.settings.seed)
        for end, beyond in [(0, scaled < known[0] - 1e-9), (-1, scaled > known[-1] + 1e-9)]:
            if beyond.any():
                times = np.append(known[end], scaled[beyond])
                first = np.pad(
                    paths.states[:, end], [(0, 0), (0, len(OWN) - paths.states.shape[2])]
                )
                states = self._onward(first, known[end], times, self.wanders and start != TYPICAL)
                living = np.log(np.maximum(self._evaluated(states, times).living, 1e-300))
                log_living[:, beyond] += living[:, 1:] - living[:, :1]
        if (later := scaled > known[-1]).any() and self.may_change:
            ahead = (scaled[later] - known[-1]) / self.frame.span
            log_living[:, later] += np.outer(self._later_change(), ahead)
        return background, np.exp(np.minimum(log_living, 300))

    @property
    def _times_read(self) -> np.ndarray:
        return np.unique(self.points.time[self.points.row >= 0])

    @property
    def later_scores(self) -> np.ndarray:
        """Standard Normal draws, for what happens after the data."""
        return normals(self.settings.seed, 7, self.count)

    def after_a_pause(self, scores: np.ndarray) -> np.ndarray:
        """The further rise, in the log, of a culture whose last readings were only a pause.

        It is in proportion to the growth between the last two times, or to that growth's share of
        the largest rate. So a long plateau has none.
        """
        known, paths = self.points_of(self.series).time, self.paths(self.series)
        last_two = self._times_read[-2:]
        grown = median(np.diff(np.log(between(known, paths.living, last_two) + 1e-300)))[0]
        grown /= max(np.ptp(last_two) * median(paths.rate.max(axis=1)), 1)
        return np.log1p(max(grown, 0) * stdtrit(2, ndtr(scores.clip(0))))

    def _later_change(self) -> np.ndarray:
        """Draws of a further decline or rise after the data, in the log, over as long again.

        It is larger for a culture that strays from its law, or that was seldom read.
        """
        times = len(self._times_read)
        scale = _UNSEEN / times + _STRAYING * np.tanh(self.spread("process") / _STRAYS)
        change = scale * stdtrit(2, ndtr(self.later_scores)) * (self.settings.decline != "none")
        return np.minimum(change, np.log1p(np.abs(change))) + self.after_a_pause(self.later_scores)

    def bridge_sd(self, start: int) -> np.ndarray:
        return self.spread("process") * (start >= 0)

    def _onward(
        self,
        state: np.ndarray,
        since: float,
        time: np.ndarray,
        wanders: bool,
        coefficients: Any = None,
    ) -> np.ndarray:
        """The states at ``time``, before or after ``since``, along (draw, time, column)."""
        coefficients = self.coefficients if coefficients is None else coefficients
        found = np.repeat(state[:, None], len(time), axis=1)
        for way in (1, -1):
            if not (side := way * (time - since) > 0).any():
                continue
            wanted = way * (time[side] - since)
            even = np.arange(0, wanted.max(), max(_STEP, wanted.max() / _MOST_STEPS))
            ahead, now, states = np.union1d(wanted, even), state, []
            for piece, first in enumerate(range(0, len(ahead), PIECE)):
                at = np.minimum(first + np.arange(-1, PIECE), len(ahead) - 1).clip(0)
                points = bare(since + way * ahead[at[1:]])._replace(step=way * np.diff(ahead[at]))
                steps = np.zeros((self.count, PIECE, len(OWN)))
                if wanders:
                    shocks = normals(self.settings.seed, 1000 + piece, self.count, PIECE)
                    steps[..., LOG_SIZE] = shocks * np.outer(
                        self.spread("process"), np.abs(points.step) ** 0.5
                    )
                with jax.enable_x64(True):
                    states.append(np.asarray(_solved(coefficients, now, steps, points, self.frame)))
                now = states[-1][:, -1]
            found[:, side] = np.concatenate(states, axis=1)[:, np.searchsorted(ahead, wanted)]
        return found

    def _evaluated(self, states: np.ndarray, time: np.ndarray) -> Paths:
        return drawing.evaluated(self.draws.coefficients, states, time, self.posterior)


def between(known: np.ndarray, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Straight lines between points, level beyond them. A time of an event is taken before it."""
    right = np.searchsorted(known.round(9), np.round(time, 9)).clip(1, len(known) - 1)
    share = (time - known[right - 1]) / np.maximum(known[right] - known[right - 1], 1e-12)
    return rows[:, right - 1] + share.clip(0, 1) * (rows[:, right] - rows[:, right - 1])


def bridged(
    known: np.ndarray, living: np.ndarray, time: np.ndarray, sd: np.ndarray, seed: int
) -> np.ndarray:
    """The log of the size, which between two points is a Brownian bridge."""
    right = np.searchsorted(known, time).clip(1, len(known) - 1)
    since, until = time - known[right - 1], known[right] - time
    variance = np.maximum(since * until, 0) / np.maximum(since + until, 1e-12)
    shocks = normals(seed, 5, len(sd), len(known))[:, right] * np.outer(sd, np.sqrt(variance))
    return between(known, np.log(np.maximum(living, 1e-300)), time) + shocks
