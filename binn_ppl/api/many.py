"""Fitting many groups: on all cores, or on any `concurrent.futures` executor."""

from collections.abc import Iterator
from concurrent.futures import Executor, Future, as_completed
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import tables
from binn_ppl.analysis.plates.curves import USUAL_LEVEL, coarse_curves
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.analysis.plates.sterile import checked_together, plainly_sterile
from binn_ppl.api.checkpoints import keep, restore
from binn_ppl.api.executors import check_executor, outcome_of, submit
from binn_ppl.api.single import fit_quietly, settings_for
from binn_ppl.api.workers import HereAndThere, on_every_core
from binn_ppl.compiling import small_matrices
from binn_ppl.data.grouping import divide
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import FitError, InputError, explains_singular_matrices, warn
from binn_ppl.files import PathLike
from binn_ppl.inference.growth.plate import shared_media, with_backgrounds
from binn_ppl.models.settings import Settings
from binn_ppl.progress import progress_bar
from binn_ppl.results.groups import GroupFits

_drawing = ContextVar("drawing", default=False)


@contextmanager
def drawing_curves() -> Iterator[None]:
    """Have each fit work out its curves for a report while its draws are still at hand."""
    token = _drawing.set(True)
    try:
        yield
    finally:
        _drawing.reset(token)


def fit_groups(
    data: GrowthData,
    *,
    each: bool = False,
    preset: str = "auto",
    guide: str = "delta",
    seed: int = 0,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    share: bool = True,
    **settings: Any,
) -> GroupFits:
    """Fit each group of ``data``. A group that fails does not stop the rest.

    Parameters
    ----------
    data
        Its groups come from ``group=`` in `read` or `GrowthData`. Without any, each series is one.
    each
        Fit each series alone, even though there are groups.
    checkpoint
        A folder in which each fit is kept as it finishes. The same call later skips those.
    executor
        Where to run the fits, such as a Dask client's ``get_executor()``. By default, all cores.
    share
        Whether the series of a plate share their background. If not, each group is fitted alone.

    The other parameters are those of `fit`.
    """
    chosen = settings_for(data, preset, guide=guide, seed=seed, **settings)
    if chosen.geometry is not None:
        raise InputError(
            "Profiles in space are fitted by fit, which shares the laws between all their series "
            "and says if the data deny that. For one group alone, keep it with where= or select."
        )
    if chosen.system is not None:
        raise InputError(
            "Groups of several states, or with a system, are fitted one at a time. Call fit on "
            "each, as data.select gives it. To fit them together, make them series and not groups."
        )
    check_executor(executor)
    groups = divide(data, each)
    outcomes: list[FittedGrowth | str] = ["No values: every cell of this group is empty."] * len(
        groups
    )
    sterile = [False] * len(groups) if chosen.plain else plainly_sterile([g.data for g in groups])
    # A sterile well's drift would send the search after a decline and variation, for nothing.
    simple = replace(chosen, decline="none", variation="none", guide="delta")
    pending: dict[Future, int] = {}

    def finish(index: int, outcome: FittedGrowth | str) -> None:
        outcomes[index] = outcome
        if checkpoint is not None and isinstance(outcome, FittedGrowth):
            keep(checkpoint, outcome)
        bar.update()

    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(len(groups), "Fitting", "group", progress))
        if executor is None and chosen.on_one_core:
            executor = stack.enter_context(on_every_core(len(groups) * chosen.is_built_in))
        # A well's first pass is too brief to repay a trip to another machine.
        mapped = executor.map if isinstance(executor, HereAndThere) else map
        media = shared_media(groups, sterile, chosen, mapped) if share else []
        groups = with_backgrounds(groups, media)
        stack.callback(lambda: [future.cancel() for future in pending])
        for index, part in enumerate(group.data for group in groups):
            own = simple if sterile[index] else chosen
            kept = restore(checkpoint, part, own) if part and checkpoint is not None else None
            if part is None or kept is not None:
                outcomes[index] = kept or outcomes[index]
                bar.update()
            elif executor is None:
                finish(index, _attempt(part, own, _drawing.get()))
            else:
                pending[submit(executor, _attempt, part, own, _drawing.get())] = index
        broken = None
        for future in as_completed(pending):
            # The fits that did finish are kept first, even if a lost worker is heard of sooner.
            try:
                outcome = outcome_of(future)
            except FitError as error:
                broken = error
            else:
                finish(pending[future], outcome)
        if broken is not None:
            raise broken

    outcomes, rows = checked_together(outcomes, sterile), [x.row(data.source.blank) for x in media]
    fits = GroupFits(FittedGroups.of(groups, outcomes, data.notes, rows))
    if flagged := len(fits.failures) + sum(bool(fit.flags) for fit in fits.values()):
        warn(
            f"{flagged} of {len(groups)} groups failed or have warnings. "
            "The summary's status and reason columns say which, and why.",
        )
    return fits


def _attempt(data: GrowthData, settings: Settings, drawn: bool = False) -> FittedGrowth | str:
    try:
        return _summarised(data, settings, drawn)
    except (InputError, FitError) as error:
        return str(error)
    except Exception as error:  # One odd well must not cost the plate.
        return f"The fit failed unexpectedly: {error!r}."


@explains_singular_matrices
def _summarised(data: GrowthData, settings: Settings, drawn: bool) -> FittedGrowth:
    fit = fit_quietly(data, settings, progress=False, checkpoint=None)
    with small_matrices():
        tables.summary(fit)  # Worked out here, in parallel, and remembered.
        if drawn:
            fit.drawn = coarse_curves(fit, USUAL_LEVEL)
    fit.forget()
    return fit
