"""The studies and figures of Crossley & Baker, on the public interface."""

from typing import TYPE_CHECKING

from binn_ppl.lazy import on_first_use
from binn_ppl.paper.names import STUDY_NAMES

if TYPE_CHECKING:
    from binn_ppl.paper.run import figure, reproduce

__all__ = ["STUDY_NAMES", "figure", "reproduce"]
__getattr__ = on_first_use(__name__, dict.fromkeys(["figure", "reproduce"], "run"))
