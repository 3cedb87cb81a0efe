"""Runs the manual's `console` and `pycon` blocks and its tutorial, and checks their output."""

import doctest
import json
import re
import shlex
import shutil
import warnings

import pytest
from support import ROOT, slow, slow_if

from seds_jax import DesignWarning, _cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    page: re.findall(r"```(console|pycon)\n(.*?)```", page.read_text(), re.S) for page in PAGES
}
TUTORIAL = ROOT / "docs" / "tutorial.ipynb"
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize(
    "page",
    slow_if(
        lambda page: page.name in ("questions.md", "study.md", "pictures.md"),
        filter(BLOCKS.get, PAGES),
    ),
    ids=lambda page: page.name,
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "scripts" / "examples", tmp_path / "scripts" / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, text in BLOCKS[page]:
        if kind == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            with warnings.catch_warnings(action="ignore", category=DesignWarning):
                runner = doctest.DocTestRunner(optionflags=LOOSELY)
                assert not runner.run(example, clear_globs=False).failed
            names = example.globs
            continue
        for session in text.replace("\\\n", "").split("$ ")[1:]:
            command, _, shown = session.partition("\n")
            assert _cli.run(shlex.split(command)[1:]) == 0
            printed = capsys.readouterr().out
            assert doctest.OutputChecker().check_output(shown, printed, LOOSELY), printed


@slow
def test_the_tutorial_runs(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    # The kernel then reads no settings of the user's, and writes nothing in their home.
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("MPLBACKEND", raising=False)  # it would keep the figure out of the notebook
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(TUTORIAL, as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "".join(output.get("text", "") for output in outputs)
    assert "One more point of prevalence saves 15 patients" in printed
    assert "Enrol 232 for 197 evaluable patients" in printed


def test_the_tutorial_is_stored_without_outputs():
    cells = json.loads(TUTORIAL.read_text())["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def anchors(page):
    """The anchors that GitHub gives the headings of a Markdown page."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in [*PAGES, TUTORIAL, ROOT / "CHANGELOG.md"]:
        for link in re.findall(r"\]\(([^)]+)\)", page.read_text()):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), (page.name, link)
            assert not anchor or anchor in anchors(target), (page.name, link)


def test_the_manual_names_every_command():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("questions.md", "reference.md"))
    assert set(_cli.seds.commands) <= set(re.findall(r"[\w-]+", text))


def test_the_zarrita_recipe_is_the_script_that_is_tested():
    assert (ROOT / "scripts/javascript/read.mjs").read_text() in (
        ROOT / "docs/cubes.md"
    ).read_text()
