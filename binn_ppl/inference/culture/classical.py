"""The same model with another law: a classical one, which keeps two of its terms, or a formula."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.optimize import minimize_scalar

from binn_ppl.inference.culture.mode import Mode
from binn_ppl.inference.culture.posterior import MIDDLE, Posterior, stratum
from binn_ppl.inference.culture.survey import searched
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.forms import Form
from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.priors import FIXED, LINE_SD, NORMAL, POSITION, Effects, Node, Priors
from binn_ppl.models.culture.well import State, Well
from binn_ppl.models.settings import Settings

# Which of the constant, the line and the logarithm each law uses.
_TERMS = {"exponential": [0], "logistic": [0, 1], "gompertz": [0, 3], "richards": [0, 1]}
_NU_RANGE = (0.02, 20.0)
# Priors this many times wider than the learned law's leave the law to the likelihood.
_WIDER = 100.0
# A law that is wrong for the data has several optima, so it also sets out this much slower.
_SLOWER = 0.3
# The prior SD of the logarithm of a formula's constant.
_LOG_SD, _OF_A_LAW = 3.0, terms.LAW.stop - terms.LAW.start
OF_THE_LAW = [POSITION[name] for name in ("parabola", "gompertz", "spline")]


class Law(NamedTuple):
    well: Well
    mode: Mode


def across_the_ridge(posterior: Posterior, count: int) -> Node:
    """Copies of a node that spans all of the ridge that the fit left open."""
    nodes = stratum(posterior.nodes, np.full(count, MIDDLE))
    nodes.sd[:] = np.hypot(nodes.sd, np.ptp(posterior.nodes.mean, axis=0) / 2)
    return nodes


def held_priors(priors: Priors, learned: State) -> tuple[Priors, State]:
    """Normal ones with the SDs that were ``learned``, and the state that goes with them."""

    def held(effects: Effects, weights: np.ndarray) -> Effects:
        scale = effects.scale / np.sqrt(weights)
        return effects._replace(scale=scale, degrees=0 * weights + NORMAL)

    priors = priors._replace(
        coefficients=held(priors.coefficients, learned.coefficient_weights),
        steps=held(priors.steps, learned.step_weights),
        spread_mean=learned.spreads,
        spread_sd=np.full(FIXED, 1 / _WIDER),
    )
    weights = {x: np.ones_like(getattr(learned, x)) for x in learned._fields if "weights" in x}
    return priors, learned._replace(**weights)


class _Refitting:
    """Other laws take the other terms' SDs as the learned law left them."""

    def __init__(self, posterior: Posterior, settings: Settings) -> None:
        (self.points, self.frame, priors), learned = posterior.well, posterior.middle.state
        self.nodes, self.settings = across_the_ridge(posterior, len(posterior.nodes.mean)), settings
        self.nodes.sd[:, terms.INOCULUM] = _WIDER

        self.priors, self.start = held_priors(priors, learned)

    def _best(self, well: Well, laws: Iterable[np.ndarray]) -> Law:
        starts = jax.tree.map(np.copy, [self.start] * len(self.nodes.mean))
        for own, law in zip(starts, cycle(laws), strict=False):
            own.coefficients[terms.LAW] = law
        fresh = np.zeros(len(starts), bool)
        found, _ = searched(starts, self.nodes, fresh, well, 100, self.settings)
        return Law(well, stratum(found, found.log_evidence.argmax()))

    def free(self) -> Law:
        law = self.start.coefficients[terms.LAW]
        return self._best(Well(self.points, self.frame, self.priors), [law, _SLOWER * law])

    def fixed(self, frame: Frame, mean: Any, scale: np.ndarray, starts: list[np.ndarray]) -> Law:
        """The law whose coefficients have these priors."""
        own = jax.tree.map(np.copy, self.priors.coefficients)
        own.mean[terms.LAW], own.scale[terms.LAW], own.spread[terms.LAW] = mean, scale, FIXED
        return self._best(Well(self.points, frame, self.priors._replace(coefficients=own)), starts)


def fit_classical(posterior: Posterior, settings: Settings) -> tuple[Law, dict[str, Law]]:
    """The learned law, and the classical ones."""
    refitting = _Refitting(posterior, settings)

    def classical(name: str, power: float = 1.0) -> Law:
        scale, law = np.zeros((2, _OF_A_LAW))
        scale[_TERMS[name]] = _WIDER * LINE_SD
        law[_TERMS[name][-1]] = 1 / min(power, 1) if name in ("logistic", "richards") else 0.3
        exact = refitting.frame._replace(power=np.float64(power), unseen=np.float64(0))
        return refitting.fixed(exact, 0, scale, [law, _SLOWER * law])

    laws = {name: classical(name) for name in _TERMS if name != "richards"}
    tried = [laws["logistic"]]

    def loss(log_power: float) -> float:
        tried.append(classical("richards", np.exp(log_power)))
        return _misfit(tried[-1])

    minimize_scalar(loss, bounds=np.log(_NU_RANGE), options={"xatol": 0.03})
    return refitting.free(), laws | {"richards": min(tried, key=_misfit)}


def fit_forms(
    posterior: Posterior, settings: Settings, formulas: tuple, starts: list[np.ndarray]
) -> tuple[Law, list[Law]]:
    """The learned law, and each formula. It sets out from these logarithms of its constants."""
    refitting, laws = _Refitting(posterior, settings), []
    refitting.nodes = stratum(refitting.nodes, [0])
    for index, start in enumerate(starts):
        mean, scale = np.pad([start, _LOG_SD + 0 * start], [(0, 0), (0, _OF_A_LAW - len(start))])
        frame = refitting.frame._replace(form=Form(np.int64(index), formulas))
        laws.append(refitting.fixed(frame, mean, scale, [mean]))
    return _Refitting(posterior, settings).free(), laws


def _misfit(law: Law) -> float:
    """Minus the evidence, without the volume that the law's own coefficients take."""
    own = law.mode.root[terms.LAW][law.well.priors.coefficients.scale[terms.LAW] > 0]
    return float(np.linalg.slogdet(own @ own.T)[1] / 2 - law.mode.log_evidence.clip(-1e12))
