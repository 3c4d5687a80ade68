"""A finished estimate of a system with its data, and what is worked out from the two once."""

from functools import cached_property
from typing import Any

import pandas as pd

from binn_ppl.analysis.checks.systems import run_checks
from binn_ppl.analysis.curves.orbits import Orbits
from binn_ppl.analysis.curves.systems import SystemCurves
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.quantities import systems
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.errors import InputError, listing
from binn_ppl.models.equations.system import System
from binn_ppl.models.part import required
from binn_ppl.models.systems.experiment import facts_of


class FittedSystem(Fitted):
    """Several states, or equations of the user's own."""

    _evaluator = SystemCurves
    curves: SystemCurves

    def _checked(self) -> dict[str, str]:
        return run_checks(self.data, self.curves, self.values, self.constants, self.undetermined)

    @property
    def system(self) -> System:
        return required(self.settings.system)

    @cached_property
    def orbits(self) -> Orbits:
        return Orbits(self.curves)

    @cached_property
    def facts(self) -> pd.DataFrame:
        """Each series' conditions and labels, as far as the system reads them."""
        return facts_of(self.data, self.system)

    @cached_property
    def undetermined(self) -> dict[str, bool]:
        """The states with no reading and no start, and whether the data leave each one open."""
        return systems.undetermined_states(self.curves, self.values)

    @cached_property
    def constants(self) -> dict[str, Quantity]:
        return systems.constants(self.curves, self.facts, lambda: self.orbits)

    @cached_property
    def effects(self) -> dict[tuple[str, str | None], Quantity]:
        """Of the states on each other, if there is no formula."""
        return {} if self.system.has_formula else systems.effects(self.curves, self.orbits)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        effects = {
            f"rate[{state}]" if other is None else f"effect[{other} on {state}]": quantity
            for (state, other), quantity in self.effects.items()
        }
        return (
            self.constants
            | systems.variations(self.curves)
            | effects
            | systems.noise_quantities(self.curves, self.values)
        )

    def span(self, start: int) -> tuple[float, float]:
        states = required(self.curves.inputs.states)
        return tuple(self.scaling.time_out([states.first[start], states.last[start]]).tolist())

    def state_of(self, state: Any) -> int:
        """The position of a state or an observable. It needs no name if it is the only one."""
        system = self.system
        if state is None and len(system.observables or system.states) > 1:
            raise InputError(f"Say which state, with state=. There are {listing(system.outputs)}.")
        return len(system.outputs) - 1 if state is None else system.output_index(state)

    def measured_state(self, state: Any) -> int:
        """The same, for one that has a noise law."""
        if not self.values.is_measured(k := self.state_of(state)):
            raise InputError(f"{state!r} was not measured, so it has no noise law. Use trajectory.")
        return k

    def is_open(self, state: int) -> bool:
        """Whether this is a state that the data and the system leave undetermined."""
        return self.undetermined.get(self.system.outputs[state], False)
