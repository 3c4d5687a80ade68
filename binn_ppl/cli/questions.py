"""What the command is asked about an experiment, and the tables that answer it."""

from typing import Any

import binn_ppl as bp
from binn_ppl.cli.folder import BY_GROUP, COMPARISON, DOSES, EXPRESSION, INTERACTION

_ASKING = ("reference", "dose", "form", "by", "interaction", "control", "batch", "unit")


def take(options: dict[str, Any]) -> dict[str, Any]:
    """Move the arguments of `GroupFits.report` out of ``options``. Their labels make groups."""
    asked = {name: options.pop(name) for name in _ASKING if name in options}
    if "response" in options:
        asked["quantity"] = options.pop("response")
    if "form" in asked and "dose" not in asked:
        raise bp.InputError("--form needs --dose, which names the label of the levels.")
    named = [*asked.get("by", []), *asked.get("interaction", [])]
    for name in ("reference", "control"):
        pairs = dict(text.split("=", 1) for text in asked.get(name, []) if "=" in text)
        if len(asked.get(name, [])) > max(len(pairs), 1):
            raise bp.InputError(f"--{name} takes one level, or LABEL=LEVEL for several labels.")
        asked |= {name: pairs or asked[name][0]} if name in asked else {}
        named += pairs
    named += [asked["dose"]] if "dose" in asked else []
    # Without --group, all the columns of a plate map make the groups.
    if named and ("group" in options or "plate_map" not in options):
        options["group"] = [*options.get("group", []), *(x for x in named if x != "series")]
    return asked


def check(asked: dict[str, Any], data: "bp.GrowthData", each: bool) -> None:
    """Refuse a wrong name before the fits, and not after them."""
    from binn_ppl.analysis.comparing.questions import Questions
    from binn_ppl.data.grouping import divide

    try:
        Questions(**asked).check(divide(data, each))
    except bp.InputError as error:
        hint = " Name the column of conditions with --group." * (not data.groups)
        raise bp.InputError(f"{error}{hint}") from error


def tables_of(answers: Any) -> dict[str, Any]:
    """By file name."""
    from binn_ppl.analysis.comparing.expression import channels_of
    from binn_ppl.analysis.comparing.summaries import expression_curves

    tables = {} if answers.means is None else {BY_GROUP: answers.means}
    if answers.contrasts is not None:
        found = bp.Comparison.of(answers.contrasts)
        each = found.summary(), found.law_differences(), found.ranked(answers.asked.quantity)
        tables |= dict(zip(COMPARISON, each, strict=True))
    if answers.responses is not None:
        curves = bp.DoseResponse(answers.responses)
        constants = curves.summary().reset_index(allow_duplicates=True)
        tables |= dict(zip(DOSES, (constants, curves.points()), strict=True))
    if answers.departures is not None:
        tables[INTERACTION] = answers.departures.table
    if answers.has_groups and channels_of(answers.experiment.groups):
        tables[EXPRESSION] = expression_curves(answers.by_group, 0.95)
    return tables
