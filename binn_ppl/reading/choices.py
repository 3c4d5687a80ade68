"""What the user said of a source, and the error for a source that needs them to say more."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, TypeVar

from binn_ppl.errors import InputError

Result = TypeVar("Result")
# Options whose value only the user knows, and how to ask for it.
_OPEN = {"interval": "interval=, the time between two readings"}
_HARMLESS = {"sheet", "channel", "decimal", "time_format", "interval"}
_MOST_QUESTIONS, _MOST_LISTED = 5, 16


@dataclass(frozen=True)
class Choices:
    """The options of `read` that say how a source is laid out. None or [] leaves it open.

    ``state`` is a column that says what each row measures, so that a series has several curves.
    ``position`` is one that says where, with the same effect.
    ``facts`` are columns of SDs, conditions and doses, which name no series.
    """

    time: list[str] = field(default_factory=list)
    value: list[str] = field(default_factory=list)
    series: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    state: str | None = None
    position: str | None = None
    facts: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    where: Mapping[str, list] = field(default_factory=dict)
    sheet: str | None = None
    block: int | None = None
    channel: str | int | None = None
    interval: float | None = None
    layout: str | None = None
    decimal: str | None = None
    time_format: str | None = None

    def adding(self, options: Mapping[str, Any]) -> "Choices":
        """With these options of `read` too."""
        lists = {k: [v] for k, v in options.items() if isinstance(getattr(self, k), list)}
        return replace(self, **{**options, **lists})


class Ambiguous(InputError):
    """The source can be read in several ways. Each of ``answers`` is options that settle it.

    ``otherwise`` is the advice if none of them works.
    """

    def __init__(
        self, problem: str, answers: Iterable[Mapping[str, Any]] = (), otherwise: str = ""
    ) -> None:
        super().__init__(problem)
        self.answers, self.otherwise = list(answers), otherwise


def settled(
    attempt: Callable[[Choices], Result], choices: Choices, is_sound: Callable[[Result], bool]
) -> Result:
    """``attempt(choices)``. If that is ambiguous, the error names the options that work.

    Each answer is tried, with those to any further question, so that one refusal says it all.
    """
    try:
        return attempt(choices)
    except Ambiguous as question:
        problems: list[str] = [str(question)]
        failures: list[str] = []

        def complete(given: dict[str, Any], open_question: Ambiguous) -> list[tuple[dict, bool]]:
            found = []
            for answer in open_question.answers if len(given) < _MOST_QUESTIONS else []:
                options = {**given, **answer}
                try:
                    found.append((options, is_sound(attempt(choices.adding(options)))))
                except Ambiguous as further:
                    if more := complete(options, further) if options != given else []:
                        problems.append(str(further))
                    found += more
                except InputError as error:
                    failures.append(str(error))
            return found

        tried = complete({}, question)
        # A reading that looks wrong is offered only among sheets or channels, which hold what
        # they hold, and never as a way to lay a table out.
        offered = [options for options, sound in tried if sound or options.keys() <= _HARMLESS]
        advice = f"Give {_in_words(offered)}." if offered else question.otherwise
        said = list(dict.fromkeys(problems))[:3] if offered else problems[:1]
        raise InputError(" ".join([*said, advice or next(iter(failures), "")]).strip()) from None


def _in_words(calls: list[dict[str, Any]]) -> str:
    def spelt(name: str, value: Any) -> str:
        return _OPEN.get(name, f"{name}={value!r}")

    def either(texts: list[str], joint: str) -> str:
        rest = f"{joint}one of {len(texts) - _MOST_LISTED} more" * (len(texts) > _MOST_LISTED)
        return joint.join(texts[:_MOST_LISTED]) + rest

    values = {name: list(dict.fromkeys(call.get(name) for call in calls)) for name in calls[0]}
    alike = all(call.keys() == values.keys() for call in calls)
    if alike and len(calls) > 1 and prod(map(len, values.values())) == len(calls):
        return "; and ".join(either([spelt(k, v) for v in vs], " or ") for k, vs in values.items())
    return either([" with ".join(spelt(*pair) for pair in call.items()) for call in calls], "; or ")
