"""The container for growth measurements."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from binn_ppl.data import limits
from binn_ppl.data.conditions import Conditions, checked_conditions
from binn_ppl.data.events import Events, checked_events, events_of
from binn_ppl.errors import InputError, listing

# Wells differ in their background by about this share of it, even if the blanks happen to agree.
_BLANK_ERROR = 0.05


@dataclass(frozen=True)
class Source:
    """What is known of the data beside its numbers.

    Attributes
    ----------
    time_name, value_name, time_unit, position_name, reporter_name
        For axis labels.
    blank
        The mean background that was subtracted from the values.
    notes
        What the reader took for what, and what it left out.
    blank_sd
        How much the blank series differed from each other.
    from_logs
        Whether the values were written as logarithms, which were undone.
    warnings
        Warnings about what the values are, by code. Every fit of the data repeats them.
    plates
        The names of several that were read together. Each begins the names of its series.
    strata
        What `fit_groups` learned from the whole plate of the inoculum, the baseline and the lag.
    labels
        By the name of each series as text, those of its labels that make no groups.
    """

    time_name: str = "time"
    value_name: str = "value"
    time_unit: str = ""
    blank: float = 0.0
    notes: tuple[str, ...] = ()
    blank_sd: float = 0.0
    from_logs: bool = False
    warnings: tuple[tuple[str, str], ...] = ()
    plates: tuple[str, ...] = ()
    strata: tuple[tuple[float, ...], ...] = ()
    labels: Mapping[str, dict[str, str]] = field(default_factory=dict, hash=False)
    position_name: str = "position"
    reporter_name: str = ""

    @property
    def blank_error(self) -> float:
        """How far a series' own background may be from the blank that was subtracted."""
        return float(np.hypot(self.blank_sd, _BLANK_ERROR * self.blank))

    @property
    def time_label(self) -> str:
        """The name of the time axis, with its unit if the name does not hold it."""
        bare = self.time_unit and not any(mark in self.time_name for mark in "([_")
        return f"{self.time_name} ({self.time_unit})" if bare else self.time_name


