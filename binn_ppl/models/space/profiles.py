"""The size u(x, t): the solution of the PDE, or a network that a penalty ties to the PDE."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Floats, Inputs, Integers, Mesh
from binn_ppl.models.mlp import layers, mlp_priors, mlp_start
from binn_ppl.models.networks import Curve
from binn_ppl.models.part import Hyperprior, Params, Part, Priors, required, standard_normal
from binn_ppl.models.space import replicates, traits
from binn_ppl.models.space.laws import BasisLaws
from binn_ppl.models.space.mesh import read_off
from binn_ppl.models.space.solver import Laws, solve

# On a disc, the PDE is held no nearer to the centre than this.
_CENTRE = 0.01


def solution_from(laws: Laws, log_start: Floats, knots: Floats, mesh: Mesh) -> Array:
    """u along (step, node), from a start that is straight between its knots, and any traits."""
    start, own = jnp.split(jnp.exp(log_start), [len(knots)])
    rate, spread, size, steady, late = own if len(own) else (1.0, 1.0, 1.0, 0.0, 0.0)

    def own_laws(scaled: Array) -> tuple[Array, Array]:
        growth, diffusivity = laws(scaled)
        return rate * growth, spread * diffusivity

    strays = partial(traits.strays, steady / size, late / size)
    return size * solve(own_laws, jnp.interp(mesh.nodes, knots, start / size), mesh, strays)


def _of_own_series(slopes: Floats, values: Array, series: Integers | None) -> Array:
    """Each point's slopes times its series' values. One product with all series is the faster."""
    return jnp.matmul(slopes, values.T)[jnp.arange(len(slopes)), series]


class SolvedProfiles(Part):
    """Each series solves the PDE from its own start, and wanders about that solution."""

    def priors(self, inputs: Inputs) -> Priors:
        space = required(inputs.space)
        sizes = replicates.site_sizes(space).items()
        own = {name: standard_normal(len(space.first), size) for name, size in sizes}
        return own | {site: standard_normal(len(x)) for site, x in traits.scales(space).items()}

    def hyperpriors(self, inputs: Inputs) -> list[Hyperprior]:
        return traits.hyperpriors(inputs)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        """With few strays. In an empty gap, a search would keep them and let g kill them."""
        usual = super().start(inputs, generator)
        return {name: x - 2.0 * (name == traits.STRAYS) for name, x in usual.items()}

    def sample(self, law: Laws, inputs: Inputs) -> Curve:
        assert isinstance(law, BasisLaws)
        space = jax.tree.map(jnp.asarray, required(inputs.space))
        own, series, position = self.sites(inputs), inputs.series, required(inputs.position)
        starts, elapsed = replicates.log_starts(own, space, jnp), inputs.time - space.first[series]
        if (tangent := inputs.profile_tangent) is None:
            mesh = required(inputs.mesh)
            solutions = jax.vmap(lambda start: solution_from(law, start, space.knots, mesh))(starts)
            size = read_off(solutions, mesh, elapsed, position, jnp, series)[0]
        else:
            size = tangent.size + tangent.weight_slopes @ (law.weights - tangent.weights)
            size += _of_own_series(tangent.start_slopes, starts - tangent.start, series)
            size += tangent.pace * (elapsed - tangent.time)
        waves = replicates.wander_waves(elapsed, position, space, jnp)
        wander = _of_own_series(waves, own[replicates.WANDER], series)
        return Curve(replicates.wandered(size, wander, jnp))


class NetworkProfiles(Part):
    """u is a multilayer perceptron of position and time, with an output for each series."""

    def priors(self, inputs: Inputs) -> Priors:
        return mlp_priors("u", self.settings, None, 2, len(required(inputs.space).first))

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        return mlp_start("u", self.settings, generator, 2, len(required(inputs.space).first))

    def sample(self, law: Laws, inputs: Inputs) -> Curve:
        weights, positive = self.sites(inputs), self.settings.output == "softplus"

        def sizes(position: Floats, time: Floats) -> Array:
            # Centred and stretched, so that Glorot's weights can draw the edges of a scratch.
            given = jnp.stack([8 * position - 4, 2 * time - 1], axis=1)
            raw = layers("u", weights, given, self.settings, None)
            return jax.nn.softplus(raw) if positive else raw

        every = sizes(required(inputs.position), inputs.time)
        read = every[jnp.arange(len(every)), inputs.series]
        if inputs.collocation is None:
            return Curve(read)
        time = jnp.asarray(inputs.collocation.ode_time)
        position, ones = jnp.asarray(inputs.collocation.position), jnp.ones_like(time)

        def flux(at: Array) -> tuple[Array, Array]:
            size, gradient = jax.jvp(lambda x: sizes(x, time), (at,), (ones,))
            growth, diffusivity = (x.reshape(size.shape) for x in law(size.ravel()))
            return diffusivity * gradient, growth

        (carried, growth), (spread, _) = jax.jvp(flux, (position,), (ones,))
        if self.settings.geometry == "radial":
            spread += carried / jnp.maximum(position, _CENTRE)[:, None]
        size, change = jax.jvp(lambda t: sizes(position, t), (time,), (ones,))
        negative = 0.0 if positive else jnp.mean(jax.nn.relu(-size) ** 2)
        return Curve(read, jnp.mean((change - spread - size * growth) ** 2), negative)
