"""Sizes past which input is refused at once, instead of exhausting time or memory."""

from binn_ppl.errors import InputError

FILE_BYTES = 100_000_000
UNPACKED_WORKBOOK_BYTES = 300_000_000
CELLS = 10_000_000
POINTS = 2_000_000
POINTS_PER_FIT = 200_000
SERIES_WITH_OWN_START = 200
SERIES_THAT_VARY = 2_000
GROUPS = 10_000
# Of systems of equations.
STATES, STATES_WITHOUT_FORMULA, FUNCTIONS, INPUTS = 30, 5, 8, 3
POINTS_PER_SYSTEM, SERIES_PER_SYSTEM, SOLVER_STEPS = 20_000, 200, 3072
EVENTS_PER_SERIES, LEARNED_AMOUNTS = 1_000, 200
# Of profiles in space. A start is free at no more knots than this, whatever the positions.
POINTS_IN_SPACE, SERIES_IN_SPACE, KNOTS = 20_000, 60, 64
# AutoNormal and NUTS whiten them all together.
STEPS_OF_A_GUIDE = 4_000


def enforce(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse ``count`` of ``what`` if it is over ``limit``."""
    if count > limit:
        raise InputError(f"Too many {what}: {count:,}, and the limit is {limit:,}. {remedy}")
