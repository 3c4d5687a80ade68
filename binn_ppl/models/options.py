"""Every setting, with its default, its meaning and its checks. It needs no JAX, so that the command
line can show its help and refuse a wrong flag at once.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, Self

from binn_ppl.errors import InputError, listing, unknown

# When a setting has an effect: in words, and as a test.
Scope = tuple[str, Callable[["Options"], bool]]
NETWORK: Scope = ("preset='paper'", lambda settings: not settings.solved)
SOLVED: Scope = ("preset='auto'", lambda settings: settings.solved)
VARIATIONAL: Scope = ("guide='normal'", lambda settings: settings.guide == "normal")
NUTS: Scope = ("guide='nuts'", lambda settings: settings.guide == "nuts")
POSTERIOR: Scope = ("preset='auto' or a posterior guide", lambda settings: not settings.ensemble)
# The ways in which series may differ.
EFFECTS = ("start", "rate", "size", "drift")
GEOMETRIES = ("line", "radial")


def _setting(default: Any, meaning: str, scope: Scope | None = None, **rules: Any) -> Any:
    return field(default=default, metadata={"meaning": meaning, "scope": scope, **rules})


def _choice(choices: tuple[str, ...], meaning: str, scope: Scope | None = None) -> Any:
    return _setting(choices[0], meaning, scope, choices=choices)


def _optional_part(meaning: str) -> Any:
    return _setting("auto", meaning, SOLVED, choices=("auto", "learned", "none"), compiled=False)


def _of_python(default: Any, meaning: str, scope: Scope | None = None) -> Any:
    """One that has no flag, and that `Settings` checks."""
    return _setting(default, meaning, scope, check=lambda given: given, flag=False)


def _checked_variation(given: Any) -> str | tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | set | frozenset) or not names:
        raise InputError(f"variation must be 'auto', 'none' or a tuple of effects, not {given!r}.")
    if list(names) in (["auto"], ["none"]):
        return next(iter(names))
    for name in names:
        if name not in EFFECTS:
            raise unknown(
                "variation", name, ("auto", "none", *EFFECTS) if given is name else EFFECTS
            )
    return tuple(name for name in EFFECTS if name in names)


def _checked_geometry(given: Any) -> str | None:
    if given is not None and given not in GEOMETRIES:
        raise unknown("geometry", given, GEOMETRIES)
    return given


def _checked_start(given: Any) -> tuple[float, float] | None:
    if given is None:
        return None
    pair = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    numbers = all(
        isinstance(x, Real) and not isinstance(x, bool) and math.isfinite(x) for x in pair
    )
    if len(pair) != 2 or not numbers or pair[1] <= 0:
        raise InputError(f"known_start must be a time and a size above zero, not {given!r}.")
    return float(pair[0]), float(pair[1])


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """The fields of `Settings`, which adds those checks that take the model's objects."""

    preset: str = _choice(("auto", "paper"), "the values that the other settings start from")
    guide: str = _choice(("delta", "normal", "nuts"), "MAP, AutoNormal or NUTS")
    seed: int = _setting(0, "seeds every random choice", least=0, compiled=False)
    noise: Any = _setting(
        "power",
        "how the noise grows with the level",
        named=("power", "additive", "multiplicative", "power_floor", "neural"),
    )
    distribution: Any = _setting(
        "normal",
        "the shape of the noise",
        named=("normal", "student_t", "lognormal", "censored", "poisson", "negative_binomial"),
    )
    start: str = _choice(("shared", "per_series"), "one start, or one for each series")
    baseline: str | float = _setting(
        "auto",
        "the part of a reading that does not grow: auto, learned or a number",
        SOLVED,
        words=("auto", "learned"),
        compiled=False,
    )
    lag: str = _optional_part("a delay before the cells grow at their full rate")
    decline: str = _optional_part("death before or after the growth")
    process_noise: str = _optional_part("the culture's own wandering about its law")
    variation: str | tuple[str, ...] = _setting(
        "auto",
        "how series differ: auto, none, or some of start, rate, size and drift",
        SOLVED,
        check=_checked_variation,
        compiled=False,
    )
    known_start: tuple[float, float] | None = _setting(
        None,
        "a time, and the size of every series then",
        SOLVED,
        check=_checked_start,
        compiled=False,
    )
    system: Any = _of_python(None, "equations of your own")
    quantity_priors: Any = _of_python((), "where a dict that is given as priors is kept")
    constraints: Any = _setting((), "g is decreasing, positive, or both", check=lambda given: given)
    network: Any = _of_python(None, "a network of your own for g", NETWORK)
    own_draws: bool = _of_python(False, "whether the draws were given to with_draws")
    geometry: str | None = _setting(
        None,
        "for readings with positions: along a line, which is the default, or out from a centre",
        choices=GEOMETRIES,
        check=_checked_geometry,
    )

    trajectory: str = _choice(("solved", "network"), "u(t) solved from g, or a network of its own")
    scaling: str = _choice(("robust", "none", "minmax"), "the units that the model works in")
    noise_at: str = _choice(("latent", "detached", "observed"), "where sigma is evaluated")
    data_loss: str = _choice(("nll", "mse"), "likelihood, or mean squared error")
    reduction: str = _choice(("sum", "mean"), "sum the loss over points, or average it")
    priors: str = _choice(("gaussian", "flat"), "priors on weights and noise parameters")
    precision: str = _choice(("float64", "float32"), "the floating-point type of training")
    level_floor: float = _setting(1e-30, "sigma is evaluated at no smaller level", above=0)

    ode_steps: int = _setting(48, "steps of the path in about 14 e-folding times", SOLVED, least=4)
    max_steps: int = _setting(400, "most steps in one optimiser run", SOLVED, compiled=False)

    width: int = _setting(64, "units in a hidden layer", NETWORK)
    depth: int = _setting(3, "hidden layers", NETWORK)
    activation: str = _choice(("tanh", "sigmoid", "silu", "relu"), "hidden activation", NETWORK)
    output: str = _choice(("softplus", "linear"), "output activation of u(t)", NETWORK)
    w_data: float = _setting(1.0, "weight of the data term", NETWORK, above=0)
    w_ode: float = _setting(1.0, "weight of the ODE term", NETWORK, least=0)
    w_bio: float = _setting(1.0, "weight of the positivity term", NETWORK, least=0)
    ode_points: int = _setting(256, "fresh times a step for the ODE term", NETWORK)
    bio_points: int = _setting(256, "fresh times a step for the positivity term", NETWORK)
    learning_rate: float = _setting(1e-3, "Adam's step size", NETWORK, above=0)
    epochs: int = _setting(4000, "passes over the training points", NETWORK, compiled=False)
    batch_size: int = _setting(64, "training points a step", NETWORK)
    members: int = _setting(10, "networks in the ensemble", NETWORK, compiled=False)
    train_fraction: float = _setting(0.6, "share of each series for training", NETWORK, above=0)
    validation_fraction: float = _setting(0.2, "share that picks the best epoch", NETWORK, above=0)
    split_seed: int | None = _setting(
        None, "seeds the split, if not `seed`", NETWORK, least=0, compiled=False
    )
    init_log_sigma0: float = _setting(-1.0, "starting log sigma0", NETWORK, compiled=False)
    init_alpha: float = _setting(0.5, "starting alpha", NETWORK, compiled=False)

    draws: int = _setting(1000, "draws kept (per chain)", POSTERIOR, least=20, compiled=False)
    svi_steps: int = _setting(300, "AutoNormal's steps", VARIATIONAL, least=20)
    chains: int = _setting(4, "NUTS chains", NUTS, least=2, compiled=False)
    warmup: int = _setting(400, "NUTS warm-up steps", NUTS, least=20)
    target_accept: float = _setting(0.9, "NUTS acceptance rate", NUTS, above=0, below=1)

    @classmethod
    def of(cls, preset: str = "auto", **changes: Any) -> Self:
        """A preset, with any settings changed by keyword."""
        if preset not in tuple(PRESETS):
            raise unknown("preset", preset, PRESETS)
        known = {setting.name: setting for setting in fields(cls)}
        for name in changes.keys() - known.keys():
            raise unknown("setting", name, known)
        if isinstance(changes.get("priors"), Mapping):
            changes["quantity_priors"] = changes.pop("priors")
        base = cls(preset=preset, **PRESETS[preset])
        # A start that is asked for by itself is the only way in which the series differ.
        implied: dict[str, Any] = {"variation": "none"} if "start" in changes else {}
        if changes.get("system") is not None:
            implied |= BARE | {"scaling": "robust"}
        if changes.get("geometry") is not None:
            implied |= _NOT_IN_SPACE
        if preset == "paper" and changes.get("guide", "delta") != "delta":
            # Leave-one-out cross-validation needs more draws than one chain's.
            implied |= _PAPER_POSTERIOR | ({"draws": 1000} if changes["guide"] == "normal" else {})
        settings = replace(base, **implied | changes)
        for name in changes:
            scope = known[name].metadata["scope"]
            if scope and not scope[1](settings) and changes[name] != getattr(base, name):
                raise InputError(f"{name} has no effect here. Use {scope[0]}, or leave it out.")
        return settings

    def __post_init__(self) -> None:
        for setting in fields(self):
            checked = _checked(setting.name, getattr(self, setting.name), setting)
            object.__setattr__(self, setting.name, checked)
        if self.train_fraction + self.validation_fraction > 1:
            raise InputError("train_fraction and validation_fraction add up to more than 1.")
        if self.solved:
            for name in ("scaling", "noise_at", "data_loss", "reduction", "priors", "precision"):
                if getattr(self, name) != getattr(Options, name):
                    raise InputError(
                        f"{name}={getattr(self, name)!r} needs the paper's trajectory network. "
                        "Use preset='paper', or leave it out."
                    )
        elif self.start == "per_series":
            raise InputError("start='per_series' needs a solved trajectory. Use preset='auto'.")
        if self.system and self.process_noise == "learned":
            raise InputError(
                "A system has no process noise: its equations are solved as they stand. Leave "
                "process_noise out, or fit one state alone with no system."
            )
        for name, only in (BARE | {"scaling": "robust"} if self.system else {}).items():
            if getattr(self, name) not in (only, "auto"):
                raise InputError(
                    f"{name}={getattr(self, name)!r} does not apply to a system. Leave it out, "
                    "and write what it stands for into the equations or the starts."
                )
        if self.geometry:
            self._check_in_space()
        if self.known_start and (self.start == "per_series" or "start" in self.variation):
            raise InputError("With known_start, all series start alike. Leave out the own starts.")
        if self.process_noise == "none" and "drift" in self.variation:
            raise InputError(
                "Drift is process noise. Leave out either it, or process_noise='none'."
            )
        if self.data_loss == "mse" and self.guide != "delta":
            raise InputError("A posterior needs a likelihood. Use data_loss='nll' with this guide.")

    def _check_in_space(self) -> None:
        for name, only in (_NOT_IN_SPACE | {"system": None}).items():
            if getattr(self, name) not in (only, "auto"):
                raise InputError(
                    f"{name}= does not apply to profiles in space, where each series has its own "
                    "start and wanders about one equation. Leave it out."
                )
        if not self.solved and (self.guide != "delta" or self.scaling == "minmax"):
            raise InputError(
                "For profiles, preset='paper' has only its ensemble, in units of its own. Use "
                "preset='auto' for a posterior."
            )

    @property
    def solved(self) -> bool:
        """Whether the trajectory is the solution of the ODE."""
        return self.trajectory == "solved"

    @property
    def on_one_core(self) -> bool:
        """Whether fits can run side by side. An ensemble and NUTS use all cores within one fit."""
        return self.solved and self.guide != "nuts"

    @property
    def ensemble(self) -> bool:
        """Whether the draws are members of an ensemble, and so not a posterior."""
        return not self.solved and self.guide == "delta"


