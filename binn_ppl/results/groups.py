"""The result of fitting many groups."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from binn_ppl.analysis.comparing import contrasts, doses
from binn_ppl.analysis.plates import curves
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.errors import warn
from binn_ppl.files import PathLike, write_text
from binn_ppl.results.base import Result
from binn_ppl.results.comparison import Comparison
from binn_ppl.results.doses import DoseResponse
from binn_ppl.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Labels = str | Sequence[str] | None
Batch = str | bool | None


class GroupFits(Result, Mapping[Any, Fit]):
    """A mapping of group to `Fit`. A key is one label, or a tuple for several group columns.

    Attributes
    ----------
    groups
        Every key, in the order of the summary's rows.
    failures
        The reason for each group that has no fit. These have rows in `summary` too.
    notes
        How the data was read.
    """

    def __init__(self, experiment: FittedGroups) -> None:
        self._fitted = experiment
        self._fits = {key: Fit(fitted) for key, fitted in experiment.fits.items()}
        self.groups = [group.key for group in experiment.groups]
        self.failures, self.notes = dict(experiment.failures), experiment.notes

    def __getitem__(self, key: Any) -> Fit:
        if key in self.failures:
            raise KeyError(f"{key!r} has no fit. {self.failures[key]}")
        return self._fits[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """One row per group: labels, status, each quantity with its interval, flags and reason."""
        return self._fitted.summary(level)

    def shared(self) -> pd.DataFrame:
        """A row for each plate: its background, the SD between wells, and the sterile wells.

        ``background`` is before any blank is subtracted. ``alpha``, ``alpha_sd`` and ``process_sd``
        are the priors that each well's fit takes.
        """
        return self._fitted.media()

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """Every group's trajectory, growth law and noise law as one long table."""
        return curves.curves_of_groups(self._fitted, level)

    def compare(
        self, reference: Any, *, within: Labels = None, batch: Batch = None, level: float = 0.95
    ) -> Comparison:
        """Each group's quantities and growth law against those of ``reference``.

        Parameters
        ----------
        reference
            A level of one label, such as ``"wt"``; or a mapping, such as ``{"dose": 0}``.
        within
            The labels that a group must share with its reference. By default, all the others.
            Groups that differ only in a label that is left out count as replicates.
        batch
            The label of the day or plate. Groups are contrasted within each, and the contrasts
            pooled. By default it is ``plate``, unless that is a label of the rows. False for none.
        level
            For each quantity, the intervals hold for all groups at once with this probability.
        """
        found = self._contrasts(reference, within, level, batch)
        for sentence in found.warnings:
            warn(sentence)
        return Comparison.of(found, self._fitted.source)

    def dose_response(
        self, label: str, quantity: str = "max_growth_rate", *, by: Labels = None, seed: int = 0
    ) -> DoseResponse:
        """A log-logistic curve of ``quantity`` against the doses in ``label``.

        It is fitted by NUTS, with a learned scatter about the curve. If ``quantity`` is a time,
        doses without growth are left out.

        There is one curve for each combination of the labels ``by``: by default, all the others.
        Groups that differ only in a label that is left out count as replicates.
        """
        result = DoseResponse(self._doses(label, quantity, by, seed), self._fitted.source)
        for sentence in result.warnings:
            warn(sentence)
        return result

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """The curves and growth laws of all groups that grew, in one figure."""
        from binn_ppl.views import presenting

        return presenting.plot_groups(self._fitted, figure)

    def report(
        self,
        path: PathLike,
        *,
        overwrite: bool = False,
        reference: Any = None,
        dose: str | None = None,
        quantity: str = "max_growth_rate",
        batch: Batch = None,
    ) -> None:
        """Write one self-contained HTML page, with maps of the plate if the series are wells.

        With ``reference`` it holds `compare`, by any ``batch``; with ``dose``, `dose_response` of
        ``quantity``.
        """
        from binn_ppl.views import pages

        found = None if reference is None else self._contrasts(reference, None, 0.95, batch)
        curves = None if dose is None else self._doses(dose, quantity, None, 0)
        write_text(path, pages.groups_page(self._fitted, found, curves).html(), overwrite=overwrite)

    def _contrasts(
        self, reference: Any, within: Labels, level: float, batch: Batch
    ) -> contrasts.Contrasts:
        asked = reference, within, level, batch
        return self._fitted.remembered(
            ("compare", repr(asked)), lambda: contrasts.compare(self._fitted, *asked)
        )

    def _doses(self, label: str, quantity: str, by: Labels, seed: int) -> doses.DoseCurves:
        asked = label, quantity, by, seed
        return self._fitted.remembered(
            ("doses", repr(asked)), lambda: doses.dose_response(self._fitted, *asked)
        )

    def __repr__(self) -> str:
        shown = [
            *range(len(self._fitted.groups[0].labels) + 1),
            "carrying_capacity",
            "max_growth_rate",
            "alpha",
        ]
        table = self._fitted.readable()
        table = table[[table.columns[k] if isinstance(k, int) else k for k in shown]]
        return f"{self._fitted.heading()}\n{table.to_string(index=False, max_rows=400)}"

    def _repr_html_(self) -> str:
        table = self._fitted.readable().to_html(index=False, max_rows=30)
        return f"<p>{self._fitted.heading()}</p>{table}"


def fitted_of(fits: GroupFits) -> FittedGroups:
    """What lies behind ``fits``, for the command that writes them to a folder."""
    return fits._fitted  # noqa: SLF001
