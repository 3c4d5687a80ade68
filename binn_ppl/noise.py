"""The noise models, for ``noise=`` and ``distribution=``, and the bases for your own."""

from binn_ppl.models.noise.base import NoiseDistribution, NoiseScale
from binn_ppl.models.noise.counts import NegativeBinomial, Poisson
from binn_ppl.models.noise.distributions import CensoredNormal, LogNormal, Normal, StudentT
from binn_ppl.models.noise.scales import (
    Additive,
    Multiplicative,
    NeuralScale,
    PowerLaw,
    PowerLawWithFloor,
)

__all__ = [
    "Additive",
    "CensoredNormal",
    "LogNormal",
    "Multiplicative",
    "NegativeBinomial",
    "NeuralScale",
    "NoiseDistribution",
    "NoiseScale",
    "Normal",
    "Poisson",
    "PowerLaw",
    "PowerLawWithFloor",
    "StudentT",
]
