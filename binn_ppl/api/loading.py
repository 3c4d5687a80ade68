"""Opening what was saved: one fit, or a folder of results."""

from pathlib import Path
from typing import Any

from binn_ppl.api.single import face_of
from binn_ppl.export import folder, storage
from binn_ppl.files import PathLike
from binn_ppl.models.equations.system import System
from binn_ppl.models.noise.base import NoiseDistribution, NoiseScale
from binn_ppl.results.groups import GroupFits


def load(
    path: PathLike,
    *,
    noise: NoiseScale | None = None,
    distribution: NoiseDistribution | None = None,
    system: System | None = None,
    network: Any = None,
) -> Any:
    """Open a fit written by `Fit.save`, or a folder of results written by the command.

    Parameters
    ----------
    path
        The file or the folder.
    noise, distribution, system, network
        Your own noise model, system or network, as it was in the fit. A file stores no code.

    Returns
    -------
    Fit, SystemFit, SpatialFit or GroupFits
        The last for a folder of many fits.

    Examples
    --------
    >>> fit.save("fit.nc", overwrite=True)
    >>> binn_ppl.load("fit.nc").summary()
    """
    path = Path(path)
    own_parts: dict[str, Any] = {
        "noise": noise,
        "distribution": distribution,
        "system": system,
        "network": network,
    }
    if path.is_dir() and (folder.holds_groups(path) or not (path / "fit.nc").is_file()):
        return GroupFits(folder.read(path, own_parts))
    return face_of(storage.read(path / "fit.nc" if path.is_dir() else path, own_parts))
