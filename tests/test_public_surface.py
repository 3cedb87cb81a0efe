"""What released programs rely on. A line may be added to public-surface.txt, but none removed.

`python tests/test_public_surface.py` prints today's lines.
"""

import inspect
from pathlib import Path

import seds_jax as sj
from seds_jax._cli import seds
from seds_jax._engine.run import RunOptions
from seds_jax._vocabulary.flags import FLAGS
from seds_jax._vocabulary.variables import CATALOGUE

LABELLED = (
    "design",
    "sweep",
    "optimize",
    "boundary",
    "envelope",
    "exact",
    "simulate",
    "pilot",
    "assurance",
    "goals",
    "precision",
    "survival",
    "compare",
    "analyse",
    "rd_bounds",
)


def surface():
    for module in (sj, sj.core, sj.solvers, sj.plots):
        for name in module.__all__:
            thing, title = getattr(module, name), f"{module.__name__}.{name}"
            yield title
            if inspect.isfunction(thing) or hasattr(thing, "_fields"):
                for place, p in enumerate(inspect.signature(thing).parameters.values()):
                    default = "" if p.default is p.empty else f"={p.default!r}"
                    default = "=plan()" if isinstance(p.default, sj.core.Plan) else default
                    position = f"{place}: " if p.kind == p.POSITIONAL_OR_KEYWORD else ""
                    yield f"{title}({position}{p.name}{default})"
    yield from (f"option {name}" for name in RunOptions.__annotations__)
    for name, command in seds.commands.items():
        yield from (f"seds {name} {parameter.opts[0]}" for parameter in command.params)
    yield from (f"variable {name}" for name in CATALOGUE)
    for flags in dict.fromkeys(FLAGS.values()):
        yield from (f"flag {flags.__name__} {flag.value} {flag.name}" for flag in flags)


def test_the_public_surface_is_the_pinned_one():
    pinned = (Path(__file__).parent / "data" / "public-surface.txt").read_text().splitlines()
    assert set(surface()) == set(pinned)


def test_each_command_has_its_functions_keywords_as_flags():
    for name in LABELLED:
        keywords = inspect.signature(getattr(sj, name)).parameters.keys() - {"options"}
        run = RunOptions.__annotations__.keys() - {"store", "progress"} | {"out", "json"}
        flags = {parameter.name for parameter in seds.commands[name.replace("_", "-")].params}
        wording = {"protocol", "horizon", "unit", "encoding"} - keywords
        assert flags - {"spec", "scenarios", *wording} == (keywords | run) - {"roc_inputs"}, name


def test_siblings_share_defaults_and_the_help_states_them():
    for name in LABELLED:
        parameters = inspect.signature(getattr(sj, name)).parameters
        for flag in seds.commands[name.replace("_", "-")].params:
            default = parameters[flag.name].default if flag.name in parameters else None
            if isinstance(default, int | float):
                assert flag.help.endswith(f"[{default:g}]"), (name, flag.name)


if __name__ == "__main__":
    print(*surface(), sep="\n")
