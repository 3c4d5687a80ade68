"""Example data: the paper's synthetic curves, its coral reef, and a scratch assay."""

import os
from dataclasses import replace
from pathlib import Path

from binn_ppl.data.growth import GrowthData
from binn_ppl.data.scratch import ScratchAssay
from binn_ppl.data.synthetic import PAPER_EXAMPLES, Truth
from binn_ppl.errors import InputError, unknown
from binn_ppl.reading.read import read

__all__ = ["PAPER_EXAMPLES", "ScratchAssay", "Truth", "coral_reef", "scratch_assay", "synthetic"]

CORAL_FILE = "coral_Data.xlsx"
CORAL_URL = (
    "https://raw.githubusercontent.com/ProfMJSimpson/SigmoidGrowth/"
    "b17417ba637ebd6767edd2d4a224ecd41a9793b0/Data.xlsx"
)
CORAL_SHA256 = "519e37ce59263aebea8a507211ef13c083be6578425c7cc892220541a6dd4110"
CORAL_SITES = ("Site 1", "Site 3")


def synthetic(name: str = "logistic", *, seed: int = 0) -> GrowthData:
    """One of the paper's three examples; `PAPER_EXAMPLES` holds the truth behind each.

    Parameters
    ----------
    name
        ``"logistic"``, ``"gompertz"`` or ``"richards"``.
    seed
        One seed gives one result.

    Returns
    -------
    GrowthData
        Ten replicates at 26 times.

    Examples
    --------
    >>> binn_ppl.datasets.synthetic("gompertz")
    """
    if name not in PAPER_EXAMPLES:
        raise unknown("example", name, PAPER_EXAMPLES)
    return PAPER_EXAMPLES[name].sample(seed=seed)


def scratch_assay(*, seed: int = 0) -> GrowthData:
    """Three replicates of a synthetic scratch assay. ``ScratchAssay()`` holds its truth.

    Parameters
    ----------
    seed
        One seed gives one result.

    Returns
    -------
    GrowthData

    Examples
    --------
    >>> binn_ppl.datasets.scratch_assay().to_frame()
    """
    return ScratchAssay().sample(seed=seed)


def coral_reef(site: int | str = 1) -> GrowthData:
    """Hard coral cover (%) by day at site 1 or 3 near Lady Musgrave Island.

    The data are those of Simpson, Browning, Warne, Maclaren & Baker. They are read from the
    folder that ``BINN_PPL_DATA`` names, or else downloaded once and checked against a checksum.

    Parameters
    ----------
    site
        1 or 3.

    Returns
    -------
    GrowthData

    References
    ----------
    Simpson et al. (2022), Journal of Theoretical Biology 535, 110998.

    Examples
    --------
    >>> binn_ppl.datasets.coral_reef(3)
    """
    name = f"Site {str(site).lower().removeprefix('site').strip(' _')}"
    if name not in CORAL_SITES:
        raise unknown("site", site, (1, 3))
    data = read(_coral_file(), value=name, time_unit="d")
    source = replace(data.source, value_name="hard coral cover (%)", notes=())
    return GrowthData(data.time, data.value, data.series, source=source)


def _coral_file() -> Path:
    folder = os.environ.get("BINN_PPL_DATA")
    if folder and (Path(folder) / CORAL_FILE).is_file():
        return Path(folder) / CORAL_FILE
    by_hand = f"Save {CORAL_URL} as {CORAL_FILE} in a folder, and set BINN_PPL_DATA to that folder."
    if folder:
        raise InputError(f"BINN_PPL_DATA is {folder}, which has no {CORAL_FILE}. {by_hand}")
    import pooch

    try:
        cache = pooch.os_cache("binn_ppl")
        return Path(pooch.retrieve(CORAL_URL, f"sha256:{CORAL_SHA256}", CORAL_FILE, cache))
    except OSError as error:
        raise InputError(
            f"Could not download the coral data; are you offline? {by_hand}"
        ) from error
    except ValueError as error:
        raise InputError(f"The downloaded coral data failed its checksum. {by_hand}") from error
