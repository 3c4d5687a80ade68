"""The result of fitting many groups."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from binn_ppl.analysis.comparing import contrasts, interactions, measures, responses, summaries
from binn_ppl.analysis.comparing.design import Labels, Role, picked_labels
from binn_ppl.analysis.comparing.expression import channels_of
from binn_ppl.analysis.comparing.questions import NO_REPORTER, Answers, Questions
from binn_ppl.analysis.plates import curves
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.errors import InputError, warn
from binn_ppl.files import PathLike, write_text
from binn_ppl.results.base import Result
from binn_ppl.results.comparison import Comparison
from binn_ppl.results.expression import Expression
from binn_ppl.results.fit import Fit
from binn_ppl.results.interaction import Interaction
from binn_ppl.results.responses import DoseResponse

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Warned = TypeVar("Warned", Comparison, DoseResponse, Expression)


class GroupFits(Result, Mapping[Any, Fit]):
    """A mapping of group to `Fit`. A key is one label, or a tuple for several group columns.

    Its methods for whole groups share one mixed model, and these parameters:

    ``batch``
        The label of the day or plate. Groups are contrasted within each. By default it is a label
        with such a name, unless that is a label of the rows. False for none.
    ``unit``
        The label of the unit of replication, such as the culture. By default it is one with such a
        name, or one that nests within the groups and holds several series. False for the series.
    ``control``
        The group that carries no reporter: a level of one label, or a mapping of label to level.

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

    def summary(
        self, *, level: float = 0.95, by: Labels = None, batch: Role = None, unit: Role = None
    ) -> pd.DataFrame:
        """Each quantity, and the ``_lower`` and ``_upper`` end of its interval.

        Parameters
        ----------
        level
            The probability that an interval holds.
        by
            Labels. The table then has a row for each of their levels, with the means of its ``n``
            replicates. Without them it has a row for each fit, with its status, flags and reason.
        batch, unit
            As described for `GroupFits`.

        Returns
        -------
        pandas.DataFrame
            A row for each fit, or for each level of ``by``.

        Examples
        --------
        >>> fits.summary(by="strain")[["strain", "n", "max_growth_rate"]]
        """
        if by is None:
            return self._fitted.summary(level)
        study = self._asked(by=by, batch=batch, unit=unit).by_group
        return summaries.summary(study, measures.COMPARED, level)

    def shared(self) -> pd.DataFrame:
        """A row for each plate: its background, the SD between wells, and the sterile wells.

        Returns
        -------
        pandas.DataFrame
            ``background`` is before any blank is subtracted. ``alpha`` and ``process_sd`` are the
            medians of the wells.

        Examples
        --------
        >>> fits.shared()["background"]
        """
        return self._fitted.media()

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """Every group's trajectory, growth law and noise law as one long table.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each point of each ``curve`` of each group.

        Examples
        --------
        >>> fits.curves().to_csv("curves.csv")
        """
        return curves.curves_of_groups(self._fitted, level)

    def compare(
        self,
        reference: Any,
        *,
        within: Labels = None,
        batch: Role = None,
        level: float = 0.95,
        unit: Role = None,
        control: Any = None,
    ) -> Comparison:
        """Each group's quantities, reporters and growth law against those of ``reference``.

        Parameters
        ----------
        reference
            A level of one label, such as ``"wt"``; or a mapping, such as ``{"dose": 0}``.
        within
            The labels that a group must share with its reference. By default, all the others.
            Groups that differ only in a label that is left out count as replicates.
        batch, unit, control
            As described for `GroupFits`.
        level
            For each quantity, the intervals hold for all groups at once with this probability.

        Returns
        -------
        Comparison

        References
        ----------
        Smyth (2004), Statistical Applications in Genetics and Molecular Biology 3, article 3.
        Benjamini and Hochberg (1995), Journal of the Royal Statistical Society B 57, 289.

        Examples
        --------
        >>> fits.compare("wt", unit="culture").findings
        """
        wanted = picked_labels(self._fitted.groups, reference)
        study = self._asked(batch=batch, unit=unit, control=control).study(list(wanted), within)
        return _warned(Comparison.of(contrasts.compare(study, wanted, level)))

    def response(
        self,
        label: str,
        quantity: str = "max_growth_rate",
        *,
        form: str = "smooth",
        by: Labels = None,
        batch: Role = None,
        unit: Role = None,
        control: Any = None,
        seed: int = 0,
    ) -> DoseResponse:
        """A curve of ``quantity`` along the numbers in ``label``.

        Parameters
        ----------
        label
            The label that holds the levels, which must be numbers.
        quantity
            Any that `compare` has. If it is a time, levels without growth are left out.
        form
            ``"monod"``, for a nutrient; ``"cardinal"``, for temperature or a label named pH;
            ``"hill"``, for a drug or an inducer; or ``"smooth"``, with no formula.
        by
            There is one curve for each combination of these labels: by default, all the others.
            Groups that differ only in a label that is left out count as replicates.
        batch, unit, control
            As described for `GroupFits`.
        seed
            For the draws.

        Returns
        -------
        DoseResponse

        References
        ----------
        Monod (1949), Annual Review of Microbiology 3, 371.
        Rosso, Lobry and Flandrois (1993), Journal of Theoretical Biology 162, 447.

        Examples
        --------
        >>> fits.response("glucose", form="monod").summary().loc["half_saturation"]
        """
        responses.check_response(self._fitted.groups, label, quantity, form)
        study = self._asked(batch=batch, unit=unit, control=control).study([label], by)
        return _warned(DoseResponse(responses.response(study, label, quantity, form, seed)))

    def dose_response(
        self,
        label: str,
        quantity: str = "max_growth_rate",
        *,
        by: Labels = None,
        seed: int = 0,
        batch: Role = None,
        unit: Role = None,
    ) -> DoseResponse:
        """`response` in Hill's form: ``bottom + (top - bottom) / (1 + (dose / ec50) ** hill)``.

        So ``hill`` is positive if the response falls with the dose, and negative if it rises.

        Parameters
        ----------
        label
            The label that holds the levels, which must be numbers.
        quantity
            Any quantity that `compare` has.
        by
            There is one curve for each combination of these labels: by default, all the others.
        seed
            One seed gives one result.
        batch, unit
            As described for `GroupFits`.

        Returns
        -------
        DoseResponse

        Examples
        --------
        >>> fits.dose_response("dose").summary().loc["ec50"]
        """
        return self.response(label, quantity, form="hill", by=by, batch=batch, unit=unit, seed=seed)

    def interaction(
        self,
        first: str,
        second: str,
        quantity: str = "max_growth_rate",
        *,
        reference: Any = None,
        by: Labels = None,
        batch: Role = None,
        unit: Role = None,
        level: float = 0.95,
    ) -> Interaction:
        """For each pair of levels of two labels, how far ``quantity`` is from Bliss independence.

        Parameters
        ----------
        first, second
            The labels of the two treatments.
        quantity
            Any quantity that `compare` has.
        reference
            The untreated levels, as in ``{"pH": 7}``. By default each label's is 0, or the pH
            nearest to 7, or else the level at which the quantity is highest.
        by
            The further labels that get rows of their own. By default, all.
        batch, unit
            As described for `GroupFits`.
        level
            The intervals hold for all pairs at once with this probability.

        Returns
        -------
        Interaction

        References
        ----------
        Bliss (1939), Annals of Applied Biology 26, 585.

        Examples
        --------
        >>> fits.interaction("pH", "benzoate").plot()
        """
        labels = first, second
        asked = self._asked(interaction=labels, quantity=quantity, batch=batch, unit=unit)
        found = interactions.interaction(
            asked.study(labels, by), labels, quantity, reference, level
        )
        return Interaction.of(found)

    def expression(
        self, control: Any = None, *, by: Labels = None, batch: Role = None, unit: Role = None
    ) -> Expression:
        """The reporters per cell, less the light of the medium and of the ``control``.

        Parameters
        ----------
        control, batch, unit
            As described for `GroupFits`.
        by
            The labels of the groups. By default, all that name conditions.

        Returns
        -------
        Expression

        Examples
        --------
        >>> data = binn_ppl.read("plate.xlsx", plate_map="map.csv", channel="OD", reporter="GFP")
        >>> binn_ppl.fit_groups(data, each=True).expression(control="untagged").summary()
        """
        if not channels_of(self._fitted.groups):
            raise InputError(NO_REPORTER)
        asked = self._asked(by=by, batch=batch, unit=unit, control=control)
        return _warned(Expression(asked.by_group))

    def plot(
        self,
        *,
        figure: "Figure | None" = None,
        by: Labels = None,
        log: bool = False,
        ax: "Axes | None" = None,
        batch: Role = None,
        unit: Role = None,
    ) -> "Figure":
        """The curves and growth laws of all fits; or with any of the following, means of groups.

        Parameters
        ----------
        figure
            A Matplotlib figure to draw in. By default, a new one.
        by
            The labels of the groups. Each gets its mean curve and its band, over its readings.
        log
            Whether to show the size above the background, on a log axis.
        ax
            The axes to draw in. By default there are new ones, in any given ``figure``.
        batch, unit
            As described for `GroupFits`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fits.plot(by="strain", log=True).savefig("curves.pdf")
        """
        from binn_ppl.views import groups, presenting

        if by is None and ax is None and not log:
            return presenting.plot_groups(self._fitted, figure)
        study = self._asked(by=by, batch=batch, unit=unit).by_group
        return groups.plot_curves(study, bool(log), ax, figure)

    def plot_quantity(
        self,
        quantity: str = "max_growth_rate",
        *,
        by: Labels = None,
        ax: "Axes | None" = None,
        figure: "Figure | None" = None,
        batch: Role = None,
        unit: Role = None,
        control: Any = None,
    ) -> "Figure":
        """Draw one quantity by group, with its interval and a dot for each replicate.

        Parameters
        ----------
        quantity
            Any quantity that `compare` has.
        by
            The labels of the groups. By default, all that name conditions.
        ax
            Matplotlib axes to draw in. By default, new ones.
        figure
            A Matplotlib figure to draw in. By default, a new one.
        batch, unit, control
            As described for `GroupFits`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fits.plot_quantity("lag_time", by="strain").savefig("lag.svg")
        """
        from binn_ppl.views import groups

        asked = self._asked(by=by, quantity=quantity, batch=batch, unit=unit, control=control)
        return groups.plot_quantity(asked.by_group, quantity, ax, figure)

    def report(
        self,
        path: PathLike,
        *,
        overwrite: bool = False,
        reference: Any = None,
        dose: str | None = None,
        quantity: str = "max_growth_rate",
        batch: Role = None,
        unit: Role = None,
        form: str = "hill",
        by: Labels = None,
        interaction: Sequence[str] | None = None,
        control: Any = None,
    ) -> None:
        """Write one self-contained HTML page.

        Parameters
        ----------
        path
            The file to write.
        overwrite
            Whether an existing file may be replaced.
        reference
            Adds `compare`.
        dose, form, interaction
            Add `response` along this label in this form, and `interaction` of these two labels.
        quantity
            What responds in those, and what is ranked and drawn by group.
        batch, unit, control
            As described for `GroupFits`.
        by
            The labels of the table and the figures by group. By default, all that name conditions.

        Examples
        --------
        >>> fits.report("plate.html", reference="wt", dose="glucose", form="monod")
        """
        from binn_ppl.views import pages

        asked = Questions(reference, dose, quantity, batch, unit, form, by, interaction, control)
        page = pages.groups_page(Answers.of(self._fitted, asked))
        write_text(path, page.html(), overwrite=overwrite)

    def _asked(self, **questions: Any) -> Answers:
        return Answers.of(self._fitted, Questions(**questions))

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


def _warned(result: Warned) -> Warned:
    for sentence in result.warnings:
        warn(sentence)
    return result


def fitted_of(fits: GroupFits) -> FittedGroups:
    """What lies behind ``fits``, for the command that writes them to a folder."""
    return fits._fitted  # noqa: SLF001
