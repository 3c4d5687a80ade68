"""A fit as arrays and details. A change needs a new version, and so does one of the networks.

``data.*``, ``reporters.*``, ``labels.*``
    The measurements, any further channels, and codes into the lists of labels.
``inputs.*``, and each name in `RECORDS`
    The points in the model's units, and the arrays of each part, the learned prior included.
``mode.*``, ``draws.*``
    The latent sites. If there is a ``stats.root``, the draws are left out, since `LaplaceDraws`
    makes them from the statistics, the mode and the seed.
``evaluated.*``
    In place of those, for a growth fit under the default preset: the draws of its curves and
    quantities, as `tabulating` sets them out. They open under any later model.
``culture.*``
    That fit's posterior itself, which is read for as long as the ``model`` is `GROWTH_MODEL`.
``history.*``, ``stats.*``
    Losses, the split, draws of the spreads between series, and sampler statistics.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import jax
import numpy as np

from binn_ppl.analysis.fits.culture import FittedCulture
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.networks import FittedNetworks
from binn_ppl.analysis.fits.space import FittedProfiles
from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import tables
from binn_ppl.data.conditions import as_columns
from binn_ppl.data.events import as_records
from binn_ppl.data.growth import GrowthData, Source
from binn_ppl.errors import InputError, listing
from binn_ppl.export import container
from binn_ppl.export.evaluated import EvaluatedGrowth
from binn_ppl.export.sections import estimate_arrays, estimate_from, named, section
from binn_ppl.export.tabulating import tabulated
from binn_ppl.files import PathLike
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.objective import linearised
from binn_ppl.models import evaluation
from binn_ppl.models.equations.system import System
from binn_ppl.models.knowledge import Penalty, Prior
from binn_ppl.models.noise import custom
from binn_ppl.models.noise.base import NoisePart
from binn_ppl.models.noise.distributions import DISTRIBUTIONS
from binn_ppl.models.noise.scales import BUILT_IN_SCALES
from binn_ppl.models.own_network import OwnNetwork
from binn_ppl.models.part import required
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.settings import Settings

_BUILT_IN: dict[str, dict[str, Any]] = {"noise": BUILT_IN_SCALES, "distribution": DISTRIBUTIONS}
# Raise this whenever a culture's saved posterior would come to give other draws.
GROWTH_MODEL = 3


def describe(settings: Settings) -> dict[str, Any]:
    """The settings as plain JSON values."""
    plain = {setting.name: getattr(settings, setting.name) for setting in fields(settings)}
    for setting, built_in in _BUILT_IN.items():
        part = plain[setting]
        names = [name for name, kind in built_in.items() if type(part) is kind]
        plain[setting] = (
            {"name": names[0], "options": asdict(part)} if names else custom.described(part)
        )
    plain["quantity_priors"] = {name: json.loads(x.text) for name, x in settings.quantity_priors}
    plain["constraints"] = [
        x if isinstance(x, str) else [x.name, x.digest] for x in settings.constraints
    ]
    plain["network"] = settings.network and list(settings.network.answers)
    if (system := settings.system) is not None:
        plain["system"] = system.outline() | {
            "has_formula": system.has_formula,
            "answers": system.answers.tolist(),
            "program": system.digest,
            "placement": system.placement(),
        }
    return plain


def write(fit: Fitted, path: PathLike, *, overwrite: bool) -> None:
    """Write ``fit`` atomically."""
    container.write(container.Contents(*fit.stored or _contents(fit)), path, overwrite)


def _contents(fit: Fitted) -> tuple:
    data, estimate = fit.data, fit.estimate
    columns = [data.series, *data.groups.values(), *([] if data.state is None else [data.state])]
    labels = [np.unique(column, return_inverse=True) for column in columns]
    sections: dict[str, Any] = {
        "data": {
            "time": data.time,
            "value": data.value,
            "censored": data.censored,
            "sd": data.sd,
            "position": data.position,
        },
        "reporters": dict(enumerate(data.reporters.values())),
        "labels": {str(column): codes for column, (_, codes) in enumerate(labels)},
    }
    arrays = named(sections) | estimate_arrays(estimate)
    details = {
        "settings": describe(fit.settings),
        "scaling": fit.scaling._asdict(),
        "source": asdict(data.source),
        "labels": [names.tolist() for names, _ in labels],
        "groups": list(data.groups),
        "reporters": list(data.reporters),
        "events": as_records(data.events),
        "conditions": as_columns(data.conditions),
        "problems": estimate.problems,
        "flags": fit.flags,
        "summary": {name: row for name, *row in tables.summary(fit).itertuples()},
        "jax": jax.__version__,
        "loss": [_loss(estimate, fit.settings)] * 2 if fit.settings.system else None,
    }
    if isinstance(fit, FittedCulture):
        tables_of_draws, facts = fit.tabulated or tabulated(fit)
        arrays, details = (
            arrays | tables_of_draws,
            details | {"evaluated": facts, "model": GROWTH_MODEL},
        )
    return arrays, details, container.FORMAT_VERSION, fit.version or container.package_version()


def read(path: PathLike, own_parts: Mapping[str, Any]) -> Fitted:
    """Read a fit. ``own_parts`` holds the user's noise objects and system, by setting."""
    arrays, details, version, release = contents = container.read(Path(path))
    if is_old := version < container.FORMAT_VERSION:
        from binn_ppl.export.legacy import migration, opening

        arrays, details = migration.migrated(version, arrays, details)
    data = _data(arrays, details)
    # The same code may be traced otherwise by another version of JAX.
    saved, traced_alike = details["settings"], details["jax"] == jax.__version__
    parts: dict[str, Any] = {
        k: _noise_part(k, saved[k], own_parts[k], traced_alike, path) for k in _BUILT_IN
    }
    system = _system(saved.get("system"), own_parts.get("system"), path)
    parts |= _knowledge(saved, own_parts, path)
    settings = Settings(**saved | parts | {"system": system})
    fit: Fitted
    if is_old and system is None and settings.geometry is None:
        fit = opening.old_growth(data, settings, arrays, details)
        fit.stored = contents
    elif is_old and system is None:
        fit = opening.old_profiles(data, settings, arrays, details)
        fit.stored = contents
    elif details.get("model", GROWTH_MODEL) != GROWTH_MODEL:
        fit = EvaluatedGrowth(data, settings, arrays, details)
        fit.stored = contents
    else:
        fit = _fit(
            data, settings, estimate_from(arrays, details["problems"], settings), details, path
        )
    for part in settings.noise_parts * (fit.estimate.culture is None):
        if absent := part.priors().keys() - set(fit.estimate.draws):
            raise InputError(
                f"{type(part).__name__} has parameters {sorted(absent)} that {path} lacks. "
                "Give the noise model as it was when the fit was saved."
            )
    fit.version = release
    if details["summary"] is not None:
        fit.summaries[0.95] = tables.from_rows(details["summary"], fit.band, 0.95)
    return fit