class GrowthData:
    """Measurements of size over time, in one or more series.

    Parameters
    ----------
    time, value
        One entry per measurement. Times may be uneven, repeated and in any order.
        Rows where either is missing are left out.
    series
        The replicate, well or animal of each measurement.
    group
        The condition of each measurement, for `fit_groups`: labels, or named columns of them.
    source
        Names, units and reading notes.
    censored
        For each measurement, -1 if it is at most its value, 1 if it is at least that, else 0.
    state
        What each measurement is of, if there are several species or compartments.
    events
        A table of doses, dilutions and the like: a ``time``, a ``kind`` ("multiply", "add", "set",
        or "step" for a jump in the reading alone), an ``amount``, which is learned if it is empty,
        and perhaps a ``series``. For a system, also a ``state`` and a ``duration``; and the
        kind "steady", listed before a dose that has long been given at an interval of ``amount``.
        If it is given, even with no rows, a fit looks for no others.
    sd
        The known standard deviation of each measurement, or of all. NaN leaves it to be learned.
    conditions
        A table with a row for each series, indexed by their names. A system reads its columns.
    position
        Where each measurement was made, if the data are profiles in space.
    reporter
        By the name of each further channel, such as GFP, its reading with each measurement, or NaN.

    Attributes
    ----------
    time, value, series, censored
        Read-only NumPy arrays of one length.
    state, sd, position
        The same, or None.
    groups, reporters
        Named columns of group labels and of further channels, each of that length.
    events, conditions
        Those tables, or None.
    roster
        One row for each series in each group, also those that have no values.

    Examples
    --------
    >>> binn_ppl.GrowthData(time=[0, 1, 2, 3], value=[0.1, 0.2, 0.35, 0.5])
    """

    def __init__(
        self,
        time: ArrayLike,
        value: ArrayLike,
        series: ArrayLike | None = None,
        *,
        group: ArrayLike | Mapping[str, ArrayLike] | pd.DataFrame | None = None,
        source: Source | None = None,
        censored: ArrayLike | None = None,
        state: ArrayLike | None = None,
        events: Events | None = None,
        sd: ArrayLike | None = None,
        conditions: Conditions | None = None,
        position: ArrayLike | None = None,
        reporter: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        times, values = _numbers("time", time), _numbers("value", value)
        labels = np.zeros(len(times), int) if series is None else _labels("series", series)
        if not isinstance(group, Mapping | pd.DataFrame):
            group = {} if group is None else {"group": group}
        groups = {str(name): _labels(f"group {name!r}", group[name]) for name in group}
        bounds = np.zeros(len(times)) if censored is None else _numbers("censored", censored)
        if not np.isin(bounds, (-1, 0, 1)).all() or np.asarray(censored).dtype == bool:
            raise InputError("censored must hold -1 (at most), 0 (exact) or 1 (at least).")
        columns = {"value": values, "series": labels, "censored": bounds}
        if state is not None:
            columns["state"] = _labels("state", state).astype(str)
        if sd is not None:
            columns["sd"] = _numbers("sd", np.full(len(times), sd) if np.isscalar(sd) else sd)
        if position is not None:
            columns["position"] = _numbers("position", position)
        if not isinstance(reporter, Mapping | None):
            raise InputError("reporter must map the name of each channel to its readings.")
        lights = {str(k): _numbers(f"reporter {k!r}", x) for k, x in (reporter or {}).items()}
        for name, column in [*columns.items(), *groups.items(), *lights.items()]:
            if len(column) != len(times):
                raise InputError(
                    f"time has {len(times)} entries but {name} has {len(column)}. "
                    "Give one entry of each per measurement."
                )
        limits.enforce(len(times), limits.POINTS, "points", "Split the data into parts.")
        present = ~np.isnan(times + values + columns.get("position", 0))
        if not present.any():
            raise InputError("The data has no row with both a time and a value. Check the columns.")
        self.time = _read_only(times[present])
        self.value = _read_only(values[present])
        self.series = _read_only(labels[present])
        self.censored = _read_only(bounds[present].astype(np.int8))
        self.state = None if state is None else _read_only(columns["state"][present])
        self.sd = None if sd is None else _read_only(columns["sd"][present])
        self.position = None if position is None else _read_only(columns["position"][present])
        if self.sd is not None and (wrong := self.sd <= 0).any():
            raise InputError(
                f"The sd at time {self.time[wrong][0]:g} is {self.sd[wrong][0]:g}, and must be "
                "above zero. Use NaN where it is not known."
            )
        self.groups = {name: _read_only(column[present]) for name, column in groups.items()}
        self.reporters = {name: _read_only(column[present]) for name, column in lights.items()}
        self.source = replace(source or Source(), reporter_name=next(iter(lights), ""))
        rows = zip(*(column.tolist() for column in (labels, *groups.values())), strict=True)
        self.roster: list[tuple[Any, ...]] = list(dict.fromkeys(rows))
        names = [row[0] for row in self.roster]
        self.events = None if events is None else checked_events(events, names)
        self.conditions = (
            None if conditions is None else checked_conditions(conditions, self.series_names)
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader took for time, values and series, and what it left out."""
        return self.source.notes

    @property
    def series_names(self) -> list[Any]:
        """The series that have values, in order of first appearance."""
        return pd.unique(self.series).tolist()

    @property
    def state_names(self) -> list[str]:
        """The states that have values, in order of first appearance."""
        return [] if self.state is None else pd.unique(self.state).tolist()

    @property
    def series_index(self) -> np.ndarray:
        """For each measurement, the position of its series in `series_names`."""
        return pd.factorize(self.series)[0]

    def select(self, rows: ArrayLike | Sequence[int]) -> "GrowthData":
        """Some of the measurements.

        Parameters
        ----------
        rows
            A Boolean mask, or positions.

        Returns
        -------
        GrowthData

        Examples
        --------
        >>> data.select(data.time < 50)
        """
        picked, labels = np.asarray(rows), self.source.labels
        names = [str(name) for name in pd.unique(self.series[picked]).tolist()]
        data = GrowthData(
            self.time[picked],
            self.value[picked],
            self.series[picked],
            group={name: column[picked] for name, column in self.groups.items()},
            source=replace(
                self.source, notes=(), labels={x: labels[x] for x in names if x in labels}
            ),
            censored=self.censored[picked],
            state=None if self.state is None else self.state[picked],
            sd=None if self.sd is None else self.sd[picked],
            position=None if self.position is None else self.position[picked],
            reporter={name: column[picked] for name, column in self.reporters.items()},
        )
        data.conditions = (
            None if self.conditions is None else self.conditions.loc[data.series_names]
        )
        data.events = None if self.events is None else events_of(self.events, data.series_names)
        return data

    def described(self, source: Source) -> "GrowthData":
        """The same measurements, with other facts about them."""
        data = copy(self)
        data.source = source
        return data

    def to_frame(self) -> pd.DataFrame:
        """The measurements as a long table.

        Returns
        -------
        pandas.DataFrame
            A row for each measurement.

        Examples
        --------
        >>> data.to_frame().to_csv("long.csv")
        """
        own = {"time": self.time, "value": self.value, "series": self.series}
        own |= {} if self.state is None else {"state": self.state}
        own |= {} if self.position is None else {"position": self.position}
        own |= {} if self.sd is None else {"sd": self.sd}
        own |= {"censored": self.censored} if self.censored.any() else {}
        own |= {name + "_reporter" * (name in own): x for name, x in self.reporters.items()}
        groups = {name + "_group" * (name in own): labels for name, labels in self.groups.items()}
        return pd.DataFrame(own | groups)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        unit = f" {self.source.time_unit}" if self.source.time_unit else ""
        states = "" if self.state is None else f" of {listing(self.state_names)}"
        states += "" if self.position is None else f" at {len(np.unique(self.position))} positions"
        head = (
            f"GrowthData: {len(self)} points{states} in {len(self.series_names)} series, "
            f"times {self.time.min():.4g} to {self.time.max():.4g}{unit}, "
            f"values {self.value.min():.4g} to {self.value.max():.4g}"
        )
        return "\n  ".join([head, *self.notes])


def require_growth_data(data: object) -> None:
    """Refuse anything else, and say how to make it."""
    if not isinstance(data, GrowthData):
        raise InputError(
            f"Expected GrowthData, not {type(data).__name__}. "
            "Use binn_ppl.read(file_or_table) or binn_ppl.GrowthData(time, value)."
        )


def _column(name: str, entries: Any) -> np.ndarray:
    if np.ma.isMaskedArray(entries):
        entries = entries.tolist()
    try:
        column = np.asarray(entries)
    except ValueError as error:
        raise InputError(f"{name} is ragged. Give one flat entry per measurement.") from error
    if column.ndim != 1:
        raise InputError(
            f"{name} must be one-dimensional, not of shape {column.shape}. "
            "Flatten it and name the replicates with series=, or use binn_ppl.read on a table."
        )
    return column


def _numbers(name: str, entries: ArrayLike) -> np.ndarray:
    column = _column(name, entries)
    if column.dtype.kind in "mMc":
        raise InputError(
            f"{name} holds {column.dtype}, not real numbers. Convert it, or use binn_ppl.read, "
            "which turns dates and durations into hours."
        )
    try:
        numbers = np.where(pd.isna(column), np.nan, column) if column.dtype == object else column
        numbers = numbers.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold numbers ({error}). Use NaN for a missing entry."
        ) from error
    if np.isinf(numbers).any():
        raise InputError(
            f"{name} is infinite at position {np.flatnonzero(np.isinf(numbers))[0]}. "
            "Remove that row, or mark it as missing with NaN."
        )
    return numbers


def _labels(name: str, entries: ArrayLike) -> np.ndarray:
    column = _column(name, entries)
    if pd.isna(column).any():
        raise InputError(
            f"{name} has no label at position {np.flatnonzero(pd.isna(column))[0]}. "
            "Label that row, or remove it."
        )
    return column if column.dtype.kind in "iuf" else column.astype(str)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array
