"""Every draw's curves and laws on any grid, for an old growth fit."""

from copy import copy
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from binn_ppl.analysis.curves.draws import DRAWS_AT_ONCE, NEW
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.compiling import GRID, TINY_STEPS, compiled, in_pieces
from binn_ppl.export.legacy import equations
from binn_ppl.export.legacy.draws import roots_of
from binn_ppl.export.legacy.equations import COLUMNS, SERIES, SINGLE, Terms
from binn_ppl.inference.estimate import Estimate
from binn_ppl.models.culture.points import TYPICAL
from binn_ppl.models.noise.scales import PowerLaw
from binn_ppl.models.part import Params
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.settings import Settings

_TABLE = 2 * GRID
_GROWN, _LIVING, _LEVEL = range(3)


@compiled(TINY_STEPS)
def _exact(rows: tuple[Params, Array], given: tuple, *, steps: int) -> Array:
    def one(row: tuple[Params, Array]) -> Array:
        return equations.readout(*row, *given, steps)  # type: ignore[call-arg]

    return jax.lax.map(one, rows, batch_size=DRAWS_AT_ONCE)


@compiled(TINY_STEPS)
def _with_slopes(mode: tuple[Params, Array], given: tuple, *, steps: int) -> Array:
    """Along (1 + unknown, what, time)."""
    flat, unravel = ravel_pytree(mode)

    def one(flat: Array) -> tuple[Array, Array]:
        return (equations.readout(*unravel(flat), *given, steps),) * 2  # type: ignore[call-arg]

    slopes, values = jax.jacfwd(one, has_aux=True)(flat)
    return jax.numpy.concatenate([values[None], slopes.transpose(2, 0, 1)])


def interpolated(ends: Any, table: Any, at: Any, numbers: Any = np) -> Any:
    """Along the last axis of a ``table`` that is even between its ``ends``, and level beyond."""
    position = numbers.clip((at - ends[0]) / (ends[1] - ends[0]), 0, 1) * (_TABLE - 1)
    left = numbers.minimum(position.astype(int), _TABLE - 2)
    below, above = (numbers.take_along_axis(table, left + k, axis=-1) for k in (0, 1))
    return below + (position - left) * (above - below)


