"""The studies and figures of Crossley & Baker, on the public interface."""

from binn_ppl.paper.run import STUDY_NAMES, figure, reproduce

__all__ = ["STUDY_NAMES", "figure", "reproduce"]
