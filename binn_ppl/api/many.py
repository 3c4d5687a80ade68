"""Fitting many groups: on all cores, or on any `concurrent.futures` executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from typing import Any

from binn_ppl.analysis.fits.culture import FittedCulture
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import tables
from binn_ppl.analysis.plates.curves import USUAL_LEVEL, coarse_curves
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.api.checkpoints import keep, restore
from binn_ppl.api.executors import as_finished, check_executor, threads
from binn_ppl.api.single import fit_quietly, settings_for
from binn_ppl.compiling import small_matrices
from binn_ppl.data.grouping import Group, divide
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import FitError, InputError, explains_singular_matrices, warn
from binn_ppl.export.tabulating import tabulated
from binn_ppl.files import PathLike
from binn_ppl.inference.culture import sharing
from binn_ppl.inference.culture.posterior import Survey, survey_of
from binn_ppl.models.settings import Settings
from binn_ppl.progress import progress_bar
from binn_ppl.results.groups import GroupFits

_EMPTY = "No values: every cell of this group is empty."
_drawing = ContextVar("drawing", default=False)


@contextmanager
def drawing_curves() -> Iterator[None]:
    """Have each fit work out its curves for a report while its draws are at hand."""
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
    preset, guide, seed, progress, **settings
        As for `fit`.
    checkpoint
        A folder in which each fit is kept as it finishes. The same call later skips those.
    executor
        Where to run the fits, such as a Dask client's ``get_executor()``. By default, all cores.
    share
        Whether the series of a plate share their background, inoculum and lag. If not, each group
        is fitted alone.

    Returns
    -------
    GroupFits

    Examples
    --------
    >>> fits = binn_ppl.fit_groups(binn_ppl.read("plate.csv"), each=True)
    """
    chosen = settings_for(data, preset, guide=guide, seed=seed, **settings)
    if chosen.geometry is not None:
        raise InputError(
            "Profiles in space are fitted by fit, which learns how the laws differ between their "
            "series and groups. For one group alone, keep it with where= or select."
        )
    if chosen.system is not None:
        raise InputError(
            "Groups of several states, or with a system, are fitted one at a time. Call fit on "
            "each, as data.select gives it. To fit them together, make them series and not groups."
        )
    check_executor(executor)
    groups = divide(data, each)
    with ExitStack() as stack:
        if executor is None and chosen.on_one_core:
            executor = stack.enter_context(threads())
        surveys: dict[int, Survey] = {}
        rows: list[dict[str, Any]] = []
        if share and chosen.solved and not chosen.plain:
            surveys = _surveys(groups, chosen, executor, progress)
            with small_matrices():
                groups, rows = sharing.share(groups, surveys, chosen)
        outcomes = _outcomes(groups, surveys, chosen, executor, progress, checkpoint)

    fits = GroupFits(FittedGroups.of(groups, outcomes, data.notes, rows))
    if flagged := len(fits.failures) + sum(bool(fit.flags) for fit in fits.values()):
        warn(
            f"{flagged} of {len(groups)} groups failed or have warnings. "
            "The summary's status and reason columns say which, and why.",
        )
    return fits


def _surveys(
    groups: list[Group], settings: Settings, executor: Executor | None, progress: bool | None
) -> dict[int, Survey]:
    """Of each group that can be fitted, by its position."""
    tasks = {k: (group.data, settings) for k, group in enumerate(groups) if group.data}
    found: dict[int, Survey] = {}
    with (
        progress_bar(len(tasks), "Surveying", "group", progress) as bar,
        closing(as_finished(_survey, tasks, executor, brief=True)) as finished,
    ):
        for index, survey in finished:
            found |= {index: survey} if survey else {}
            bar.update()
    return found


def _outcomes(
    groups: list[Group],
    surveys: dict[int, Survey],
    settings: Settings,
    executor: Executor | None,
    progress: bool | None,
    checkpoint: PathLike | None,
) -> list[FittedGrowth | str]:
    """Each group's fit, or the reason that it has none."""
    outcomes: list[FittedGrowth | str] = [_EMPTY] * len(groups)
    tasks, brief = {}, settings.solved and settings.guide == "delta"
    with progress_bar(len(groups), "Fitting", "group", progress) as bar:
        for index, part in enumerate(group.data for group in groups):
            kept = restore(checkpoint, part, settings) if part and checkpoint is not None else None
            if part is None or kept is not None:
                outcomes[index] = kept or _EMPTY
                bar.update()
            else:
                wanted = checkpoint is not None, _drawing.get()
                tasks[index] = part, settings, surveys.get(index), *wanted
        with closing(as_finished(_attempt, tasks, executor, brief)) as finished:
            for index, outcome in finished:
                outcomes[index] = outcome
                if checkpoint is not None and isinstance(outcome, FittedGrowth):
                    keep(checkpoint, outcome)
                    outcome.tabulated = None
                bar.update()
    return outcomes


def _survey(data: GrowthData, settings: Settings) -> Survey | None:
    try:
        with small_matrices():
            return survey_of(data, settings)
    except Exception:  # Its fit will meet the same fault, and give the reason.
        return None


def _attempt(*task: Any) -> FittedGrowth | str:
    try:
        return _summarised(*task)
    except (InputError, FitError) as error:
        return str(error)
    except Exception as error:  # One odd well must not cost the plate.
        return f"The fit failed unexpectedly: {error!r}."


@explains_singular_matrices
def _summarised(
    data: GrowthData, settings: Settings, survey: Survey | None, saved: bool, drawn: bool
) -> FittedGrowth:
    fit = fit_quietly(data, settings, progress=False, checkpoint=None, survey=survey)
    with small_matrices():
        tables.summary(fit)  # Worked out here, in parallel, and remembered.
        if saved and isinstance(fit, FittedCulture):
            fit.tabulated = tabulated(fit)
        if drawn:
            fit.drawn = coarse_curves(fit, USUAL_LEVEL)
    fit.forget()
    return fit
