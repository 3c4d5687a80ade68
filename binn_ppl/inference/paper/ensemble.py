"""The paper's training: an ensemble of MAP fits by SVI with Adam on mini-batches."""

import threading
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpyro.infer.svi import SVIState

from binn_ppl.compiling import THROUGHPUT, compiled
from binn_ppl.data.split import TRAIN, VALIDATION
from binn_ppl.errors import FitError, listing
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.start import starting_params
from binn_ppl.inference.paper.svi import TERMS, from_guide, loss_terms, map_svi
from binn_ppl.models.inputs import Collocation, Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.progress import on_all_cores, progress_bar

# Python gets control back, for Ctrl-C and the progress bar, after about this many steps.
_STEPS_PER_CALL = 300
# Training has settled once that many epochs again would gain less than this.
_SETTLED = 0.3
# The records that are the same in every batch.
_FIXED = ("states", "frames", "levels", "space", "extent")


class Training(NamedTuple):
    """One member, between epochs."""

    svi: SVIState
    best_params: Params
    best_loss: Array


class Member(NamedTuple):
    """One member, trained: its best weights, and its loss terms along (epoch, split, term)."""

    params: Params
    losses: np.ndarray


@compiled()
def init(params: Params, example: Inputs, *, settings: Settings) -> Training:
    """A member at ``params``, before its first step."""
    state = map_svi(optax.adam(settings.learning_rate), params, example, settings)[1]
    return Training(state, params, jnp.full((), jnp.inf, example.time.dtype))


@compiled(THROUGHPUT)
def run_epochs(
    training: Training, batches: Inputs, validation: Inputs, epochs: Any, *, settings: Settings
) -> tuple[Training, Array]:
    """Run the first ``epochs`` of ``batches``, whose leading axes are (epoch, step)."""
    adam = optax.adam(settings.learning_rate)
    svi = map_svi(adam, training.best_params, validation, settings)[0]

    def step(state: SVIState, batch: Inputs) -> tuple[SVIState, Array]:
        batch = batch._replace(**{name: getattr(validation, name) for name in _FIXED})
        # The compiler shares this forward pass with the update's.
        terms = loss_terms(from_guide(svi.get_params(state)), batch, settings)
        return svi.update(state, batch)[0], terms

    def epoch(index: Array, carry: tuple[Training, Array]) -> tuple[Training, Array]:
        (state, best_params, best_loss), losses = carry
        state, terms = jax.lax.scan(step, state, jax.tree.map(lambda x: x[index], batches))
        params = from_guide(svi.get_params(state))
        held_out = loss_terms(params, validation, settings)
        loss = held_out[0] + held_out[1] + (held_out[2] if settings.has_knowledge else 0)
        best = jax.lax.cond(
            loss < best_loss, lambda: (params, loss), lambda: (best_params, best_loss)
        )
        return Training(state, *best), losses.at[index].set(jnp.stack([terms.mean(0), held_out]))

    losses = jnp.zeros((len(batches.time), 2, len(TERMS)), batches.time.dtype)
    return jax.lax.fori_loop(0, epochs, epoch, (training, losses))


