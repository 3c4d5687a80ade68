"""A fit as arrays and details. A change needs a new version, and so does one of the networks.

``data.*``, ``labels.*``
    The measurements, and codes into the lists of labels.
``inputs.*``, and each name in `RECORDS`
    The points in the model's units, and the arrays of each part, the learned prior included.
``mode.*``, ``draws.*``
    The latent sites. If there is a ``stats.root``, the draws are left out, since `LaplaceDraws`
    makes them from the statistics, the mode and the seed.
``culture.*``
    In place of those, for a growth fit under the default preset: each stratum's mode and factor.
``history.*``, ``stats.*``
    Losses, the split, draws of the spreads between series, likely inocula, a bound on process
    noise, fogged readings, and sampler statistics.
``rival_*``
    The same again for the other hypothesis about the baseline, if the data leave that open.

Formats 1 and 2 hold no summary. Theirs is worked out from the draws, by the definitions it had.
"""

import json
from collections.abc import Callable, Mapping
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
from binn_ppl.export.culture import culture_arrays, culture_from
from binn_ppl.files import PathLike
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.tangent import linearised
from binn_ppl.inference.posterior.laplace import LaplaceDraws
from binn_ppl.models import evaluation
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import RECORDS, Inputs
from binn_ppl.models.noise import custom
from binn_ppl.models.noise.base import NoisePart
from binn_ppl.models.noise.distributions import DISTRIBUTIONS
from binn_ppl.models.noise.scales import BUILT_IN_SCALES
from binn_ppl.models.part import Params, required
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.settings import Settings

_BUILT_IN: dict[str, dict[str, Any]] = {"noise": BUILT_IN_SCALES, "distribution": DISTRIBUTIONS}
_RIVAL = "rival_"


def describe(settings: Settings) -> dict[str, Any]:
    """The settings as plain JSON values."""
    plain = {setting.name: getattr(settings, setting.name) for setting in fields(settings)}
    for setting, built_in in _BUILT_IN.items():
        part = plain[setting]
        names = [name for name, kind in built_in.items() if type(part) is kind]
        plain[setting] = (
            {"name": names[0], "options": asdict(part)} if names else custom.described(part)
        )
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
        "labels": {str(column): codes for column, (_, codes) in enumerate(labels)},
        **_sections(estimate, ""),
        **(_sections(estimate.rival, _RIVAL) if estimate.rival else {}),
    }
    arrays = {
        f"{section}.{name}": np.asarray(values)
        for section, members in sections.items()
        for name, values in members.items()
        if values is not None
    }
    details = {
        "settings": describe(fit.settings),
        "scaling": fit.scaling._asdict(),
        "source": asdict(data.source),
        "labels": [names.tolist() for names, _ in labels],
        "groups": list(data.groups),
        "events": as_records(data.events),
        "conditions": as_columns(data.conditions),
        "problems": estimate.problems,
        "flags": fit.flags,
        "summary": {name: row for name, *row in tables.summary(fit).itertuples()},
        "jax": jax.__version__,
        "loss": [_loss(estimate, fit.settings)] * 2 if fit.settings.system else None,
    }
    container.write(arrays, details, path, overwrite)


def _sections(estimate: Estimate, prefix: str) -> dict[str, Any]:
    inputs = estimate.inputs._asdict()
    records = {name: inputs.pop(name) for name in RECORDS}
    sections = {
        "origin": inputs.pop("origin") or {},
        "levels": inputs.pop("levels") or {},
        "inputs": inputs,
        **{name: record._asdict() for name, record in records.items() if record is not None},
        # A mode and a factor say all that their draws would, in a tenth of the space.
        "draws": {} if _is_factored(estimate.mode, estimate.stats) else estimate.draws,
        "mode": estimate.mode or {},
        "history": estimate.history,
        "stats": estimate.stats,
        "culture": culture_arrays(estimate.culture),
    }
    return {prefix + name: members for name, members in sections.items()}


def _is_factored(mode: Params | None, stats: Mapping[str, Any]) -> bool:
    return bool(mode) and "root" in stats


def _estimate(
    section: Callable[[str], dict[str, Any]], problems: dict[str, str], settings: Settings
) -> Estimate:
    records = {name: kind(**section(name)) for name, kind in RECORDS.items() if section(name)}
    by_name: dict[str, Any] = {name: section(name) or None for name in ("origin", "levels")}
    inputs = Inputs(**section("inputs"), **records, **by_name)
    mode, stats = section("mode"), section("stats")
    draws = (
        LaplaceDraws(mode, stats, inputs, settings)
        if _is_factored(mode, stats)
        else section("draws")
    )
    culture = culture_from(section("culture"))
    return Estimate(inputs, draws, mode or None, section("history"), stats, problems, None, culture)


def read(path: PathLike, own_parts: Mapping[str, Any]) -> Fitted:
    """Read a fit. ``own_parts`` holds the user's noise objects and system, by setting."""
    arrays, details = container.read(Path(path))

    def section(name: str) -> dict[str, Any]:
        prefix = f"{name}."
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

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
    data = GrowthData(
        **section("data"),
        series=series,
        group=group,
        source=source,
        state=state,
        events=details.get("events"),
        conditions=details.get("conditions"),
    )
    # The same code may be traced otherwise by another version of JAX.
    saved, traced_alike = details["settings"], details["jax"] == jax.__version__
    parts = {k: _noise_part(k, saved[k], own_parts[k], traced_alike, path) for k in _BUILT_IN}
    system = _system(saved.get("system"), own_parts.get("system"), path)
    settings = Settings(**saved | parts | {"system": system})
    estimate = _estimate(section, details["problems"], settings)
    for part in settings.noise_parts * (estimate.culture is None):
        if absent := part.priors().keys() - set(estimate.draws):
            raise InputError(
                f"{type(part).__name__} has parameters {sorted(absent)} that {path} lacks. "
                "Give the noise model as it was when the fit was saved."
            )
    if section(_RIVAL + "inputs"):
        rival = _estimate(lambda name: section(_RIVAL + name), {}, settings)
        estimate = estimate._replace(rival=rival)
    fit: Fitted
    if system is None:
        kind: Any = FittedCulture if estimate.culture else FittedNetworks
        kind = kind if settings.geometry is None else FittedProfiles
        fit = kind(data, settings, Scaling(**details["scaling"]), estimate, details["flags"])
    else:
        if system.has_formula and not _same_equations(estimate, settings, details, traced_alike):
            raise _another_system(path, "Its equations differ.")
        scaling = Scaling.of_states(required(estimate.inputs.states))
        fit = FittedSystem(data, settings, scaling, estimate, details["flags"])
    if details["summary"] is not None:
        fit.summaries[0.95] = tables.from_rows(details["summary"], settings.band, 0.95)
    return fit


def _loss(estimate: Estimate, settings: Settings) -> float:
    """The model's, at the mode or the first draw. It shows what the equations did in the fit."""
    first = estimate.mode or {name: np.asarray(x[0], float) for name, x in estimate.draws.items()}
    return evaluation.loss(first, linearised(first, estimate.inputs, settings), settings)


def _same_equations(
    estimate: Estimate, settings: Settings, details: dict, traced_alike: bool
) -> bool:
    """By their traced program; or failing that, by what they give at test points and in the fit."""
    system, saved = required(settings.system), details["settings"]["system"]
    if (same := system.digest == saved.get("program")) or traced_alike:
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
