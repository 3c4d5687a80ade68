"""Where each series of a system sets out: as it is given, by a formula, or learned."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Priors, required, standard_normal
from binn_ppl.models.systems.field import Field


def start_site(state: str) -> str:
    return f"start[{state}]"


def start_priors(system: System, inputs: Inputs) -> Priors:
    """One site for each start that is learned, with a value for each series."""
    count = len(required(inputs.states).first)
    return {
        start_site(name): system.starts[name].expand([count]).to_event()
        if name in system.starts
        else standard_normal(count)
        for name in system.free_starts
    }


def starts_of(field: Field, series: Any, sites: Any) -> Array:
    """The states of one series at its start. ``sites`` are its own, for each free start."""
    system, states, columns = field.system, field.states, []
    guess, spread = (jnp.asarray(x)[series] for x in (states.start_guess, states.start_spread))
    given = dict(zip(system.free_starts, sites, strict=True))
    stated = {}
    if (formulas := system.traced_starts) is not None:
        stated = dict(zip(formulas.results, formulas(0.0, (), field.terms)[0], strict=True))
    for k, name in enumerate(system.states):
        if isinstance(prior := system.starts.get(name), Standardised):
            stated[name] = prior.transform(given[name])
        change = spread[k] * given.get(name, 0.0)
        near = jnp.where(states.positive[k], guess[k] * jnp.exp(change), guess[k] + change)
        columns.append(stated[name] / states.unit[k] if name in stated else near)
    return jnp.stack(columns)