def draw_batches(
    generator: np.random.Generator, train: Inputs, span: Any, epochs: int, settings: Settings
) -> Inputs:
    """Reshuffled mini-batches with fresh collocation times. A short last batch is masked."""
    count = len(train.time)
    size = min(settings.batch_size, count)
    steps = -(-count // size)
    order = generator.permuted(np.tile(np.arange(count), (epochs, 1)), axis=1)
    rows = np.pad(order, ((0, 0), (0, steps * size - count)), "edge").reshape(epochs, steps, size)
    present = (np.arange(steps * size) < count).reshape(steps, size)
    return Inputs(
        time=train.time[rows],
        value=required(train.value)[rows],
        mask=np.broadcast_to(present, rows.shape),
        **{
            k: x[rows]
            for k in ("series", "state", "bound", "sd", "position")
            if (x := getattr(train, k)) is not None
        },
        instrument=jax.tree.map(
            lambda x: np.full((epochs, steps), x), train.instrument._replace(rounding=None)
        ),
        collocation=Collocation(
            generator.uniform(span[0], span[1], (epochs, steps, settings.ode_points)),
            generator.uniform(span[0], span[1], (epochs, steps, settings.bio_points)),
            position=train.space and generator.random((epochs, steps, settings.ode_points)),
        ),
    )


def fit_ensemble(
    inputs: Inputs, roles: np.ndarray, settings: Settings, progress: bool | None
) -> Estimate:
    """Train the members on all cores, and keep those that did not diverge."""
    train, validation = (
        _subset(inputs, (roles == role) & inputs.mask) for role in (TRAIN, VALIDATION)
    )
    span = inputs.time.min(), inputs.time.max()
    shared = settings.for_compiling()
    chunk = max(1, _STEPS_PER_CALL // -(-len(train.time) // settings.batch_size))

    def train_member(seed: np.random.SeedSequence, stop: threading.Event) -> Member:
        generator = np.random.default_rng(seed)
        losses = np.full((settings.epochs, 2, len(TERMS)), np.nan)
        with jax.enable_x64(settings.precision == "float64"):
            start = starting_params(inputs, settings, generator)
            training = init(start, validation, settings=shared)
            for done in range(0, settings.epochs, chunk):
                if stop.is_set():
                    break
                epochs = min(chunk, settings.epochs - done)
                batches = draw_batches(generator, train, span, chunk, settings)
                training, recent = run_epochs(
                    training, batches, validation, epochs, settings=shared
                )
                losses[done : done + epochs] = np.asarray(recent)[:epochs]
                if not np.isfinite(losses[done : done + epochs]).all():
                    bar.update(settings.epochs - done)
                    break
                bar.update(epochs)
        return Member(jax.device_get(training.best_params), losses)

    seeds = np.random.SeedSequence(settings.seed).spawn(settings.members)
    with progress_bar(settings.members * settings.epochs, "Training", "epoch", progress) as bar:
        members = on_all_cores(train_member, seeds)
    return collect(members, inputs, roles, settings)


def _subset(inputs: Inputs, rows: np.ndarray) -> Inputs:
    time = inputs.time[rows]
    subset = inputs.rows(rows)
    subset = subset._replace(mask=None, collocation=Collocation(time, time, None, subset.position))
    return subset if inputs.states or inputs.space else subset._replace(series=None)


def _still_to_gain(score: np.ndarray, settings: Settings) -> float:
    """What as many epochs again would add to a reading's log likelihood, at the last ones' pace."""
    best = np.minimum.accumulate(score, axis=1)
    best = np.log(best + 1e-300) / 2 if settings.data_loss == "mse" else best / settings.w_data
    return float(4 * np.median(best[:, 3 * (best.shape[1] - 1) // 4] - best[:, -1]))


def collect(
    members: list[Member], inputs: Inputs, roles: np.ndarray, settings: Settings
) -> Estimate:
    """Join the members whose loss stayed finite, and report the others."""
    losses = np.stack([member.losses for member in members])
    sound = np.isfinite(losses).all(axis=(1, 2, 3))
    remedy = "Lower learning_rate, set scaling='minmax', or use preset='auto'."
    if not sound.any():
        raise FitError(f"Every member diverged: its loss stopped being a finite number. {remedy}")
    problems = {}
    if not sound.all():
        problems["diverged"] = (
            f"{np.sum(~sound)} of {len(members)} members diverged and are left out "
            f"(numbers {listing(np.flatnonzero(~sound))}). {remedy}"
        )
    kept = [member.params for member, ok in zip(members, sound, strict=True) if ok]
    history = {
        f"{name}_{term}": losses[:, :, split, column].astype(np.float32)
        for split, name in enumerate(("train", "validation"))
        for column, term in enumerate(TERMS)
    }
    score = losses[sound, :, 1, : 2 + settings.has_knowledge].sum(-1)
    if settings.ensemble and _still_to_gain(score, settings) > _SETTLED:
        problems["still_falling"] = (
            f"The loss was still falling after {settings.epochs} epochs, so the estimates have not "
            "settled, however well the members agree. Raise epochs, or use preset='auto'."
        )
    stats = {
        "role": roles,
        "member": np.flatnonzero(sound),
        "best_epoch": score.argmin(1),
        "best_loss": score.min(1),
    }
    draws = {name: np.stack([params[name] for params in kept]) for name in kept[0]}
    return Estimate(inputs, draws, None, history, stats, problems)