class OldCurves(Curves):
    """A ``start`` is a series' anchor, or its row of effects. Networks have no ``terms``."""

    def __init__(
        self, estimate: Estimate, settings: Settings, scaling: Scaling, terms: Terms
    ) -> None:
        super().__init__(estimate, settings, scaling)
        self.terms, self.series, self.varies = terms, TYPICAL, "population" in terms
        self.wanders = "process" in terms and "hidden_process" not in estimate.stats
        # False for formats 1 and 2, which defined some quantities otherwise.
        self.is_revised = "revision" in estimate.stats
        self._last: tuple[Any, Any] = None, None

    def of(self, start: int) -> "OldCurves":
        """The same, with the law and the baseline of this series."""
        if not self.varies or start == self.series:
            return self
        _ = self.law_table, self._site  # Shared by the copy.
        own = copy(self)
        own.series = start
        return own

    def forget(self) -> None:
        super().forget()
        vars(self).pop("law_table", None)
        self._last = None, None

    @cached_property
    def rows(self) -> Params:
        return {name: self._with_mode(name) for name in self.estimate.draws if name != SERIES}

    @cached_property
    def _site(self) -> np.ndarray:
        """Along (row, series, column), with the typical series last."""
        site = self._with_mode(SERIES)
        mean = site.mean(axis=1, keepdims=True) * (np.arange(COLUMNS) < SINGLE)
        return np.pad(site, [(0, 0), (0, 1), (0, 0)]) - mean

    def effects(self, start: int) -> np.ndarray:
        """Rows of one series' effects. Those of `NEW` are another series' in every draw."""
        if (population := self.terms.get("population")) is None:
            return np.zeros((self.count, COLUMNS))
        if start != NEW:
            return self._site[:, start] @ population["root"].T
        roots = roots_of(self.estimate.stats["spreads"], population["free"])
        standard = np.random.default_rng([self.settings.seed, 2]).standard_normal(roots.shape[:2])
        own = np.einsum("dab,db->da", roots, standard)
        return self.effects(TYPICAL) + np.pad(own, [(int(self.has_mode), 0), (0, 0)])

    @property
    def stretch(self) -> np.ndarray:
        """Rows of the factors by which the rate and the size exceed those of the solved curve."""
        return np.exp(self.effects(self.series)[:, [equations.RATE, equations.SIZE]]).T

    @cached_property
    def typical_is_vague(self) -> bool:
        """Whether its curve may lie so much earlier or later that no tangent follows it there."""
        return self.is_revised and self.effects(TYPICAL)[:, equations.START].std() > 0.3

    @property
    def baseline(self) -> np.ndarray:
        unit = self.terms.get("population", {}).get("baseline_unit", 0)
        own = unit * self.effects(self.series)[:, equations.BASELINE]
        return self.scaling.value_unit * (equations.baseline(self.rows, self.terms, np) + own)

    @property
    def noise_shift(self) -> np.ndarray:
        shift = np.abs(equations.baseline(self.rows, self.terms, np)) + np.zeros(self.count)
        if "background" in self.terms and type(self.settings.noise) is PowerLaw:
            shift = self.terms["background"]["shift"] * np.exp(1.5 * self.rows["noise_shift"])
        return self.scaling.value_unit * shift

    def sd(self, level: np.ndarray, state: Any = 0) -> np.ndarray:
        bare = "background" not in self.terms
        return self.noise(level if bare else np.maximum(level - self.baseline[:, None], 0))

    def noise(self, living: np.ndarray) -> np.ndarray:
        """Rows of sigma, by the size above the baseline."""
        offset = self.baseline if self.has_stated_noise() else self.noise_shift
        return super().sd(living + offset[:, None])

    def readings(
        self, time: np.ndarray, start: Any = 0, state: Any = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        level = self.level(time, start)
        return level, self.noise(self.living(time, start) if "background" in self.terms else level)

    def function(self, name: str | None, given: np.ndarray) -> np.ndarray:
        if not self.terms:
            return super().function(name, given)
        with np.errstate(divide="ignore"):
            units = equations.features(np.log(np.maximum(given, 0)), self.terms["frame"], np)
        return self.rows["g_weights"] @ units.T

    def law(self, size: np.ndarray) -> np.ndarray:
        return self.log_law(np.log(size.clip(1e-300))[None]) if self.varies else super().law(size)

    def rate(self, level: np.ndarray) -> np.ndarray:
        if np.ptp(baseline := self.baseline) == 0:
            return self.law(level - baseline[0])
        return self.log_law(np.log(np.maximum(level[None] - baseline[:, None], 1e-300)))

    @cached_property
    def law_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of an even grid of log u, and rows of the solved law on it."""
        frame, unit = self.terms["frame"], np.log(self.scaling.value_unit)
        ends = np.array([frame["log_low"], frame["log_high"]]) + equations.REACH + unit
        return ends, super().law(np.exp(np.linspace(ends[0], ends[1], _TABLE)))

    def log_law(self, log_size: np.ndarray) -> np.ndarray:
        """g where each row has its own log sizes."""
        faster, larger = self.stretch
        return faster[:, None] * interpolated(*self.law_table, log_size - np.log(larger)[:, None])

    def level(self, time: np.ndarray, start: Any = 0, state: Any = 0) -> np.ndarray:
        return self._read(time, start)[_LEVEL]

    def living(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of u less the baseline."""
        return self._read(time, start)[_LIVING]

    def grown(self, time: np.ndarray, start: Any = 0) -> np.ndarray:
        """Rows of what the living size would be if nothing died."""
        return self._read(time, start)[_GROWN]

    def _read(self, time: np.ndarray, start: Any) -> np.ndarray:
        if not self.terms:
            return np.array([super().level(time, start)] * 3)
        scaled, start = np.broadcast_arrays(self.scaling.time_in(time), start)
        if (asked := scaled.tobytes() + start.tobytes()) != (last := self._last)[0]:
            far = np.any(start == NEW) or (np.any(start == TYPICAL) and self.typical_is_vague)
            # The solver's span widens in steps, so that no value depends on the rest of the grid.
            span = self.terms["anchors"]["span"]
            distance = np.maximum(2 * np.abs(scaled - span.mean()) / np.ptp(span) - 1e-9, 1)
            reach = 2.0 ** np.ceil(np.log2(distance))
            found = np.empty((3, self.count, len(scaled)))
            for own, width in set(zip(start.tolist(), reach, strict=True)):
                at, wider = (start == own) & (reach == width), (span - span.mean()) * width
                found[..., at] = self._of_one(scaled[at], own, span.mean() + wider, bool(far))
            last = self._last = asked, found
        return self.scaling.value_out(last[1])

    def _of_one(self, time: np.ndarray, start: int, span: np.ndarray, far: bool) -> np.ndarray:
        """Laplace's curves are to first order in the sites, on a log scale."""
        terms = self.terms | {"anchors": self.terms["anchors"] | {"span": span}}
        rows, own = (self.rows, self.effects(start)), np.array(0 if self.varies else start)
        mode, steps = jax.tree.map(lambda x: x[0], rows), self.settings.ode_steps
        if far or not self.has_mode:
            found = in_pieces(lambda t: _exact(rows, (terms, t, own), steps=steps), time)
            return found.swapaxes(0, 1)
        found = in_pieces(lambda t: _with_slopes(mode, (terms, t, own), steps=steps), time)
        flat = np.hstack([x.reshape(self.count, -1) for x in jax.tree.leaves(rows)])
        level, change = found[0][:, None], (flat - flat[:1]) @ found[1:].swapaxes(0, 1)
        origin = 0 * level
        if "background" in terms:
            # The level's logarithm is taken from below any likely baseline.
            baseline, sd = self.baseline / self.scaling.value_unit, change[_LEVEL].std(axis=0)
            least = baseline[0] - 3 * baseline.std()
            if (population := terms.get("population")) is not None:
                between = population["root"][equations.BASELINE, equations.BASELINE]
                least = np.minimum(
                    least - 4 * population["baseline_unit"] * between, level[_LEVEL] - sd
                )
            if "process" in terms:
                least = least - 4 * np.linalg.norm(terms["process"]["background_scale"])
                least = np.minimum(least, level[_LEVEL] - 3 * sd)
            origin[_LEVEL] = least
        above = np.maximum(level - origin, 1e-100)
        return origin + above * np.exp(np.minimum(change / above, equations.LOG_SIZE_BOUND))
