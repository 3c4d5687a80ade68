"""The one evaluator: every draw's curves and laws on any grid, in the user's units."""

from copy import copy
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.draws import DRAWS_AT_ONCE, NEW, Draws
from binn_ppl.compiling import GRID, PIECE, compiled, in_pieces
from binn_ppl.inference.mode.tangent import SOLVER_SITES, linearised, readout_slopes, solution
from binn_ppl.inference.posterior.laplace import LaplaceDraws
from binn_ppl.models import evaluation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.evaluation import Readout
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.law.basis import REACH_ABOVE, REACH_BELOW, features
from binn_ppl.models.part import Params, required
from binn_ppl.models.population.variation import BASELINE, COLUMNS, EFFECTS, SITE, START, TYPICAL
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory.parts import LOG_SIZE_BOUND

_TABLE = _USUAL = 2 * GRID
# In e-folding times.
_FAR = 0.3
_NOTHING: tuple[Any, Any] = (None, None)


@compiled()
def _readouts(rows: Params, inputs: Inputs, *, settings: Settings) -> Readout:
    return jax.lax.map(
        lambda params: evaluation.readout(params, inputs, settings), rows, batch_size=DRAWS_AT_ONCE
    )


@compiled()
def _laws(
    rows: Params, given: Array, inputs: Inputs, *, name: str | None, settings: Settings
) -> Array:
    def one(params: Params) -> Array:
        law = evaluation.law(params, inputs, settings)
        return law(given) if name is None else jax.vmap(law.functions[name])(*given)

    return jax.vmap(one)(rows) if name is None else jax.lax.map(one, rows, batch_size=DRAWS_AT_ONCE)


