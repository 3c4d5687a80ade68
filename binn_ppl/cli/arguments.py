"""The flags. They mirror the keywords of `read` and the fields of `Settings`."""

import argparse
from collections.abc import Callable
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, NoReturn

import binn_ppl as bp
from binn_ppl.cli import commands
from binn_ppl.cli.flags import QUESTIONS, READING, flag
from binn_ppl.models.options import Options
from binn_ppl.paper import STUDY_NAMES

_SEVERAL: dict[str, dict[str, Any]] = {
    "variation": {"nargs": "+", "metavar": "EFFECT"},
    "constraints": {"nargs": "+", "metavar": "WORD"},
    "known_start": {"nargs": 2, "type": float, "metavar": ("TIME", "SIZE")},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"binn-ppl: error: {message}. See '{self.prog} --help'.\n")


def parser() -> argparse.ArgumentParser:
    """The parser. Flags that are not given are absent from its result."""
    top = _Parser(prog="binn-ppl", description=bp.__doc__)
    top.add_argument("--version", action="version", version=bp.__version__)
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Any, out: dict[str, Any]) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(
            function.__name__,
            help=function.__doc__,
            description=function.__doc__,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        sub.set_defaults(command=function)
        sub.add_argument("--out", type=Path, metavar="DIR", help="the folder for results", **out)
        sub.add_argument("--progress", action=argparse.BooleanOptionalAction, help="show a bar")
        sub.add_argument(
            "--jobs", type=_count, metavar="N", help="use this many cores; by default all"
        )
        return sub

    fit, demo = command(commands.fit, {"required": True}), command(commands.demo, {})
    fit.add_argument("file", type=Path, nargs="+", help="text or a workbook; several are plates")
    fit.add_argument("--each", action="store_true", help="fit each series alone")
    fit.add_argument(
        "--share",
        action=argparse.BooleanOptionalAction,
        help="whether the wells of a plate share their background; by default they do",
    )
    questions = fit.add_argument_group("comparing")
    for name, details in QUESTIONS.items():
        questions.add_argument(flag(name), *["--along"] * (name == "dose"), **details)
    reading = fit.add_argument_group("reading")
    for name, details in READING.items():
        reading.add_argument(flag(name), **details)
    for sub in (fit, demo):
        sub.add_argument("--overwrite", action="store_true", help="replace earlier results")
        _add_settings(sub.add_argument_group("fitting"))

    reproduce = command(commands.reproduce, {"required": True})
    reproduce.add_argument("--study", nargs="+", choices=STUDY_NAMES, help="run only these")
    reproduce.add_argument("--quick", action="store_true", help="a rough run, labelled as such")
    return top


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number of at least 1, not {text!r}")
    return int(text)


def _parser_of(setting: Field) -> Callable[[str], Any]:
    if "words" not in setting.metadata:
        return float if setting.type is float else int

    def word_or_number(text: str) -> str | float:
        try:
            return float(text)
        except ValueError:
            return text

    return word_or_number


def _add_settings(group: Any) -> None:
    for setting in fields(Options):
        rules = setting.metadata
        if not rules.get("flag", True):
            continue
        choices = list(rules.get("choices") or rules.get("named") or ()) or None
        single = {
            "type": str if choices else _parser_of(setting),
            "metavar": None if choices else "N",
        }
        group.add_argument(
            flag(setting.name),
            choices=choices,
            **_SEVERAL.get(setting.name, single),
            help=rules["meaning"] + (f" (with {rules['scope'][0]})" if rules["scope"] else ""),
        )
    group.add_argument(
        "--detection-limit", type=float, metavar="N", help="censor values up to this"
    )