def _checked(name: str, value: Any, setting: Any) -> Any:
    rules = setting.metadata
    if "check" in rules:
        return rules["check"](value)
    if "named" in rules:
        return value
    if "choices" in rules:
        if value not in rules["choices"]:
            raise unknown(name, value, rules["choices"])
        return value
    if value is None and setting.default is None:
        return None
    if "words" in rules and isinstance(value, str):
        if value not in rules["words"]:
            raise InputError(
                f"{name} must be {listing(rules['words'])} or a number, not {value!r}."
            )
        return value
    whole = setting.type is not float and "words" not in rules
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise InputError(f"{name} must be a {'whole ' if whole else ''}number, not {value!r}.")
    number = int(value) if whole else float(value)  # type: ignore[call-overload]
    least = rules.get("least", 1 if whole else -math.inf)
    above, below = rules.get("above", -math.inf), rules.get("below", 2**63)
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}.")
    if not above < number < below:
        raise InputError(f"{name} must be above {above:g} and below {below:g}, not {number}.")
    return number


# The equation alone, with no part added.
BARE: dict[str, Any] = {
    "baseline": 0.0,
    "lag": "none",
    "decline": "none",
    "process_noise": "none",
    "variation": "none",
    "known_start": None,
}
_NOT_IN_SPACE = {name: off for name, off in BARE.items() if name != "lag"}
# A posterior is built about one member, and its whitened guide needs few steps.
_PAPER_POSTERIOR = {"members": 1, "svi_steps": 300}
PRESETS: dict[str, dict[str, Any]] = {
    "auto": {},
    "paper": {
        **BARE,
        "trajectory": "network",
        "scaling": "none",
        "noise_at": "detached",
        "reduction": "mean",
        "priors": "flat",
        "precision": "float32",
        "level_floor": 1e-6,
        "draws": 200,
        "svi_steps": 3000,
    },
}
