"""The states through time: solved from the equations, or a network that a penalty ties to them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.coupled.field import Field, SystemPart
from binn_ppl.models.inputs import Inputs, States
from binn_ppl.models.mlp import layers, mlp_priors, mlp_start
from binn_ppl.models.part import Params, Priors, required, standard_normal
from binn_ppl.models.standardised import Standardised
from binn_ppl.models.trajectory import Curve, ode_penalty

# In units of the state's range. A solution that blows up stays here, where its loss is finite.
LARGEST_SIZE = 1e8
# The network reads the time from minus this to plus this, so that its first units differ.
TIME_REACH = 3.0


def start_site(state: str) -> str:
    return f"start[{state}]"


class SolvedStates(SystemPart):
    """Runge-Kutta 4 with fixed steps, from each series' own start."""

    def priors(self, inputs: Inputs) -> Priors:
        return self._start_priors(self.system.states, inputs)

    def sample(self, law: Any, inputs: Inputs) -> Curve:
        states = jax.tree.map(jnp.asarray, required(inputs.states))
        nodes, slopes = march(law, self.starts(self.system.states, inputs), states)
        series, steps = required(inputs.series), len(states.grid) - 1
        share = _share(inputs) * steps
        node = jnp.clip(share.astype(int), 0, steps - 1)
        x, size = share - node, (states.last - states.first)[series] / steps
        # Cubic Hermite interpolation, whose error is of the same order as the solver's.
        left, right = (node, series, inputs.state), (node + 1, series, inputs.state)
        rise = nodes[right] - nodes[left]
        bend = (1 - x) * (size * slopes[left] - rise) - x * (size * slopes[right] - rise)
        return Curve(nodes[left] + x * rise + x * (1 - x) * bend)

    def starts(self, names: tuple[str, ...], inputs: Inputs) -> Array:
        """These states at each series' first time, along (series, state)."""
        states, columns = required(inputs.states), []
        sites = self.own_sites(self._start_priors(names, inputs), inputs)
        for name in names:
            k, given = self.system.states.index(name), self.system.starts.get(name)
            guess, site = states.start_guess[:, k], sites.get(start_site(name), 0.0)
            if isinstance(given, Standardised):
                columns.append(given.transform(site) / states.unit[k])
            else:
                change = states.start_spread[:, k] * site
                columns.append(
                    jnp.where(states.positive[k], guess * jnp.exp(change), guess + change)
                )
        return jnp.stack(columns, axis=1)

    def _start_priors(self, names: tuple[str, ...], inputs: Inputs) -> Priors:
        count, priors = len(required(inputs.states).first), {}
        for name in names:
            given = self.system.starts.get(name)
            if isinstance(given, Standardised):
                priors[start_site(name)] = given.expand([count]).to_event()
            elif given is None:
                priors[start_site(name)] = standard_normal(count)
        return priors


def march(field: Field, start: Array, states: States) -> tuple[Array, Array]:
    """The states and their du/dt at even times, along (node, series, state)."""
    rates, span = jax.vmap(field), states.last - states.first
    step = span / (len(states.grid) - 1)

    def advance(size: Array, share: Any) -> tuple[Array, tuple[Array, Array]]:
        time, h = states.first + share * span, step[:, None]
        k1 = rates(time, size)
        k2 = rates(time + step / 2, size + h / 2 * k1)
        k3 = rates(time + step / 2, size + h / 2 * k2)
        k4 = rates(time + step, size + h * k3)
        after = size + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return jnp.clip(after, -LARGEST_SIZE, LARGEST_SIZE), (size, k1)

    return jax.lax.scan(advance, start, states.grid)[1]


def _share(inputs: Inputs) -> Array:
    """How far each point is through its series' times."""
    states, series = required(inputs.states), inputs.series
    first, last = (jnp.asarray(ends)[series] for ends in (states.first, states.last))
    return (inputs.time - first) / (last - first)


class NetworkStates(SolvedStates):
    """One multilayer perceptron of time, with an output for each state of each series."""

    def priors(self, inputs: Inputs) -> Priors:
        return self._weights(inputs) | self._start_priors(tuple(self.system.starts), inputs)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        outputs = required(inputs.states).start_guess.size
        return super().start(inputs, generator) | mlp_start(
            "u", self.settings, generator, 1, outputs
        )

    def sample(self, law: Any, inputs: Inputs) -> Curve:
        weights, states = self.declared(self._weights(inputs)), required(inputs.states)
        bounded = states.positive & (self.settings.output == "softplus")
        given = tuple(self.system.starts)
        starts = self.starts(given, inputs) if given else None

        def sizes_at(share: Any) -> Any:
            """Along (time, series, state)."""
            reach = TIME_REACH * (2 * share[:, None] - 1)
            raw = layers("u", weights, reach, self.settings, inputs.origin)
            raw = raw.reshape(-1, *states.present.shape)
            return states.present[None] * jnp.where(bounded[None, None], jax.nn.softplus(raw), raw)

        at_points = sizes_at(_share(inputs))[
            np.arange(len(inputs.time)), inputs.series, inputs.state
        ]
        if (collocation := inputs.collocation) is None:
            return Curve(at_points)
        share, span = jnp.asarray(collocation.ode_time), states.last - states.first
        size, change = jax.jvp(sizes_at, (share,), (jnp.ones_like(share),))
        rates = jax.vmap(jax.vmap(law))(states.first[None] + share[:, None] * span[None], size)
        misses = (change / span[None, :, None] - rates) / states.pace[None, None]
        misses = misses.reshape(len(share), -1)
        if starts is not None:
            first = sizes_at(jnp.zeros(1))[0][:, [self.system.states.index(name) for name in given]]
            misses = jnp.hstack([misses, jnp.tile((first - starts).ravel()[None], (len(share), 1))])
        negative = jax.nn.relu(-sizes_at(collocation.bio_time)) * states.positive[None, None]
        return Curve(at_points, ode_penalty(misses, inputs, self.settings), jnp.mean(negative**2))

    def _weights(self, inputs: Inputs) -> Priors:
        outputs = required(inputs.states).start_guess.size
        return mlp_priors("u", self.settings, inputs.origin, 1, outputs)
