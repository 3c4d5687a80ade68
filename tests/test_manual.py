"""What a new user meets: the manual's examples, the notebooks, an install and a browser."""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from itertools import product
from pathlib import Path

import designs
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import render
from conftest import TRUTH
from systems import unknown_predation

import binn_ppl as bp
from binn_ppl.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Examples and notebooks run as a user's would, not under the tests' strictness.
as_a_user = pytest.mark.filterwarnings("ignore")


def test_the_reference_names_every_setting_and_option():
    reference = (ROOT / "docs/reference.md").read_text() + (ROOT / "docs/reading.md").read_text()
    options = list(inspect.signature(bp.read).parameters)[1:]
    names = [setting.name for setting in fields(bp.Settings)] + options
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []


def test_every_function_is_documented_and_the_page_of_them_is_current():
    for name, member in render.public_objects().items():
        if inspect.isfunction(member):
            text, signature = inspect.getdoc(member), inspect.signature(member)
            listed = re.findall(r"\w+", " ".join(re.findall(r"^\S.*(?=\n    )", text, re.M)))
            assert signature.parameters.keys() <= {"self", *listed}, name
            assert ">>> " in text and ("Returns" in text or signature.return_annotation is None), (
                name
            )
    assert (ROOT / "docs/api.md").read_text(encoding="utf-8") == render.api()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w ]", "", h).replace(" ", "-") for h in headings]


@pytest.fixture
def example_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRUTH.sample(replicates=3).to_frame().to_csv("growth.csv", index=False)
    bp.datasets.scratch_assay().to_frame().to_csv("assay.csv", index=False)
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    hours, draw = np.linspace(0, 24, 25), np.random.default_rng(0)
    rows = [
        (time, draw.normal(size, 0.01 * size), f"{strain}-{dose}-{well}", strain, dose)
        for strain, dose, well in product(["wt", "mutant"], [0, 1, 2], [1, 2])
        for time, size in zip(
            hours, bp.laws.Logistic(0.8 / (1 + dose), 1).solution(hours, 0.01), strict=True
        )
    ]
    pd.DataFrame(rows, columns=["time", "OD", "well", "strain", "dose"]).to_csv(
        "doses.csv", index=False
    )
    designs.cultures(0).to_frame().assign(culture=lambda x: x["series"].str[:-2]).to_csv(
        "strains.csv", index=False
    )
    designs.two_drugs(0).to_frame().rename(columns={"a": "acid", "b": "salt"}).to_csv(
        "two_drugs.csv", index=False
    )
    monod = designs.gradient(0, "monod")[0].to_frame()
    monod.rename(columns={"level": "glucose"}).to_csv("glucose.csv", index=False)
    light = designs.reporters(0)[0].to_frame()
    light.rename(columns={"value": "OD"}).to_csv("promoters.csv", index=False)
    waves = np.exp(
        [3.3, 2.7] + 0.5 * np.sin(0.6 * hours[:, None] - [0, 1.5]) + draw.normal(0, 0.05, (25, 2))
    )
    pd.DataFrame(waves, pd.Index(hours, name="year"), ["hare", "lynx"]).to_csv("two.csv")


@pytest.mark.slow
@as_a_user
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            p,
            id=p.name,
            marks=[pytest.mark.thorough] * (p.stem != "reading"),
        )
        for p in PAGES
        if "```python" in p.read_text()
    ],
)
def test_examples_run(page, example_files):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"MPLBACKEND": "agg"})
    for command in re.findall(r"^binn-ppl (fit .*)", page.read_text(), re.MULTILINE):
        assert main(shlex.split(command, comments=True)) == 0


def objects_for(owner, fit):
    """What the examples in the docstrings of this class, or of functions, take for granted."""
    if owner == "SpatialFit":
        return {"fit": bp.fit(bp.datasets.scratch_assay())}
    if owner == "SystemFit":
        data = bp.read("two.csv", states=["hare", "lynx"])
        constants = dict.fromkeys(["birth", "gain"], dist.LogNormal(0, 1))
        system = bp.System(unknown_predation, constants, {"predation": bp.Unknown("hare", "lynx")})
        return {"fit": bp.fit(data, system=system), "free": bp.fit(data)}
    return {"fit": fit, "data": fit.data, "truth": TRUTH}


@pytest.mark.slow
@pytest.mark.thorough
@as_a_user
@pytest.mark.parametrize("owner", ["Fit", "SystemFit", "SpatialFit", "others"])
def test_the_examples_in_docstrings_run(owner, fit, example_files):
    names = {"binn_ppl": bp, "dist": dist, "numpyro": numpyro} | objects_for(owner, fit)
    # Those of groups name labels of their own, and the pages' examples make the same calls.
    skipped = r"GroupFits|Comparison|DoseResponse|Interaction|Expression|paper|datasets.coral"
    done = set()
    for name, member in render.public_objects().items():
        kind = name.split(".")[0] if name.split(".")[0].endswith("Fit") else "others"
        inherited = kind != "Fit" and getattr(bp.Fit, name.split(".")[-1], None) is member
        if kind == owner and not (inherited or re.match(skipped, name)):
            done.add(code := "\n".join(re.findall(r">>> (.*)", inspect.getdoc(member))))
            free = "without a formula" in inspect.getdoc(member)
            exec(code, names | ({"fit": names["free"]} if free else {}))
    assert len(done) > 10


@pytest.mark.slow
@as_a_user
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.thorough] * (path.stem[:2] != "1_"))
        for path in sorted(ROOT.glob("notebooks/*.ipynb"))
    ],
)
def test_notebooks_run(path, monkeypatch):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells), "Commit it with its outputs."
    needs_data = any("BINN_PPL_DATA" in c.source for c in notebook.cells if c.cell_type == "code")
    if needs_data and not os.environ.get("BINN_PPL_DATA"):
        pytest.skip("BINN_PPL_DATA does not name the folder of real data")
    monkeypatch.setenv("BINN_PPL_QUICK", "1")
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("uv"), reason="uv is not on the PATH")
@pytest.mark.thorough
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_outside_the_checkout(source, example_files, tmp_path):
    subprocess.run(["uv", "build", "--quiet", "--wheel", "--out-dir", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    isolated = ["uv", "run", "--quiet", "--isolated", "--no-project", "--python", sys.executable]
    command = [
        *isolated,
        "--with",
        wheel if source == "wheel" else f"git+{ROOT.as_uri()}",
        "binn-ppl",
    ]
    assert "carrying_capacity" in subprocess.check_output([*command, "demo"], text=True)
    subprocess.run([*command, "fit", "plate.csv", "--each", "--out", "out"], check=True)
    assert "carrying_capacity" in Path("out/summary.csv").read_text()


@pytest.mark.slow
@as_a_user
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
def test_a_browser_shows_labels_as_text(example_files, tmp_path):
    labels = {
        "A1": "<img src=x onerror=alert(1)>",
        "A2": "</table><script>document.write(1)</script>",
    }
    bp.fit_groups(bp.read("plate.csv", plate_map=labels)).report("report.html")
    offline = "gpu quic background-networking component-update sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in offline.split())]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    page = subprocess.check_output(
        ["chromium", *flags, (tmp_path / "report.html").as_uri()], text=True, timeout=120
    )
    assert "&lt;img src=x onerror=alert(1)&gt;</a>" in page
    assert page.count('<img src="data:image/png') == 3
    assert 'class="plate"' in page
