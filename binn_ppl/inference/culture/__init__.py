"""The posterior of a culture, and of the plate that it shares with others."""
