"""Labels that may be one label, typed in two ways."""

from collections import defaultdict
from collections.abc import Iterable


def look_alikes(labels: Iterable[object]) -> list[list[str]]:
    """Each set of labels that differ only in case or spaces."""
    spellings = defaultdict(list)
    for label in dict.fromkeys(labels):
        if isinstance(label, str):
            spellings["".join(label.casefold().split())].append(label)
    return [alike for alike in spellings.values() if len(alike) > 1]
