"""The noise models, for ``noise=`` and ``distribution=``, and the bases for your own."""

from binn_ppl.models.noise import (
    Additive,
    CensoredNormal,
    LogNormal,
    Multiplicative,
    NeuralScale,
    NoiseDistribution,
    NoiseScale,
    Normal,
    PowerLaw,
    PowerLawWithFloor,
    StudentT,
)

__all__ = [
    "Additive",
    "CensoredNormal",
    "LogNormal",
    "Multiplicative",
    "NeuralScale",
    "NoiseDistribution",
    "NoiseScale",
    "Normal",
    "PowerLaw",
    "PowerLawWithFloor",
    "StudentT",
]
