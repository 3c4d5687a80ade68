"""``python -m binn_ppl`` is ``binn-ppl``."""

import sys

from binn_ppl.cli import main

sys.exit(main())
