"""What every part of the model has: its arrays, its sites with their priors, and a start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, NoReturn, TypeVar

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

from binn_ppl.errors import InputError
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.settings import Settings

Params = dict[str, Any]
Priors = dict[str, dist.Distribution]
Record = TypeVar("Record")


class Hyperprior(NamedTuple):
    """Candidates for the prior SDs that multiply a standard Normal site, for a fit to weigh.

    Attributes
    ----------
    scale, candidates, log_prior
        The present SDs; a row for each candidate; and the log of the belief in each beforehand.
    applied
        From inputs and new SDs, the inputs that hold them.
    """

    site: str
    scale: np.ndarray
    candidates: np.ndarray
    log_prior: np.ndarray
    applied: Callable[[Inputs, np.ndarray], Inputs]


@dataclass(frozen=True)
class Part:
    """One term of the equations. A subclass adds ``sample``, which the model calls."""

    settings: Settings

    def prepare(self, inputs: Inputs) -> Inputs:
        """``inputs`` with the record that this part reads."""
        return inputs

    def priors(self, inputs: Inputs) -> Priors:
        """The prior of each of its latent sites."""
        return {}

    def hyperpriors(self, inputs: Inputs) -> list[Hyperprior]:
        """Those of its priors that a fit learns from the data."""
        return []

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        """Values from which to optimise or sample its sites. By default, the prior means."""
        return {
            name: np.broadcast_to(unrepeated(prior).mean, prior.shape()).astype(float)
            for name, prior in self.priors(inputs).items()
        }

    def sites(self, inputs: Inputs) -> Params:
        """Declare its sites to NumPyro, and give their values."""
        return self.declared(self.priors(inputs))

    def declared(self, priors: Priors) -> Params:
        """The same for some of them."""
        flat = self.settings.priors == "flat"
        return {
            name: numpyro.sample(name, Flat(prior.shape()) if flat else prior)
            for name, prior in priors.items()
        }


def unrepeated(prior: dist.Distribution) -> Any:
    """The distribution that ``prior`` repeats. Its mean is a number, and costs JAX no work."""
    repeats = isinstance(prior, dist.Independent | dist.ExpandedDistribution)
    return unrepeated(prior.base_dist) if repeats else prior  # type: ignore[attr-defined]


@cache
def standard_normal(*shape: int) -> dist.Distribution:
    """Independent standard Normals, as one site."""
    with jax.ensure_compile_time_eval():
        return dist.Normal().expand(shape).to_event()


def required(record: Record | None) -> Record:
    """A record of `Inputs` that a part cannot do without."""
    if record is None:
        raise InputError(
            "These inputs were not made for these settings. Take both from one call of "
            "binn_ppl.model_args or Fit.model_args."
        )
    return record


class NoPriorDraws(InputError, NotImplementedError):
    """NumPyro's starting strategies fall back on `NotImplementedError`, so it is that too."""


class Flat(dist.ImproperUniform):
    """No prior at all, as in the paper."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(dist.constraints.real, (), shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> NoReturn:
        raise NoPriorDraws(
            "The paper's priors are flat, so nothing can be drawn from them. For a prior "
            "predictive check, use model_args(data, preset='paper', priors='gaussian'). "
            "For starting values, use binn_ppl.initial_params."
        )
