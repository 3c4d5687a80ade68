"""Linux limits a process's memory mappings, and each compiled program takes hundreds of them."""

from collections.abc import Callable
from pathlib import Path

# Those that were still in use after the last release.
_unreleased = 0


def in_use() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def limit() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_text())


def make_room(release: Callable[[], None]) -> None:
    """Call ``release`` once half of the room that it last left is taken."""
    global _unreleased
    try:
        crowded = in_use() > (_unreleased + limit()) / 2
    except OSError:  # Other systems have no such limit.
        return
    if crowded:
        release()
        _unreleased = in_use()
