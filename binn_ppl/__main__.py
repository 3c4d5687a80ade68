"""``python -m binn_ppl`` is ``binn-ppl``."""

import os
import sys

# Python looks for modules in the current folder first, and would run a file beside the data.
if not sys.flags.safe_path and sys.path[0] != os.path.dirname(os.path.dirname(__file__)):
    del sys.path[0]

from binn_ppl.cli import run

run()
