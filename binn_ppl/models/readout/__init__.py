"""From the size to a reading: the decline, the baseline and the likelihood."""