@compiled(packed=True)
def _sds(rows: Params, sizes: Array, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.vmap(assemble(settings).noise.sd, (0, 0, None))(rows, sizes, inputs)


def interpolated(ends: Any, table: Any, at: Any, numbers: Any = np) -> Any:
    """Along the last axis of a ``table`` that is even between its ``ends``, and level beyond."""
    position = numbers.clip((at - ends[0]) / (ends[1] - ends[0]), 0, 1) * (_TABLE - 1)
    left = numbers.minimum(position.astype(int), _TABLE - 2)
    below, above = (numbers.take_along_axis(table, left + k, axis=-1) for k in (0, 1))
    return below + (position - left) * (above - below)


class Curves(Draws):
    """Evaluates a fit's functions. In a system, ``state`` is each point's state by position."""

    _last = _NOTHING
    # The `Path` that was last asked for.
    path: Any = None

    def of(self, start: int) -> "Curves":
        """The same, with the law and the baseline of this series."""
        if not self.varies or start == self.series:
            return self
        _ = self.rows, self._offsets, self.law_table, self._mean_site  # Shared by the copy.
        own = copy(self)
        own.series = start
        return own

    def forget(self) -> None:
        """Let go of what was worked out along the way. It takes megabytes, and is cheap to redo."""
        for name in ("rows", "law_table", "_last", "path"):
            vars(self).pop(name, None)
        if isinstance(self.estimate.draws, LaplaceDraws):
            self.estimate.draws.forget()

    def level(self, time: np.ndarray, start: Any = 0, state: Any = 0) -> np.ndarray:
        """Rows of u at ``time``, on the curve of each ``start``."""
        return self._read("level", time, start, state)

    def living(self, time: np.ndarray, start: Any = 0, state: Any = 0) -> np.ndarray:
        """Rows of u less the baseline."""
        return self._read("living", time, start, state)

    def grown(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of what the living size would be if nothing died."""
        return self._read("grown", time, start, 0)

    def readings(
        self, time: np.ndarray, start: Any = 0, state: Any = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the level and of sigma."""
        level, bare = self.level(time, start, state), self.inputs.background is None
        return level, self.noise(level if bare else self.living(time, start), state)

    def law(self, size: np.ndarray) -> np.ndarray:
        """Rows of g at each ``size`` above the baseline."""
        return self._looked_up(size[None]) if self.varies else self._solved_law(size)

    def rate(self, level: np.ndarray) -> np.ndarray:
        """Rows of g at each ``level`` of the readings."""
        baseline = self.baseline
        if np.ptp(baseline) == 0:
            return self.law(level - baseline[0])
        return self._looked_up(level[None] - baseline[:, None])

    def function(self, name: str | None, given: np.ndarray) -> np.ndarray:
        """Rows of a system's unknown function, along (input, point); or of g, as it was fitted."""
        if name is None and self.inputs.anchors is not None:
            frame = required(self.inputs.frame)
            with np.errstate(divide="ignore"):
                units = features(np.log(np.maximum(given, 0)), frame, np)[0]
            return self.rows["g_weights"] @ (units * frame.weight_scale).T
        shared = {"name": name, "settings": self.settings.for_compiling()}
        return in_pieces(lambda x: _laws(self.rows, x, self.shared_inputs, **shared), given)

    def sd(self, level: np.ndarray, state: Any = 0) -> np.ndarray:
        """Rows of sigma, at one grid of levels or at a grid for each row."""
        if self.inputs.background is None:
            return self.noise(level, state)
        return self.noise(np.maximum(level - self.baseline[:, None], 0))

    def noise(self, living: np.ndarray, state: Any = 0) -> np.ndarray:
        """The same by the size above the baseline."""
        scaling, settings = self.scaling_of(state), self.settings.for_compiling()
        scaled = scaling.value_in(living) + self._offsets[1][:, None]
        state = np.broadcast_to(state, scaled.shape[1:])
        sds = scaling.value_unit * in_pieces(
            lambda u, k: _sds(self.noise_rows, u, self.noise_inputs(k), settings=settings),
            scaled,
            state,
            size=PIECE,
        )
        for own in filter(self.has_stated_noise, np.unique(state)):
            level = self.baseline[:, None] + np.atleast_2d(living)[:, state == own]
            sds[:, state == own] = self.like_the_stated(level, own)
        return sds

    @property
    def noise_rows(self) -> Params:
        """Those of the noise model's sites."""
        return {name: self.rows[name] for name in assemble(self.settings).noise.priors(self.inputs)}

    def noise_inputs(self, state: np.ndarray) -> Inputs:
        """All that the noise model reads, so that more fits share its compiled code."""
        records = {name: getattr(self.inputs, name) for name in ("instrument", "states")}
        return Inputs(np.zeros(0), None, state=state, **records)

    def solution(self, time: np.ndarray, start: Any, span: np.ndarray) -> np.ndarray:
        """In the model's units: the first row's solved curve, and its log's slopes."""
        params = {name: self.rows[name][0] for name in SOLVER_SITES}
        return solution(params, self._at(time, start, 0, span), self.settings, time, start)

    def _solved_law(self, size: np.ndarray) -> np.ndarray:
        return self.scaling.rate_out(self.function(None, self.scaling.value_in(size)), size)

    @cached_property
    def law_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of an even grid of log u, and rows of the solved law on it."""
        frame = required(self.inputs.frame)
        ends = np.array([frame.log_low - REACH_BELOW, frame.log_high + REACH_ABOVE])
        ends += np.log(self.scaling.value_unit)
        return ends, self._solved_law(np.exp(np.linspace(ends[0], ends[1], _TABLE)))

    def log_law(self, log_size: np.ndarray) -> np.ndarray:
        """g where each row has its own log sizes. One table is far cheaper than one each."""
        faster, larger = self.stretch
        return faster[:, None] * interpolated(*self.law_table, log_size - np.log(larger)[:, None])

    def _looked_up(self, size: np.ndarray) -> np.ndarray:
        return self.log_law(np.log(np.maximum(size, 1e-300)))

    def _read(self, what: str, time: np.ndarray, start: Any, state: Any) -> np.ndarray:
        scaled, start, state = np.broadcast_arrays(self.scaling.time_in(time), start, state)
        far = np.any(start == NEW) or (np.any(start == TYPICAL) and self.typical_is_vague)
        evaluate = self._linearised if self.has_mode and not far else self._exact
        # The solver's span widens in steps, so that no value depends on the rest of the grid.
        span = np.array([0.0, 1.0] if self.inputs.anchors is None else self.inputs.anchors.span)
        distance = np.maximum(2 * np.abs(scaled - span.mean()) / np.ptp(span) - 1e-9, 1)
        reach = 2.0 ** np.ceil(np.log2(distance)) if self.inputs.anchors else np.ones(len(scaled))
        levels = np.empty((self.count, len(scaled)))
        for width in np.unique(reach):
            at, widened = reach == width, span.mean() + (span - span.mean()) * width
            if at.all():
                return self.scaling.value_out(evaluate(what, scaled, start, state, widened))
            levels[:, at] = evaluate(what, scaled[at], start[at], state[at], widened)
        return self.scaling.value_out(levels)

    @cached_property
    def typical_is_vague(self) -> bool:
        """Whether its curve may lie so much earlier or later that no tangent follows it there."""
        return self.varies and self.is_revised and self.effects(TYPICAL)[:, START].std() > _FAR

    def _at(self, time: np.ndarray, series: np.ndarray, state: Any, span: Any) -> Inputs:
        anchors, population = self.inputs.anchors, self.inputs.population
        return self.inputs._replace(
            time=time,
            series=series,
            state=None if self.inputs.states is None else state,
            anchors=anchors and anchors._replace(span=span),
            # Effects are given outright, so one unused row of their site will do.
            population=population and population._replace(present=np.ones(1, bool)),
        )

    def _exact(
        self, what: str, time: np.ndarray, start: np.ndarray, state: Any, span: Any
    ) -> np.ndarray:
        def solved(rows: Params, *points: np.ndarray) -> np.ndarray:
            def piece(t: np.ndarray, series: np.ndarray, k: np.ndarray) -> Array:
                settings = self.settings.for_compiling()
                return getattr(
                    _readouts(rows, self._at(t, series, k, span), settings=settings), what
                )

            return in_pieces(piece, *points)

        if not self.varies:
            return solved(self.rows, time, start, state)
        found, unused = np.empty((self.count, len(time))), np.zeros((self.count, 1, COLUMNS))
        for one in np.unique(start):
            rows, at = self.rows | {SITE: unused, EFFECTS: self.effects(one)[:, None]}, start == one
            found[:, at] = solved(rows, time[at], 0 * start[at], state[at])
        return found

    def _linearised(
        self, what: str, time: np.ndarray, start: np.ndarray, state: Any, span: Any
    ) -> np.ndarray:
        """The Laplace approximation's curves: to first order in the sites, on a log scale."""
        inputs, settings = self.inputs, self.settings.for_compiling()
        if inputs.anchors and not (inputs.background or inputs.lag or inputs.loss or self.varies):
            both = self.solution(time, start, span)
            return _scaled_by(both[0], self._deviations(SOLVER_SITES) @ both[1:])
        mode = {name: x[0] for name, x in self.rows.items()}
        effects = {one: self.effects(one) for one in np.unique(start)} if self.varies else {}

        def piece(t: np.ndarray, series: np.ndarray, k: np.ndarray) -> np.ndarray:
            params = mode
            if self.varies:
                own = np.array([effects[one][0] for one in series])
                params, series = mode | {SITE: 0 * own[:1], EFFECTS: own}, np.arange(len(t))
            linear = linearised(params, self._at(t, series, k, span), settings)
            found = readout_slopes(params, linear, settings=settings)
            return np.array(
                [np.vstack([x, np.asarray(dx).T]) for x, dx in zip(*found, strict=True)]
            )

        # The level and the living size are often wanted at the same times.
        asked, (last, all_three) = (
            [np.asarray(x, float).tobytes() for x in (time, start, state, span)],
            self._last,
        )
        if asked != last:
            all_three = in_pieces(
                piece, time, start, state, size=PIECE if inputs.anchors else _USUAL
            )
        self._last = asked, all_three
        both, shared = all_three[Readout._fields.index(what)], self._deviations(sorted(mode))
        level, change = both[0], shared @ both[1 : 1 + shared.shape[1]]
        for one, own in effects.items():
            change[:, start == one] += (own - own[:1]) @ both[-COLUMNS:, start == one]
        origin = 0.0
        if what == "level" and self.inputs.background is not None:
            # Near the baseline a level is better known than either of its two parts, so its log
            # is taken from below any likely baseline.
            baseline = self.baseline / self.scaling.value_unit
            origin = baseline[0] - 3 * baseline.std()
            if (population := self.inputs.population) is not None:
                origin -= 4 * population.baseline_unit * population.root[BASELINE, BASELINE]
                origin = np.minimum(origin, level - change.std(axis=0))
            if self.inputs.process is not None:
                origin -= 4 * np.linalg.norm(self.inputs.process.background_scale)
                origin = np.minimum(origin, level - 3 * change.std(axis=0))
        above = np.maximum(level - origin, 1e-100)
        return origin + _scaled_by(above, change / above)

    def _deviations(self, names: Any) -> np.ndarray:
        """How far each row of these sites is from the MAP."""
        flat = np.concatenate([self.rows[name].reshape(self.count, -1) for name in names], axis=1)
        return flat - flat[:1]


def _scaled_by(size: np.ndarray, log_change: np.ndarray) -> np.ndarray:
    np.exp(np.minimum(log_change, LOG_SIZE_BOUND, out=log_change), out=log_change)
    return np.multiply(log_change, size, out=log_change)
