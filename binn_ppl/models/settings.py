"""Every choice that shapes a fit, in one frozen object. A preset is one value of it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpyro.distributions as dist

from binn_ppl.errors import InputError, unknown
from binn_ppl.models import knowledge
from binn_ppl.models.equations.system import System
from binn_ppl.models.noise.base import NoiseDistribution, NoisePart, NoiseScale
from binn_ppl.models.noise.counts import Counting, Counts
from binn_ppl.models.noise.custom import held, identity, is_built_in
from binn_ppl.models.noise.distributions import DISTRIBUTIONS, implies_no_background
from binn_ppl.models.noise.scales import (
    SCALES,
    Additive,
    Multiplicative,
    PowerLaw,
    PowerLawWithFloor,
)
from binn_ppl.models.options import BARE, EFFECTS, Options
from binn_ppl.models.own_network import OwnNetwork


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings(Options):
    """The settings of a fit. Build one with `Settings.of`; docs/reference.md lists them all."""

    def __post_init__(self) -> None:
        if self.system is not None and not isinstance(self.system, System):
            raise InputError(f"system must be a binn_ppl.System(equations), not {self.system!r}.")
        super().__post_init__()
        shape = _noise_part("distribution", self.distribution, DISTRIBUTIONS)
        scale = _scale_for(shape, _noise_part("noise", self.noise, SCALES))
        priors = knowledge.checked_priors(self.quantity_priors, self._open_to_priors(scale))
        if alpha := dict(priors).get("alpha"):
            scale = replace(scale, alpha_mean=alpha.middle, alpha_sd=alpha.width)  # type: ignore[type-var]
        vars(self).update(
            noise=scale,
            distribution=shape,
            system=self.system and self.system.held(),
            quantity_priors=priors,
            constraints=knowledge.checked_constraints(self.constraints),
            network=None if self.network is None else OwnNetwork.of(self.network),
        )
        if "decreasing" in self.constraints and self.scaling == "minmax":
            raise InputError(
                "Under scaling='minmax', g is zero at the lowest value, so it cannot be "
                "decreasing. Use scaling='robust', or preset='auto'."
            )
        own = self.constraints or self.network or any(not x.normal for _, x in priors)
        if own and (self.system or self.geometry):
            raise InputError(
                "A system or a profile takes no constraints and no network, and only a Normal "
                "prior on alpha. An Unknown takes a sign, and a System its constants' priors."
            )

    def _open_to_priors(self, scale: NoisePart) -> list[str]:
        learned = {
            "alpha": type(scale) in (PowerLaw, PowerLawWithFloor) and self.data_loss == "nll",
            "sigma0": isinstance(scale, PowerLaw | Additive | Multiplicative)
            and self.data_loss == "nll",
            **dict.fromkeys(knowledge.OF_THE_CURVE, True),
            "baseline": self.solved and isinstance(self.baseline, str),
            "lag_time": self.lag != "none" and not self.plain,
        }
        if self.system or self.geometry:
            return ["alpha"] * (learned["alpha"] and self.priors != "flat")
        return [name for name, free in learned.items() if free]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        # Compiled code is looked up by this, so a noise object counts by what it computes.
        values = (getattr(self, setting.name) for setting in fields(self))
        return tuple(identity(v) if isinstance(v, NoisePart) else v for v in values)

    @property
    def plain(self) -> bool:
        """Whether this is the bare equation, which takes every reading at face value."""
        # With every other part off, a lag or process noise is there only if it is asked for.
        asked = {"lag": self.lag, "process_noise": self.process_noise}
        off = (getattr(self, name) == off for name, off in BARE.items() if name not in asked)
        return not self.solved or (
            all(off) and "learned" not in asked.values() and not self.geometry
        )

    @property
    def effects(self) -> tuple[str, ...]:
        """The ways in which series may differ."""
        if self.variation == "none" or not self.solved:
            return ()
        named = (*(EFFECTS if self.variation == "auto" else self.variation),)
        named += ("start",) * (self.start == "per_series")
        return tuple(n for n in EFFECTS if n in named and not (n == "start" and self.known_start))

    @property
    def band(self) -> str:
        """What the intervals are."""
        method = {"delta": "Laplace", "normal": "AutoNormal", "nuts": "NUTS"}[self.guide]
        if self.own_draws:
            return "your own draws"
        return "spread of the members" if self.ensemble else f"{method} posterior"

    @property
    def of_counts(self) -> bool:
        """Whether the readings are whole numbers, with the noise of counting."""
        return isinstance(self.distribution, Counts)

    @property
    def noise_parts(self) -> tuple[NoisePart, ...]:
        """The parts of the noise model. Mean squared error has none."""
        return (self.noise, self.distribution) if self.data_loss == "nll" else ()

    def for_compiling(self) -> "Settings":
        """The same without what compiled code never reads, so that more fits share that code."""
        return self._as_compiled

    @cached_property
    def _as_compiled(self) -> "Settings":
        unread: dict[str, Any] = {
            s.name: s.default for s in fields(self) if not s.metadata.get("compiled", True)
        }
        return replace(self, **unread, guide="delta")

    @cached_property
    def of_the_noise(self) -> "Settings":
        """The same with only the noise model, which is all that a culture's compiled code reads."""
        return Settings(noise=self.noise, distribution=self.distribution)

    @cached_property
    def of_the_knowledge(self) -> "Settings":
        """The same with the user's priors and constraints too, which its NumPyro model reads."""
        return replace(
            self.of_the_noise, quantity_priors=self.quantity_priors, constraints=self.constraints
        )

    @property
    def learns_shift(self) -> bool:
        """Only the default noise law may follow another size than the reading."""
        own = type(self.noise) is PowerLaw and not implies_no_background(self.distribution)
        # A prior on the noise is one on the paper's law, and a shift could meet any such prior.
        known = dict(self.quantity_priors).keys() & knowledge.OF_THE_NOISE
        return own and not self.plain and not known

    @property
    def has_knowledge(self) -> bool:
        """Whether the user has given priors or constraints."""
        return bool(self.quantity_priors or self.constraints)

    def for_refitting(self) -> "Settings":
        """The same, but that the user's own sampler cannot be run again."""
        return replace(self, own_draws=False, guide="delta") if self.own_draws else self

    def for_posterior(self) -> "Settings":
        """The same as a probability model: summed likelihood, proper priors, latent noise."""
        return replace(self, reduction="sum", priors="gaussian", noise_at="latent")


def _scale_for(shape: NoisePart, scale: NoisePart) -> NoisePart:
    if isinstance(shape, Counts) and scale in (PowerLaw(), shape.scale()):
        return shape.scale()
    if isinstance(shape, Counts) or isinstance(scale, Counting):
        raise InputError(
            "Counts bring their own noise law. Give distribution='poisson' or 'negative_binomial', "
            "and leave noise= out."
        )
    return scale


def _noise_part(name: str, value: Any, named: dict[str, Any]) -> NoisePart:
    if isinstance(value, str):
        if value not in named:
            raise unknown(name, value, named)
        return named[value]()
    kind = NoiseScale if named is SCALES else NoiseDistribution
    if not isinstance(value, kind):
        raise InputError(
            f"{name} must be one of {', '.join(named)}, or an instance of a subclass of "
            f"binn_ppl.noise.{kind.__name__}, not {value!r}."
        )
    if not is_built_in(value):
        for site, prior in value.priors().items():
            support = getattr(prior.support, "base_constraint", prior.support)
            if support is not dist.constraints.real:
                raise InputError(
                    f"The prior of {site!r} must cover the whole real line. "
                    "Give a Normal prior to its logarithm instead."
                )
    return held(value)
