"""Whether the series differ, and the way from a pooled fit to one in which they do."""

from dataclasses import dataclass

import jax
import numpy as np

from binn_ppl.inference.marquardt import Minimum
from binn_ppl.inference.mode import Mode, find_mode, plain_point
from binn_ppl.inference.spreads import Marginal, relearn_spreads
from binn_ppl.inference.tangent import tangent_at
from binn_ppl.models.hypotheses import Hypotheses
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import required
from binn_ppl.models.variation import COLUMNS, SITE

# The series are pooled if the odds on their differing, even at first, fall below this.
_LEAST_ODDS = 0.1


@dataclass
class Varying:
    """Fits with variation if the settings or the first fit call for it, so that all fits agree.

    Attributes
    ----------
    unseen
        If the series turned out alike, what the data allow of their spreads.
    """

    open_to: Hypotheses
    differ: bool | None = None
    unseen: Marginal | None = None

    def fit(self, inputs: Inputs) -> Mode:
        """The mode for these pooled, padded inputs."""
        settings = self.open_to.settings
        pooled = find_mode(inputs, settings, rough=bool(self.differ))
        if self.differ is False or not self.open_to.may_vary:
            return pooled
        ends = inputs._replace(time=np.linspace(0, 1, len(inputs.time)))
        with jax.enable_x64(True):
            along = ends._replace(frame=pooled.target.inputs.frame)
            size = np.asarray(tangent_at(pooled.params, along, settings).size)
        varied = self.open_to.varying(pooled.target.inputs, size[-1] >= size[0], size[0])
        population = required(varied.population)
        params = pooled.params | {SITE: np.zeros((len(population.present), COLUMNS))}
        there = Minimum(params, plain_point(params, varied, settings), np.zeros(0), 0.0)
        if self.differ is None:
            marginal = Marginal(there, population)
            forced = settings.variation != "auto"
            self.differ = bool(forced or marginal.log_bayes_factor > np.log(_LEAST_ODDS))
            if not self.differ:
                self.unseen = marginal
                return pooled
        varied = relearn_spreads(there, varied, params).inputs
        # The pooled noise hid the law's finer shape, so its prior is opened again.
        learned, opening = required(varied.frame), required(inputs.frame)
        scale = np.maximum(learned.weight_scale, opening.weight_scale)
        params["g_weights"] = params["g_weights"] * learned.weight_scale / scale
        return find_mode(
            varied._replace(frame=learned._replace(weight_scale=scale)), settings, params
        )
