"""The readings as a fit takes them: which count, which are bounds, and what events part them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.models.noise.distributions import CensoredNormal, LogNormal, Normal
from binn_ppl.models.preprocessing.jumps import fogged, jumps_of
from binn_ppl.models.preprocessing.screening import limits_of, spikes_of
from binn_ppl.models.settings import Settings


class Event(NamedTuple):
    """Its series is a position in the sorted names, or -1 for all. A NaN amount is learned."""

    time: float
    kind: str
    amount: float
    series: int


@dataclass(frozen=True)
class Readings:
    """All in the data's own order and units."""

    data: GrowthData
    settings: Settings

    @property
    def value(self) -> np.ndarray:
        """Each reading, or the limit that it stands for."""
        return self._screened[0]

    @property
    def bound(self) -> np.ndarray:
        """-1, 0 or 1 for a reading that is at most, exactly or at least its value."""
        return self._screened[1]

    @property
    def counts(self) -> np.ndarray:
        """False for spikes, and under fog."""
        return self._screened[2] & ~self.fogged

    @cached_property
    def series(self) -> np.ndarray:
        """The position of each reading's series in the sorted names."""
        return np.unique(self.data.series, return_inverse=True)[1]

    @cached_property
    def fogged(self) -> np.ndarray:
        """Whether each was read through a fogged lid."""
        found = np.zeros(len(self.data), bool)
        for rows in self._searched.values():
            found[rows[: fogged(self.data.time[rows], self.value[rows])]] = True
        return found

    @cached_property
    def events(self) -> list[Event]:
        """Those given that fall within the times, or else those found; in the order of time."""
        if (given := self.data.events) is None:
            return sorted(self._found(), key=lambda event: (event.time, event.series))
        names, time = np.unique(self.data.series).tolist(), self.data.time
        return [
            Event(at, kind, amount, names.index(name) if name is not None else -1)
            for at, kind, amount, name in given.iloc[:, :4].itertuples(index=False)
            if time.min() <= at < time.max() and (name is None or name in names)
        ]

    @cached_property
    def undisturbed(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and values that count, up to the first change of size and without steps."""
        time, value, kept = self.data.time, self.value.copy(), self.counts
        for event in self.events:
            own = self.counts & ((self.series == event.series) | (event.series < 0))
            if event.kind == "step":
                learned = np.isnan(event.amount)
                amount = _jump(time[own], value[own], event.time) if learned else event.amount
                value -= amount * (own & (time > event.time))
            else:
                kept = kept & ~(own & (time > event.time))
        kept = kept if len(np.unique(time[kept])) > 2 else self.counts
        return time[kept], value[kept]

    def _found(self) -> list[Event]:
        dilutions, steps = [], []
        for series, rows in self._searched.items():
            rows = rows[~self.fogged[rows]]
            time = self.data.time[rows]
            between, jumps = (time[1:] + time[:-1]) / 2, jumps_of(time, self.value[rows])
            dilutions += [Event(at, "multiply", np.nan, series) for at in between[jumps.dilutions]]
            steps += between[jumps.steps].tolist()
        # Among replicates, what befalls a few is a difference between them.
        half = (int(self.series.max()) + 1) / 2
        common = len({event.series for event in dilutions}) > half and not self.settings.known_start
        steps = [at for at in set(steps) if steps.count(at) > half]
        return dilutions * common + [Event(at, "step", np.nan, -1) for at in steps]

    @cached_property
    def _searched(self) -> dict[int, np.ndarray]:
        """The rows of each series in which events are looked for, in the order of time."""
        if self.settings.plain or self.data.events is not None:
            return {}
        order = np.lexsort((self.data.time, self.series))
        order = order[(self._screened[2] & (self.bound == 0))[order]]
        parts = np.split(order, np.flatnonzero(np.diff(self.series[order])) + 1)
        return {int(self.series[rows[0]]): rows for rows in parts if len(rows)}

    @cached_property
    def _screened(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        data, shape = self.data, self.settings.distribution
        counts = np.ones(len(data), bool)
        # Counts recur, and are often zero, with no floor or ceiling.
        if self.settings.plain or self.settings.of_counts:
            return data.value, data.censored, counts
        censors = isinstance(shape, CensoredNormal)
        value, bound = limits_of(data)
        if censors:
            # The user has said where the floor is.
            found = (bound < 0) & (data.censored == 0)
            value, bound = np.where(found, data.value, value), np.where(found, 0, bound)
        if censors or isinstance(shape, Normal):
            counts = ~spikes_of(data.time, value, data.series_index, bound == 0)
        elif isinstance(shape, LogNormal):
            counts = ~spikes_of(data.time, np.log(value), data.series_index, bound == 0)
        # A reading whose SD was given may be as far off as that says.
        return value, bound, counts if data.sd is None else counts | ~np.isnan(data.sd)


def _jump(time: np.ndarray, value: np.ndarray, at: float) -> float:
    """Between parallel lines through the nearest readings on both sides."""
    near = np.isin(time, [*np.unique(time[time <= at])[-3:], *np.unique(time[time > at])[:3]])
    since = (time[near] - at) / (np.ptp(time) or 1)
    design = np.column_stack([since > 0, since**0, since])
    return float(np.linalg.lstsq(design, value[near], rcond=None)[0][0])
