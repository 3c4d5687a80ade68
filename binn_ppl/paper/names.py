"""The names of the studies, apart from their code, which is slow to import."""

STUDY_NAMES = ("recovery", "coral", "clipping", "choices", "loss")
