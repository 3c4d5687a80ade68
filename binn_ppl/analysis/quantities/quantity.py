"""One reported number: its draws, or the reason that it is missing."""

from typing import NamedTuple

import numpy as np

# A quantity must exist in this share of draws for a 95% interval to have both its ends.
NEARLY_ALL = 0.975


class Quantity(NamedTuple):
    """Rows (see `Curves`) of one number, or None if it is missing, and a remark or the reason.

    Attributes
    ----------
    bound
        "lower" if the data show only that it is at least this, so that its interval has no upper
        end; "upper" if they show only that it is at most this, so that its interval starts at 0.
    has_estimate
        False if nothing but that bound can be said.
    own_rows
        If given, the rows without the doubt about the background that like wells share.
    """

    rows: np.ndarray | None
    note: str = ""
    bound: str = ""
    has_estimate: bool = True
    own_rows: np.ndarray | None = None

    @property
    def compared(self) -> np.ndarray | None:
        """The rows by which wells are compared."""
        return self.rows if self.own_rows is None else self.own_rows
