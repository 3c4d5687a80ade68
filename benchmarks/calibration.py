"""Simulation-based calibration (Talts et al., 2018): the truth's rank among the draws is even.

The data are drawn from `bp.model` itself, with one fit's units and learned priors held fixed. No
public function holds those, so this reaches into the package.
"""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from harness import main, show
from numpyro.infer import Predictive
from scipy.stats import chisquare

import binn_ppl as bp
from binn_ppl.analysis.curves.culture import laws
from binn_ppl.inference.culture import guides
from binn_ppl.inference.culture.classical import held_priors
from binn_ppl.inference.culture.draws import drawn
from binn_ppl.inference.culture.posterior import MIDDLE, STRATA, Posterior, stratum, survey_of
from binn_ppl.inference.culture.survey import searched
from binn_ppl.models.culture.model import CultureInputs
from binn_ppl.models.options import BARE

DATA_SETS, DRAWS, SIZES = 200, 200, np.array([0.1, 0.4, 0.8])
NAMES = ["log_sigma0", "alpha", *(f"g({x})" for x in SIZES)]


def grows(value: np.ndarray) -> bool:
    """Choosing by the data leaves the ranks even. These suit the units, as a fit's own would."""
    return bool(
        np.median(value[-5:]) > 0.75 and np.sort(value)[-3] < 1.05 and np.std(np.diff(value)) < 0.12
    )


def ranks(first_seed: int) -> None:
    """p-values of even ranks in ten bins, and how often 95% intervals hold the truth"""
    data = bp.datasets.PAPER_EXAMPLES["logistic"].sample(replicates=1, clip=False)
    settings = bp.model_args(data, **BARE, draws=DRAWS)[1]
    survey = survey_of(data, settings)
    state = stratum(survey.states, survey.log_evidence[:-1].argmax())
    priors, state = held_priors(survey.well.priors, state)
    well, nodes = survey.well._replace(priors=priors), bp.fit(data, **BARE).model_args()[0].nodes
    nodes = stratum(nodes, np.full(len(STRATA) - 1, MIDDLE))
    nodes.sd[:, 0] = 0.3
    inputs = CultureInputs.of(well, stratum(nodes, [0]), np.zeros(1), state)

    def quantities(coefficients: np.ndarray, noise: np.ndarray) -> np.ndarray:
        rates = laws(coefficients, np.log(SIZES) + 0 * coefficients[:, :1], well.frame)
        return np.column_stack([noise[:, :2], rates])

    with jax.enable_x64(True):
        sites = ["value", "coefficients", "log_sigma0", "alpha"]
        prior = Predictive(bp.model, num_samples=150 * DATA_SETS, return_sites=sites, parallel=True)
        prior = jax.device_get(
            prior(jax.random.key(first_seed), inputs._replace(value=None), settings)
        )
        kept = [k for k, value in enumerate(prior["value"]) if grows(value)][:DATA_SETS]
        noise = np.column_stack([prior["log_sigma0"], prior["alpha"]])
        truths, rows = quantities(prior["coefficients"][kept], noise[kept]), []
        for k, truth in zip(kept, truths, strict=True):
            value = well.points.value.copy()
            value[well.readings] = prior["value"][k]
            own = well._replace(points=well.points._replace(value=value))
            modes, history = searched([state] * 8, nodes, np.zeros(8, bool), own, 200, settings)
            posterior = Posterior(own, nodes, modes, history[0])
            laplace = drawn(posterior, DRAWS, k)
            run = guides.in_a_stratum(
                posterior, None, 0, inputs.free, replace(settings, guide="normal", seed=k)
            )
            normal = guides.given(posterior, run.draws, run.inputs, settings).draws
            for guide, draws in {"delta": laplace, "normal": normal}.items():
                below = np.mean(quantities(draws.coefficients, draws.noise) < truth, axis=0)
                rows += [
                    {"guide": guide, "of": x, "rank": y} for x, y in zip(NAMES, below, strict=True)
                ]
    groups = pd.DataFrame(rows).groupby(["guide", "of"])["rank"]
    show(
        groups.agg(
            count="size",
            p_value=lambda x: chisquare(np.histogram(x, 10, (0, 1))[0]).pvalue,
            mean="mean",
            held=lambda x: x.between(0.025, 0.975).mean(),
        )
    )


if __name__ == "__main__":
    main(ranks)
