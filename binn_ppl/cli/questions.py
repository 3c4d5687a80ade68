"""What the command is asked about an experiment: a comparison, and a response to doses."""

from dataclasses import dataclass
from typing import Any

import binn_ppl as bp
from binn_ppl.cli.folder import COMPARISON, DOSES


@dataclass(frozen=True)
class Questions:
    """The arguments of `GroupFits.report` that ask them."""

    reference: Any = None
    dose: str | None = None
    quantity: str = "max_growth_rate"
    batch: str | bool | None = None

    @classmethod
    def take(cls, options: dict[str, Any]) -> "Questions":
        """Move them out of ``options``. The labels that they name join those that make groups."""
        given, dose = options.pop("reference", []), options.pop("dose", None)
        if "response" in options and dose is None:
            raise bp.InputError("--response needs --dose, which names the label of the doses.")
        if (batch := options.pop("batch", None)) is not None and not given:
            raise bp.InputError("--batch needs --reference, which names what to compare with.")
        pairs = dict(text.split("=", 1) for text in given if "=" in text)
        if len(given) > 1 and len(pairs) < len(given):
            raise bp.InputError("--reference takes one level, or LABEL=LEVEL for several labels.")
        named = [*pairs, *[dose] * (dose is not None)]
        # Without --group, all the columns of a plate map make the groups.
        if named and ("group" in options or "plate_map" not in options):
            options["group"] = [*options.get("group", []), *(x for x in named if x != "series")]
        reference = pairs or (given[0] if given else None)
        return cls(reference, dose, options.pop("response", cls.quantity), batch)

    @property
    def files(self) -> list[str]:
        """The tables that answer them."""
        return [*COMPARISON * (self.reference is not None), *DOSES * (self.dose is not None)]

    def check(self, data: "bp.GrowthData", each: bool) -> None:
        """Refuse a wrong name before the fits, and not after them."""
        from binn_ppl.analysis.comparing.batches import batch_label
        from binn_ppl.analysis.comparing.conditions import picked_labels
        from binn_ppl.analysis.comparing.doses import check_doses
        from binn_ppl.data.grouping import divide

        groups = divide(data, each) if self.files else []
        if self.reference is not None:
            try:
                picked_labels(groups, self.reference)
            except bp.InputError as error:
                hint = " Name the column of conditions with --group." * (not data.groups)
                raise bp.InputError(f"{error}{hint}") from error
            batch_label(groups, self.batch, [])
        if self.dose is not None:
            check_doses(groups, self.dose, self.quantity)

    def answers(self, fits: "bp.GroupFits") -> dict[str, Any]:
        """Print the answers, and give their tables by file name."""
        tables = []
        if self.reference is not None:
            comparison = fits.compare(self.reference, batch=self.batch)
            print("", *comparison.findings, comparison.method, sep="\n")
            tables += [comparison.summary(), comparison.law_differences()]
        if self.dose is not None:
            response = fits.dose_response(self.dose, self.quantity)
            print("", response, sep="\n")
            tables += [response.summary().reset_index(allow_duplicates=True), response.points()]
        return dict(zip(self.files, tables, strict=True))
