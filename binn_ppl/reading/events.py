"""A table of events, from a file or as it is given."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from binn_ppl.data.events import Events, checked_events
from binn_ppl.errors import InputError
from binn_ppl.files import PathLike


def read_events(events: Events | PathLike, series: np.ndarray) -> pd.DataFrame:
    """The checked table. It may name any of these ``series``."""
    if isinstance(events, str | os.PathLike):
        try:
            text = Path(events).read_text(encoding="utf-8-sig")
            separator = max(",;\t", key=text.partition("\n")[0].count)
            decimal = "," if separator != "," and "," in text else "."
            events = pd.read_csv(events, sep=separator, decimal=decimal, encoding="utf-8-sig")
        except (OSError, ValueError) as error:
            raise InputError(
                f"The events in {events} could not be read ({error}). Give a CSV file with the "
                "columns time, kind and amount."
            ) from error
    return checked_events(events, pd.unique(series).tolist())
