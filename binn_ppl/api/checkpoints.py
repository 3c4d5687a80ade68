"""Finished fits kept in a folder, so that an interrupted job can go on where it stopped."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.data.conditions import as_columns
from binn_ppl.data.events import as_records
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError
from binn_ppl.export import storage
from binn_ppl.export.container import FORMAT_VERSION, package_version
from binn_ppl.files import PathLike
from binn_ppl.models.settings import Settings


def keep(folder: PathLike, result: Fitted) -> None:
    """Save ``result`` where `restore` will find it."""
    storage.write(result, checkpoint_file(folder, result.data, result.settings), overwrite=True)


def restore(folder: PathLike, data: GrowthData, settings: Settings) -> Any:
    """The kept fit of exactly this data with these settings, unless it is absent or damaged."""
    described = storage.describe(settings)
    own = {
        name: getattr(settings, name) if "class" in described[name] else None
        for name in ("noise", "distribution")
    }
    own |= {"network": settings.network, "constraints": settings.constraints}
    if settings.system is not None and settings.system.has_formula:
        own["system"] = settings.system
    try:
        return storage.read(checkpoint_file(folder, data, settings), own)
    except InputError:
        return None


def checkpoint_file(folder: PathLike, data: GrowthData, settings: Settings) -> Path:
    """Where the fit of this data with these settings is kept."""
    # Every setting and the version count, so that a fit by another release's model is not reused.
    method = FORMAT_VERSION, package_version(), storage.describe(settings)
    labels = [column.tolist() for column in (data.series, *data.groups.values())]
    labels.append(settings.network and settings.network.digest)
    labels.append(None if data.state is None else data.state.tolist())
    source = asdict(data.source) | {"notes": None, "events": as_records(data.events)}
    source |= {} if data.conditions is None else {"conditions": as_columns(data.conditions)}
    text = json.dumps([method, list(data.groups), labels, source], default=str, sort_keys=True)
    digest = hashlib.sha256(text.encode() + data.time.tobytes() + data.value.tobytes())
    digest.update(data.censored.tobytes() + (b"" if data.sd is None else data.sd.tobytes()))
    digest.update(b"" if data.position is None else data.position.tobytes())
    for name, light in data.reporters.items():
        digest.update(name.encode() + light.tobytes())
    return Path(folder) / f"{digest.hexdigest()[:24]}.nc"
