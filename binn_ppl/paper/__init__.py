"""The studies and figures of Crossley & Baker, on the public interface."""

STUDY_NAMES = ("recovery", "loss", "coral", "clipping", "choices")
