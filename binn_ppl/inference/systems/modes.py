"""The modes of a system's posterior, as where two rates can swap, and the mixture of them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations

import jax
import numpy as np
from scipy.special import softmax

from binn_ppl.errors import FitError
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.gauss_newton import minimise
from binn_ppl.inference.mode.holding import Holding
from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.inference.mode.search import Mode, find_mode
from binn_ppl.inference.posterior.nuts import SAMPLE_STATS
from binn_ppl.inference.posterior.particles import resampled
from binn_ppl.inference.sites import site_positions
from binn_ppl.inference.systems.multistart import solved_start
from binn_ppl.models.equations.system import System
from binn_ppl.models.part import Params, required
from binn_ppl.models.systems import constants
from binn_ppl.models.systems.constants import constant_site, random_site, spread_site
from binn_ppl.progress import on_all_cores

# A start that is this far behind in its log prior, or in its loss after these steps, is given up.
_HOPELESS, _STEPS = 15.0, 20
# Modes are distinct if some constant differs by so many standard errors.
_APART = 3.0


def every_mode(best: Mode) -> tuple[list[Mode], np.ndarray]:
    """Those that would get a draw, the likeliest first; and each one's share of the evidence."""
    settings, modes = best.point.objective.settings, [best]
    system, where = required(settings.system), site_positions(best.params)

    def descend(image: Params, _: object) -> Linearisation | None:
        # The other constants must suit the image before it may move, or it would slide back.
        held = tuple(at for site in image if site.startswith("constant") for at in where[site])
        with suppress(FitError):
            point = solved_start(best.inputs, best.params | image, settings)
            point = minimise(
                Holding(best.inputs, settings, held=held).at(point.params), 1, _STEPS
            ).point
            point = minimise(Objective(best.inputs, settings).at(point.params), 0.1, _STEPS).point
            if point.loss < best.point.loss - best.point.terms.correction + _HOPELESS:
                return point
        return None

    # An unknown function's prior is placed by its own mode, so it cannot weigh another.
    starts = [] if system.functions else list(_mirror_images(best.params, system))
    for point in filter(None, on_all_cores(descend, starts)):
        with suppress(FitError):
            if all(differing(Mode(point, [], 0.0), mode) for mode in modes):
                found = find_mode(point.objective, point.params)
                modes += [found] * (not found.problems and all(differing(found, x) for x in modes))
    modes.sort(key=lambda mode: -mode.log_evidence)
    weights = softmax([mode.log_evidence for mode in modes])
    weights = weights[: max(np.sum(weights * settings.draws >= 1), 1)]
    return modes[: len(weights)], weights / weights.sum()


def _mirror_images(params: Params, system: System) -> Iterator[Params]:
    """Changed sites: one constant on the other side of its prior, or two with swapped values."""
    priors = {constant_site(name): prior for name, prior in system.learned.items()}
    images = [{site: -params[site]} for site in priors]
    with jax.enable_x64(True):
        for pair in combinations(system.learned, 2):
            image = {}
            for name, other in (pair, pair[::-1]):
                value = system.learned[other].value(params[constant_site(other)].mean())
                standard = system.learned[name].transform.inv(value)
                image[constant_site(name)] = np.full_like(params[constant_site(name)], standard)
                if name in system.random and other in system.random:
                    image |= {x(name): params[x(other)] for x in (random_site, spread_site)}
            images.append(image)
        costs = [
            np.sum([np.sum(priors[k].log_prob(params[k]) - priors[k].log_prob(x[k])) for k in own])
            for x in images
            for own in [sorted(x.keys() & priors.keys())]
        ]
    return (x for x, cost in zip(images, costs, strict=True) if cost < _HOPELESS)


def differing(first: Mode, second: Mode) -> list[str]:
    """The constants that tell two modes apart."""
    return [
        name
        for name in required(first.point.objective.settings.system).learned
        for site in [constant_site(name)]
        for error in [np.maximum(first.standard_errors(site), second.standard_errors(site))]
        if np.any(np.abs(first.params[site] - second.params[site]) > _APART * error)
    ]


def mixture(estimates: Sequence[Estimate], modes: list[Mode], weights: np.ndarray) -> Estimate:
    """Each draw comes from one mode's estimate, picked at random. All else is the first's."""
    first, settings = estimates[0], modes[0].point.objective.settings
    if len(modes) == 1:
        return first
    system, count = required(settings.system), len(next(iter(first.draws.values())))
    picked = np.random.default_rng([settings.seed, 6]).permutation(resampled(weights, count))

    def mixed(each: list[np.ndarray]) -> np.ndarray:
        rows = np.reshape(each, (len(each), count, -1))
        return rows[picked, np.arange(count)].reshape(each[0].shape)

    draws = [_correlated_as(x, first, system) for x in estimates]
    names = first.stats.keys() & {"spreads", "correlations", *SAMPLE_STATS}
    stats = {name: mixed([x.stats[name] for x in estimates]) for name in sorted(names)}
    problems = {code: text for x in estimates[::-1] for code, text in x.problems.items()}
    return first._replace(
        draws={name: mixed([x[name] for x in draws]) for name in first.draws},
        stats=without_root(first.stats) | stats | {"mode_weights": weights},
        problems=problems | {"several_modes": _several(modes, weights, system)},
    )


def without_root(stats: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For draws that no longer follow from one mode's curvature."""
    return {name: x for name, x in stats.items() if not name.startswith("root")}


def _correlated_as(own: Estimate, other: Estimate, system: System) -> Params:
    """The same constants of each series, as sites under the other's correlations."""
    sites = list(map(random_site, system.random))
    mine, theirs = (
        constants.correlation_root(len(sites), required(x.inputs.states).correlations)
        for x in (own, other)
    )
    effects = constants.mixed(np.linalg.solve(theirs, mine), [own.draws[site] for site in sites])
    return dict(own.draws) | dict(zip(sites, effects, strict=True))


def _several(modes: list[Mode], weights: np.ndarray, system: System) -> str:
    names = dict.fromkeys(name for mode in modes[1:] for name in differing(modes[0], mode))

    def values(mode: Mode) -> str:
        own = {k: system.learned[k].value(mode.params[constant_site(k)].mean()) for k in names}
        return ", ".join(f"{name} = {value:.3g}" for name, value in own.items())

    sets = [f"{values(x)} ({share:.1%})" for x, share in zip(modes, weights, strict=True)]
    return (
        f"The posterior has several modes: {'; or '.join(sets)}. Each has its share of the draws, "
        "and the estimate is that of the first. If you know which is true, narrow the priors."
    )
