"""The states through time: solved from the equations, or a network that a penalty ties to them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.inputs import Inputs, States
from binn_ppl.models.mlp import layers, mlp_priors, mlp_start
from binn_ppl.models.part import Params, Priors, required, standard_normal
from binn_ppl.models.systems.field import Field, SystemPart
from binn_ppl.models.trajectory.parts import Curve, ode_penalty
from binn_ppl.models.trajectory.solver import hermite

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
        times = solver_times(states, states.grid, jnp).T
        nodes, slopes = _march(law, self.starts(self.system.states, inputs), times)
        series, steps = required(inputs.series), len(states.grid) - 1
        node = (_share(inputs) * steps).astype(int)
        if states.breaks is not None:
            node += jnp.searchsorted(states.breaks, inputs.time, side="right")
        node = jnp.clip(node, 0, len(times) - 2)
        size = times[node + 1, series] - times[node, series]
        x = (inputs.time - times[node, series]) / jnp.where(size > 0, size, 1)
        left, right = (node, series, inputs.state), (node + 1, series, inputs.state)
        return Curve(hermite(x, size, nodes[left], nodes[right], slopes[left], slopes[right]))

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


def solver_times(states: States, shares: Any, numbers: Any) -> Any:
    """The times at these shares of each series, and any breaks, along (series, node)."""
    first, last = states.first[:, None], states.last[:, None]
    times = first + shares[None] * (last - first)
    if states.breaks is None:
        return times
    breaks = numbers.clip(states.breaks[None], first, last)
    return numbers.sort(numbers.concatenate([times, breaks], axis=1), axis=1)


def _march(field: Field, start: Array, times: Array) -> tuple[Array, Array]:
    """The states and their du/dt at the times, along (node, series, state)."""
    rates = jax.vmap(field)

    def advance(size: Array, ends: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        time, step = ends[0], ends[1] - ends[0]
        h = step[:, None]
        k1 = rates(time, size)
        k2 = rates(time + step / 2, size + h / 2 * k1)
        k3 = rates(time + step / 2, size + h / 2 * k2)
        k4 = rates(ends[1], size + h * k3)
        after = size + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return jnp.clip(after, -LARGEST_SIZE, LARGEST_SIZE), (size, k1)

    return jax.lax.scan(advance, start, (times, jnp.vstack([times[1:], times[-1:]])))[1]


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
