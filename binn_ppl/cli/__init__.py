"""The ``binn-ppl`` command."""

import gc
import io
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from binn_ppl.cli.arguments import parser
from binn_ppl.cli.flags import as_flags
from binn_ppl.cli.machine import own_the_process
from binn_ppl.cli.streams import outlive_the_reader
from binn_ppl.errors import FitError, FitWarning, InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for bad input, 1 for a failed fit, and 130 after Ctrl-C."""
    options = vars(parser().parse_args(arguments))
    command = options.pop("command")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            # The commands print these themselves.
            warnings.simplefilter("ignore", FitWarning)
            command(**options)
    except (InputError, FitError) as error:
        print(f"binn-ppl: error: {as_flags(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("\nbinn-ppl: stopped. Run the same command again to go on.", file=sys.stderr)
        return 130
    return 0


def run() -> NoReturn:
    """`main` as a whole process."""
    own_the_process()
    outlive_the_reader()
    status = main()
    gc.freeze()  # Python would spend most of a second on garbage that exiting frees anyway.
    sys.exit(status)
