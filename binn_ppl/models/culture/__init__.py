"""The one model of a growing culture: its terms, their priors, and the points of its path."""
