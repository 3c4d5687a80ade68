"""``python -m binn_ppl`` is ``binn-ppl``."""

from binn_ppl.cli import run

run()
