"""Runs the manual's `console` and `pycon` blocks, and checks the output that they show."""

import doctest
import re
import shlex
import shutil
import warnings

import pytest
from support import ROOT, slow_if

from seds_jax import DesignWarning, _cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    page: re.findall(r"```(console|pycon)\n(.*?)```", page.read_text(), re.S) for page in PAGES
}
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize(
    "page",
    slow_if(lambda page: page.name == "study.md", filter(BLOCKS.get, PAGES)),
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


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_manual_names_every_command():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("questions.md", "reference.md"))
    assert set(_cli.seds.commands) <= set(re.findall(r"[\w-]+", text))


def test_the_zarrita_recipe_is_the_script_that_is_tested():
    assert (ROOT / "scripts/javascript/read.mjs").read_text() in (
        ROOT / "docs/cubes.md"
    ).read_text()
