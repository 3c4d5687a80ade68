"""What is known before a fit of how a curve sets out: its background, inoculum and lag."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from binn_ppl.data.growth import Plate, Source
from binn_ppl.models.inputs import Background, LagPrior
from binn_ppl.models.noise.distributions import implies_no_background
from binn_ppl.models.noise.scales import PowerLaw
from binn_ppl.models.part import required
from binn_ppl.models.preprocessing.inoculum import Inoculum, inoculum_alone, inoculum_over, is_odd
from binn_ppl.models.preprocessing.onset import FEWEST_TIMES, Onset, onset_of
from binn_ppl.models.preprocessing.phases import COUNTS, Phases
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.readout.baseline import (
    background_near,
    background_within,
    unknown_background,
)
from binn_ppl.models.readout.lag import lag_prior, no_lag
from binn_ppl.models.settings import Settings

# With less belief than this in a lag, a fit of one would only blur the first rates.
_LEAST_LAGGING = 0.15


@dataclass(frozen=True)
class Outset:
    """``phases`` are in the model's units, as are all the answers."""

    source: Source
    settings: Settings
    phases: Phases
    scaling: Scaling

    @property
    def changes(self) -> bool:
        """Whether the readings do, by more than a sterile well's."""
        return self.phases.changes(self._blank)

    @property
    def starts_earlier(self) -> bool:
        """A known start before the first reading says where zero is, and nothing can gainsay it."""
        known = self.settings.known_start
        return known is not None and bool(self.scaling.time_in(known[0]) < 0)

    @cached_property
    def medium(self) -> Plate | None:
        """The background, if it is given, or the plate or a blank tells it."""
        given, unit = self.settings.baseline, self.scaling.value_unit
        if not isinstance(given, str):
            return Plate((given / unit,)) if given else None
        if given != "auto" or not self.settings.solved or self.starts_earlier:
            return None
        if (plate := self.source.plate) is not None:
            return plate.scaled(self.scaling.time_unit, unit) if plate.backgrounds else None
        if not (self._blank and self._is_seen):
            return None
        blanked = Plate((0.0,), self.source.blank_error / unit)
        return None if is_odd(self._onset, blanked, self._blank, self._onset.rise) else blanked

    @property
    def may_have_background(self) -> bool:
        """False for a baseline of 0, and for counts of cells, whose flat start is a lag."""
        if self.medium is not None or self.settings.baseline == "learned":
            return True
        if self.settings.baseline != "auto" or self.settings.of_counts:
            return False
        first = self.phases.level[: self.phases.trough + 3].min()
        many_decades = self.phases.noise[0] < first < COUNTS * self.phases.level.max()
        return not (self._is_seen and (many_decades or self._is_of_cells_alone))

    @cached_property
    def inoculum(self) -> Inoculum | None:
        """What the start of the curve says of it, if there may be a lag."""
        if not self._is_seen:
            return None
        if self.medium is None and self.may_have_background:
            return inoculum_alone(self._onset)
        return inoculum_over(self._onset, self.medium or Plate((0.0,)), self._blank)

    @property
    def may_lag(self) -> bool:
        """Whether the onset leaves room for one."""
        return self.inoculum is not None and self.inoculum.lagging >= _LEAST_LAGGING

    @property
    def lag(self) -> LagPrior:
        """The prior of one, about the onset's likeliest."""
        if self.inoculum is None:
            return no_lag(0.0, 1.0)
        onset, member = self._onset, self.inoculum.member
        if self.settings.lag == "auto" and not self.may_lag:
            return no_lag(onset.time, onset.rate[member])
        return lag_prior(onset.time, onset.rate[member], onset.end[member], onset.width[member])

    @property
    def noise(self) -> tuple[float, ...]:
        """The plate's prior of the default noise law; see `Plate`."""
        return self.medium.noise if self.medium and self.settings.noise == PowerLaw() else ()

    def unknown_background(self, lag: bool) -> Background:
        """Anywhere below the readings. Beside a lag, only the onset can say where to look."""
        vague = unknown_background(
            self.phases, self._is_of_cells_alone, self.inoculum and self._onset
        )
        if not lag:
            return vague
        told = background_within(required(self.inoculum).backgrounds, self.phases)
        return told._replace(log_range=vague.log_range)

    def known_background(self, needed: bool) -> Background | None:
        """As it is given or told. One of exactly zero is left out, unless it is ``needed``."""
        given, unit = self.settings.baseline, self.scaling.value_unit
        if given != "auto" or self.medium is None:
            level, sd = (0.0, self.source.blank_error) if given == "auto" else (float(given), 0.0)
            return (
                background_near(level / unit, sd / unit, self.phases)
                if level or sd or needed
                else None
            )
        backgrounds = self.medium.backgrounds
        sd = float(np.hypot(np.std(backgrounds), self.medium.between))
        prior = background_near(float(np.median(backgrounds)), sd, self.phases)
        if self.inoculum is not None:
            prior = background_within(self.inoculum.backgrounds, self.phases)
        return prior._replace(shift=np.asarray(self.noise[2])) if self.noise else prior

    @property
    def _is_seen(self) -> bool:
        """Whether there is a rise whose start may be judged for a lag."""
        if self.settings.plain or self.settings.lag == "none" or not self.phases.rises:
            return False
        often = len(self.phases.time) >= FEWEST_TIMES
        return self.settings.lag == "learned" or (
            often and self.changes and not self.starts_earlier
        )

    @property
    def _is_of_cells_alone(self) -> bool:
        return implies_no_background(self.settings.distribution)

    @property
    def _blank(self) -> float:
        return self.source.blank / self.scaling.value_unit

    @cached_property
    def _onset(self) -> Onset:
        return onset_of(self.phases)
