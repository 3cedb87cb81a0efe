"""What the manual shows, and so what released programs rely on.

A line may be added to public-surface.txt, or gain a function, but none may be lost.
`python tests/test_public_surface.py` prints today's lines.
"""

import inspect
import re
from pathlib import Path

import seds_jax as sj
from seds_jax._cli import seds
from seds_jax._engine.run import RunOptions
from seds_jax._vocabulary.flags import FLAGS
from seds_jax._vocabulary.inputs import INPUTS
from seds_jax._vocabulary.variables import CATALOGUE

ROOT = Path(__file__).parents[1]
LABELLED = sorted({name for record in INPUTS.values() for name in record.functions.split()})


def shown_in_the_manual():
    """Every word that the manual sets as code."""
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    code = re.findall(r"```.*?```|`[^`]+`", "".join(page.read_text() for page in pages), re.S)
    return set(re.findall(r"\w+", " ".join(code).replace("-", "_").replace("__", " ")))


def surface():
    shown = shown_in_the_manual()
    for module in (sj, sj.core, sj.solvers, sj.plots):
        for name in sorted(shown.intersection(module.__all__)):
            thing, arguments = getattr(module, name), ""
            if name not in LABELLED and (inspect.isfunction(thing) or hasattr(thing, "_fields")):
                arguments = f"({', '.join(inspect.signature(thing).parameters)})"
            yield f"{module.__name__}.{name}{arguments}"
    yield from (f"command {name}" for name in sorted(seds.commands))
    yield from (f"option {name}" for name in RunOptions.__annotations__)
    yield from (f"input {n}: {each.functions}" for n, each in INPUTS.items() if each.functions)
    yield from (f"variable {name}" for name in sorted(shown & CATALOGUE.keys() - INPUTS.keys()))
    for flags in dict.fromkeys(FLAGS.values()):  # stored cubes hold these codes
        yield f"codes {flags.__name__}: " + " ".join(f"{flag.value}={flag.name}" for flag in flags)


def test_the_public_surface_is_the_pinned_one():
    pinned = (Path(__file__).parent / "data" / "public-surface.txt").read_text().splitlines()
    assert set(surface()) == set(pinned)


def test_each_command_has_its_functions_keywords_as_flags():
    for name in LABELLED:
        keywords = inspect.signature(getattr(sj, name)).parameters.keys() - {"options"}
        run = RunOptions.__annotations__.keys() - {"store", "progress"} | {"out", "json"}
        flags = {parameter.name for parameter in seds.commands[name.replace("_", "-")].params}
        wording = {"protocol", "horizon", "unit", "encoding"} - keywords
        assert flags - {"spec", "scenarios", *wording} == (keywords | run) - {
            "roc_inputs",
            "objective_inputs",
        }, name


def test_siblings_share_defaults_and_the_help_states_them():
    for name in LABELLED:
        parameters = inspect.signature(getattr(sj, name)).parameters
        for flag in seds.commands[name.replace("_", "-")].params:
            default = parameters[flag.name].default if flag.name in parameters else None
            if isinstance(default, int | float):
                assert flag.help.endswith(f"[{default:g}]"), (name, flag.name)


if __name__ == "__main__":
    print(*surface(), sep="\n")
