"""Printing that never stops a run."""

import errno
import io
import sys
from typing import Any


class _Pipe(io.FileIO):
    """Drops what comes after its reader has gone, as ``head`` does."""

    def write(self, content: Any, /) -> int:
        try:
            return super().write(content)
        except OSError as error:
            if error.errno not in (
                errno.EPIPE,
                errno.EINVAL,
            ):  # The second is Windows' word for it.
                raise
            return len(content)


def outlive_the_reader() -> None:
    """Let the command finish its files, whatever becomes of the text that it prints."""
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is not None and not stream.isatty():
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            text = io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)
            setattr(sys, name, text)
