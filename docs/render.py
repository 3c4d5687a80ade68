"""Renew the generated parts of the manual: python docs/render.py [PAGE ...]

`api` is made from the docstrings. On every other page, the first example is run in `examples/`,
and its output and its last figure take the place of the old ones.
"""

import inspect
import re
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import binn_ppl.paper

DOCS = Path(__file__).resolve().parent
PAGES = "api first-fit first-plate plates reading choosing questions numpyro systems space"
PUBLIC = """fit fit_groups read load GrowthData Fit LawComparison GroupFits Comparison DoseResponse
Interaction Expression System Unknown Random Separate SystemFit SpatialFit model model_args
initial_params datasets.synthetic datasets.coral_reef datasets.scratch_assay datasets.Truth
datasets.ScratchAssay paper.reproduce paper.figure"""
# These serve the package's other layers, or are the defaults of fields.
INTERNAL = r"System\.|GrowthData\.described|\w+\.of$|.*Assay\.(diffusivity|growth_law|activity)"
HEADER = """# Functions and classes

This page is made from the docstrings by `python docs/render.py api`. Every number goes in and comes
out in your units. [The reference](reference.md) lists the settings, the commands and the format.
"""


def public_objects() -> dict[str, object]:
    """Each function and class, and after a class its methods and properties."""
    found = {}
    for name in PUBLIC.split():
        found[name] = owner = attrgetter(name)(binn_ppl)
        bases = [x for x in getattr(owner, "__mro__", ()) if x.__module__.startswith("binn_ppl")]
        for key, member in (item for base in bases for item in vars(base).items()):
            callable_ = inspect.isfunction(member) or isinstance(member, property)
            if callable_ and key[0] != "_" and not re.match(INTERNAL, f"{name}.{key}"):
                found.setdefault(f"{name}.{key}", member)
    return found


def markdown(docstring: str) -> str:
    summary, *sections = re.split(r"\n\n(\w+)\n-+\n", docstring.replace("``", "`"))
    parts = [summary]
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{text}\n```")
        elif title == "References":
            parts.append(f"*{title}:* {text}")
        else:
            items = re.findall(r"^(\S.*)((?:\n    .*)*)", text, re.MULTILINE)
            lines = (f"- `{x}`: {' '.join(words.split())}".rstrip(": ") for x, words in items)
            parts.append(f"*{title}:*\n\n" + "\n".join(lines))
    return "\n\n".join(parts)


def api() -> str:
    parts, first_names = [HEADER.strip()], {}
    for name, member in public_objects().items():
        level = "##" if name in PUBLIC.split() else "###"
        call = ""
        if inspect.isfunction(member):
            own = [x for x in inspect.signature(member).parameters.values() if x.name != "self"]
            call = str(inspect.Signature([x.replace(annotation=x.empty) for x in own]))
        first = first_names.setdefault(member, name)
        text = markdown(inspect.getdoc(member)) if first == name else f"As `{first}`."
        parts += [f"{level} {name}", *[f"`{name}{call}`"] * bool(call), text]
    return "\n\n".join(parts) + "\n"


def with_output(page: str, text: str) -> str:
    example = re.search(r"```python\n(.*?)```.*?```text\n(.*?)```", text, re.DOTALL)
    opening = "import matplotlib; matplotlib.use('agg'); import matplotlib.pyplot as plt\n"
    closing = f"plt.savefig({str(DOCS / page)!r} + '.png', dpi=80)"
    command = [sys.executable, "-c", opening + example[1] + closing]
    output = subprocess.check_output(command, cwd=DOCS / "examples", text=True)
    return text[: example.start(2)] + re.sub(" +\n", "\n", output) + text[example.end(2) :]


if __name__ == "__main__":
    for page in sys.argv[1:] or PAGES.split():
        path = DOCS / f"{page}.md"
        new = api() if page == "api" else with_output(page, path.read_text(encoding="utf-8"))
        path.write_text(new, encoding="utf-8")