def _fit(
    data: GrowthData, settings: Settings, estimate: Estimate, details: dict, path: PathLike
) -> Fitted:
    if settings.system is None:
        kind: Any = FittedCulture if estimate.culture else FittedNetworks
        kind = kind if settings.geometry is None else FittedProfiles
        return kind(data, settings, Scaling(**details["scaling"]), estimate, details["flags"])
    if settings.system.has_formula and not _same_equations(estimate, settings, details):
        raise _another_system(path, "Its equations differ.")
    scaling = Scaling.of_states(required(estimate.inputs.states))
    return FittedSystem(data, settings, scaling, estimate, details["flags"])


def _data(arrays: dict[str, np.ndarray], details: dict[str, Any]) -> GrowthData:
    series, *groups = (
        np.array(names)[arrays[f"labels.{column}"]]
        for column, names in enumerate(details["labels"])
    )
    state = groups.pop() if len(groups) > len(details["groups"]) else None
    known = details["source"] | {"plates": tuple(details["source"].get("plates", ()))}
    known.pop("plate", None)
    known["strata"] = tuple(map(tuple, known.get("strata", ())))
    source = Source(
        **known | {"notes": tuple(known["notes"]), "warnings": tuple(map(tuple, known["warnings"]))}
    )
    group = dict(zip(details["groups"], groups, strict=True))
    return GrowthData(
        **section(arrays, "data"),
        series=series,
        group=group,
        source=source,
        state=state,
        events=details.get("events"),
        conditions=details.get("conditions"),
        reporter={x: arrays[f"reporters.{k}"] for k, x in enumerate(details.get("reporters", ()))},
    )


