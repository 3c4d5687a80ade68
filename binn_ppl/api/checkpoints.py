"""Finished fits kept in a folder, so that an interrupted job can go on where it stopped."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path

from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError
from binn_ppl.files import PathLike
from binn_ppl.model.settings import Settings
from binn_ppl.results import storage
from binn_ppl.results.fit import Fit


def keep(folder: PathLike, result: Fit) -> None:
    """Save ``result`` where `restore` will find it."""
    result.save(_checkpoint_file(folder, result.data, result.settings), overwrite=True)


def restore(folder: PathLike, data: GrowthData, settings: Settings) -> Fit | None:
    """The kept fit of exactly this data with these settings, unless it is absent or damaged."""
    described = storage.describe(settings)
    own = {
        name: getattr(settings, name) if "class" in described[name] else None
        for name in ("noise", "distribution")
    }
    try:
        return Fit(*storage.read(_checkpoint_file(folder, data, settings), own))
    except InputError:
        return None


def _checkpoint_file(folder: PathLike, data: GrowthData, settings: Settings) -> Path:
    preset = storage.describe(Settings.of(settings.preset))
    changes = {k: v for k, v in storage.describe(settings).items() if v != preset[k]}
    labels = [column.tolist() for column in (data.series, *data.groups.values())]
    source = asdict(data.source) | {"notes": None}
    text = json.dumps([settings.preset, changes, labels, source], default=str, sort_keys=True)
    digest = hashlib.sha256(text.encode() + data.time.tobytes() + data.value.tobytes())
    return Path(folder) / f"{digest.hexdigest()[:24]}.nc"
