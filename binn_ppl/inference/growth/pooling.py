"""Whether the series differ, and the way from a pooled fit to one in which they do."""

from dataclasses import dataclass, replace

import numpy as np

from binn_ppl.inference.mode.evidence import Relearned
from binn_ppl.inference.mode.gauss_newton import minimise
from binn_ppl.inference.mode.objective import Objective
from binn_ppl.inference.mode.search import NEAR, ROUNDS, Mode, find_mode
from binn_ppl.inference.mode.spreads import spreads_of
from binn_ppl.inference.mode.start import starting_params
from binn_ppl.inference.mode.tangent import SOLVER_SITES, solution
from binn_ppl.inference.mode.variance_components import Marginal, relearn_spreads
from binn_ppl.models.assembly import assemble
from binn_ppl.models.hypotheses import Hypotheses
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.population.variation import COLUMNS, SITE
from binn_ppl.models.preprocessing.onset import FEWEST_TIMES
from binn_ppl.models.process.part import SITE as PROCESS
from binn_ppl.models.settings import Settings

# The series are pooled if the odds on their differing, even at first, fall below this.
_LEAST_ODDS = 0.1
# A mode with this decrement is good enough to start another search from.
_ROUGH = 3.0
_EVEN_TIMES = 256
# In SDs of the prior of s.
_STRONG_PROCESS = 1.5


@dataclass
class Pooling:
    """Fits with variation if the settings or the first fit call for it, so that all fits agree.

    Attributes
    ----------
    pooled
        If the series turned out alike, what the data allow of their spreads.
    """

    hypotheses: Hypotheses
    differ: bool | None = None
    pooled: Marginal | None = None

    def fit(self, inputs: Inputs) -> Mode:
        """The mode for these pooled inputs."""
        settings = self.hypotheses.settings
        if self.differ is False or not self.hypotheses.may_vary:
            return find_mode(Objective(inputs, settings), _start(inputs, settings))
        # In the pooled fit, process noise would take the place of the differences.
        objective = Objective(still := inputs._replace(process=None, culture=None), settings)
        if self.differ:
            pooled = find_mode(
                objective, _start(still, settings), rounds=ROUNDS[:2], tolerance=_ROUGH
            )
        else:
            pooled = find_mode(objective, _start(still, settings))
        size = grown_sizes(pooled)
        varied = self.hypotheses.varying(pooled.inputs, size[-1] >= size[0], size[0])
        params = pooled.params | {
            SITE: np.zeros((len(required(varied.population).present), COLUMNS))
        }
        there = replace(objective, inputs=varied).at(params)
        if self.differ is None:
            marginal, forced = Marginal(there), settings.variation != "auto"
            self.differ = bool(forced or marginal.log_bayes_factor > np.log(_LEAST_ODDS))
            if not self.differ:
                self.pooled = marginal
                return pooled if inputs.process is None else self.fit(inputs)
        varied = relearn_spreads(there, Relearned(varied, params)).inputs
        # The pooled noise hid the law's finer shape, so its prior is opened again.
        learned, opening = required(varied.frame), required(inputs.frame)
        scale = np.maximum(learned.weight_scale, opening.weight_scale)
        params["g_weights"] = params["g_weights"] * learned.weight_scale / scale
        varied = varied._replace(frame=learned._replace(weight_scale=scale))
        varied = varied._replace(process=inputs.process, culture=inputs.culture)
        params = assemble(settings).start(varied, np.random.default_rng(0)) | params
        return find_mode(replace(objective, inputs=varied), params)


def is_sparse(inputs: Inputs) -> bool:
    """Whether series that differ have too few readings to show if they also drift."""
    population = inputs.population
    return population is not None and len(inputs.time) < FEWEST_TIMES * len(population.present)


def drifted_apart(mode: Mode) -> Mode:
    """The mode nearest to alike series that process noise has parted.

    Sparse series can be read as unlike from the start, or as that. Each reading is a mode.
    """
    spreads = required(spreads_of(mode.point))
    inputs, params = spreads.applied(mode.inputs, mode.params, spreads.mean)
    params |= {SITE: 0 * params[SITE], PROCESS: np.asarray(_STRONG_PROCESS)}
    return find_mode(Objective(inputs, mode.point.objective.settings), params)


def grown_sizes(mode: Mode) -> np.ndarray:
    """The typical curve at even times."""
    time, settings = np.linspace(0, 1, _EVEN_TIMES), mode.point.objective.settings
    return solution(mode.params, mode.inputs, settings, time, 0)[0]


def _start(inputs: Inputs, settings: Settings) -> Params:
    """With a late loss, the growth is first fitted alone, or the two would chase each other."""
    start = starting_params(inputs, settings)
    if inputs.loss is None or not inputs.loss.weight_scale.any():
        return start
    growth = inputs._replace(mask=required(inputs.mask) & (inputs.time <= inputs.loss.onset))
    start = starting_params(growth, settings, loss_weights=0 * start["loss_weights"])
    grown = minimise(Objective(growth, settings).at(start), NEAR, ROUNDS[0]).point.params
    kept = {
        name: grown[name] for name in grown if name in (*SOLVER_SITES, "baseline_gap", "doomed")
    }
    return starting_params(inputs, settings, **kept)