def _loss(estimate: Estimate, settings: Settings) -> float:
    """The model's, at the mode or the first draw. It shows what the equations did in the fit."""
    first = estimate.mode or {name: np.asarray(x[0], float) for name, x in estimate.draws.items()}
    return evaluation.loss(first, linearised(first, estimate.inputs, settings), settings)


def _same_equations(estimate: Estimate, settings: Settings, details: dict) -> bool:
    """By their traced program; or failing that, by what they give at test points and in the fit."""
    system, saved = required(settings.system), details["settings"]["system"]
    if (same := system.digest == saved.get("program")) or details["jax"] == jax.__version__:
        return same
    if not np.allclose(system.answers, saved["answers"], 1e-7, 1e-300, True):
        return False
    (least, most), loss = details["loss"], _loss(estimate, settings)
    return not (loss < least - 0.01 or loss > most + 0.01)


def _another_system(path: PathLike, what: str) -> InputError:
    return InputError(
        f"This is another system than the one in {path}, so the saved draws do not belong to "
        f"it. {what} Restore it, or refit."
    )


def _system(saved: dict[str, Any] | None, given: Any, path: PathLike) -> System | None:
    if saved is None or not saved["has_formula"]:
        if given is not None:
            raise InputError(f"{path} was fitted without equations of yours. Leave system= out.")
        return saved and System.without_formula(saved["states"])  # type: ignore[return-value]
    if not isinstance(given, System):
        raise InputError(
            f"{path} was fitted with a System of yours, with the states "
            f"{listing(saved['states'])}, and a file stores no code. Define it again, then call "
            "load(path, system=system)."
        )
    for name, now in given.outline().items():
        if json.dumps(now or None) != json.dumps(saved.get(name) or None):
            raise _another_system(path, f"Its {name} were {saved.get(name) or 'none'}.")
    return given.placed(saved["placement"])


def _knowledge(saved: dict[str, Any], own_parts: Mapping[str, Any], path: PathLike) -> dict:
    """A penalty is not needed to read a fit, so it is there only if it is given again."""
    network, answers = own_parts.get("network"), saved.get("network") or []
    network = None if network is None else OwnNetwork.of(network)
    now = network.answers if network else []
    if len(now) != len(answers) or not np.allclose(now, answers, 1e-7, 0, True):
        raise InputError(
            f"{path} was fitted with a network of yours, and a file stores no code. Define it as "
            "it was, then call load(path, network=network)."
            if answers
            else f"{path} was fitted without a network of yours. Leave network= out."
        )
    given = {x: x for x in own_parts.get("constraints", ())}
    constraints = (x if isinstance(x, str) else Penalty(*x) for x in saved.get("constraints", ()))
    priors = saved.get("quantity_priors", {})
    return {
        "quantity_priors": {name: Prior(json.dumps(x)) for name, x in priors.items()},
        "constraints": [given.get(x, x) for x in constraints],
        "network": network,
    }


def _noise_part(
    setting: str, saved: dict, given: NoisePart | None, traced_alike: bool, path: PathLike
) -> NoisePart:
    if "name" in saved:
        if given is not None:
            raise InputError(f"{path} uses the built-in {saved['name']!r}. Leave {setting}= out.")
        return _BUILT_IN[setting][saved["name"]](**saved["options"])
    if type(given).__name__ != saved["class"] or given is None:
        options = ", ".join(f"{name}={value}" for name, value in saved["options"].items())
        raise InputError(
            f"{path} was fitted with your own {saved['class']}, and a file stores no code. "
            f"Define that class, then call load(path, {setting}={saved['class']}({options}))."
        )
    now = custom.described(given := custom.held(given))
    answers, then = now["answers"], saved.get("answers") or now["answers"]
    same = len(answers) == len(then) and np.allclose(answers, then, 1e-7, 0, True)
    if not same or (traced_alike and now["program"] != saved["program"]):
        raise InputError(
            f"This {saved['class']} does not compute what the one in {path} did, so the saved "
            "draws do not belong to it. Restore its formula and options, or refit."
        )
    return given
