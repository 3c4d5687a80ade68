"""The states through time: solved from the equations, or a network that a penalty ties to them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Inputs
from binn_ppl.models.mlp import layers, mlp_priors, mlp_start
from binn_ppl.models.networks import Curve, ode_penalty
from binn_ppl.models.part import Params, Priors, required, standard_normal
from binn_ppl.models.systems import course, schedule
from binn_ppl.models.systems.field import SystemLaw, SystemPart
from binn_ppl.models.systems.starts import start_priors, start_site, starts_of

# The network reads the time from minus this to plus this, so that its first units differ.
TIME_REACH = 3.0


class SolvedStates(SystemPart):
    """By Diffrax, from each series' own start and through its events."""

    def priors(self, inputs: Inputs) -> Priors:
        count = 0 if inputs.schedule is None else len(inputs.schedule.sizes)
        amounts = {schedule.SITE: standard_normal(count)} if count else {}
        return start_priors(self.system, inputs) | amounts

    def sample(self, law: Any, inputs: Inputs) -> Curve:
        sites = law.sites | self.own_sites(self.priors(inputs), inputs)
        unknowns = course.unknowns_of(self.system, sites, inputs, jnp)
        if inputs.sensitivity is not None:
            return Curve(course.linear_levels(unknowns, inputs))
        return Curve(
            course.solved_levels(unknowns, jax.tree.map(jnp.asarray, inputs), self.settings)
        )


def _share(inputs: Inputs) -> Array:
    """How far each point is through its series' times."""
    states, series = required(inputs.states), inputs.series
    first, last = (jnp.asarray(ends)[series] for ends in (states.first, states.last))
    return (inputs.time - first) / (last - first)


class NetworkStates(SolvedStates):
    """One multilayer perceptron of time, with an output for each state of each series."""

    def priors(self, inputs: Inputs) -> Priors:
        return self._weights(inputs) | self._start_priors(inputs)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        outputs = required(inputs.states).start_guess.size
        return super().start(inputs, generator) | mlp_start(
            "u", self.settings, generator, 1, outputs
        )

    def sample(self, law: Any, inputs: Inputs) -> Curve:
        weights, states = self.declared(self._weights(inputs)), required(inputs.states)
        positive, series = states.positive[: states.dimension], np.arange(len(states.first))
        bounded = positive & (self.settings.output == "softplus")
        starts = self._starts(law, inputs)

        def sizes_at(share: Any) -> Any:
            """Along (time, series, state)."""
            reach = TIME_REACH * (2 * share[:, None] - 1)
            raw = layers("u", weights, reach, self.settings, inputs.origin)
            raw = raw.reshape(-1, *states.present.shape)
            return states.present[None] * jnp.where(bounded[None, None], jax.nn.softplus(raw), raw)

        sizes = sizes_at(_share(inputs))[np.arange(len(inputs.time)), inputs.series]
        outputs = jax.vmap(lambda k, t, x: law.of(k).outputs(t, x))(
            inputs.series, inputs.time, sizes
        )
        at_points = outputs[np.arange(len(inputs.time)), inputs.state]
        if (collocation := inputs.collocation) is None:
            return Curve(at_points)
        share, span = jnp.asarray(collocation.ode_time), states.last - states.first
        size, change = jax.jvp(sizes_at, (share,), (jnp.ones_like(share),))
        time = states.first[None] + share[:, None] * span[None]
        rates = jax.vmap(lambda k, t, x: jax.vmap(law.of(k))(t, x), (0, 1, 1), 1)(
            series, time, size
        )
        misses = (change / span[None, :, None] - rates) / states.pace[None, None]
        misses = misses.reshape(len(share), -1)
        if given := [self.system.states.index(name) for name in self.system.starts]:
            off = (sizes_at(jnp.zeros(1))[0] - starts)[:, given]
            misses = jnp.hstack([misses, jnp.tile(off.ravel()[None], (len(share), 1))])
        negative = jax.nn.relu(-sizes_at(collocation.bio_time)) * positive[None, None]
        return Curve(at_points, ode_penalty(misses, inputs, self.settings), jnp.mean(negative**2))

    def _start_priors(self, inputs: Inputs) -> Priors:
        """A start that was not given is the network's own."""
        given = set(map(start_site, self.system.starts))
        return {k: x for k, x in start_priors(self.system, inputs).items() if k in given}

    def _starts(self, law: SystemLaw, inputs: Inputs) -> Array:
        """Along (series, state)."""
        sites = self.own_sites(self._start_priors(inputs), inputs)
        series = np.arange(len(required(inputs.states).first))
        own = [sites.get(start_site(name), 0.0 * series) for name in self.system.free_starts]
        return jax.vmap(lambda k, x: starts_of(law.of(k), k, x))(series, own)

    def _weights(self, inputs: Inputs) -> Priors:
        outputs = required(inputs.states).start_guess.size
        return mlp_priors("u", self.settings, inputs.origin, 1, outputs)
