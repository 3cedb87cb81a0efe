"""The commands that size a study, such as `design`; and `sweep`."""

import importlib
from typing import TYPE_CHECKING, Any

import click

from .._errors import InputError
from .._files import refuse_an_input
from .._vocabulary.inputs import BY_HAZARD_RATIO
from .flags import flags, given
from .values import parse_axis

if TYPE_CHECKING:
    import xarray as xr

    from .._words.phrases import TimeWords

_MAY_GIVE_AN_ACCRUAL = ("accrual_time", "accrual_rate", "scenarios")


def _require_prevalence(inputs: dict[str, Any]) -> None:
    """Refuse inputs that neither give the prevalence nor imply it by a hazard ratio."""
    if inputs.keys().isdisjoint(["prevalence", *BY_HAZARD_RATIO]):
        raise InputError("prevalence is required: give --prevalence, the risk of the outcome")


def _wants_usual_output(inputs: dict[str, Any]) -> bool:
    """Say whether the result goes to the terminal, with variables that the command chooses."""
    return inputs.keys().isdisjoint(("out", "json", "variables"))


def _study_inputs(function: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return the inputs of a study's function: the typed flags, and any scenario file's columns."""
    from .._arguments.scenarios import read_scenarios

    inputs = given(options)
    scenarios = inputs.pop("scenarios", None)
    encoding = inputs.pop("encoding", None)
    wants_protocol = inputs.pop("protocol", False)
    if wants_protocol and (scenarios or not _wants_usual_output(inputs)):
        raise InputError("--protocol takes no --scenarios, --out, --json or --variables")
    if scenarios is not None:
        refuse_an_input(options["out"], scenarios)
        inputs |= read_scenarios(scenarios, function, inputs, encoding)
    elif encoding is not None:
        raise InputError("--encoding is that of the file in --scenarios")
    _require_prevalence(inputs)
    return inputs


def _paragraphs(result: "xr.Dataset", times: "TimeWords") -> str:
    """Lay out a result's text for a protocol, which names times in these words."""
    from .._report.documents import protocols_of
    from .._words.layout import wrapped

    # A blank line parts two studies, so a paragraph is only indented.
    studies = (text.replace("\n\n", "\n  ") for text in protocols_of(result, times))
    return "\n\n".join("\n".join(map(wrapped, text.split("\n"))) for text in studies)


def _usual_tables(result: "xr.Dataset", rows: list[Any]) -> str:
    """Lay out a result in its study's own table, if it has one, and add any side tables."""
    from .._studies.known import words_for
    from .._terminal.results import result_table, side_tables

    is_one_design = set(result.dims) <= {"estimand", "measure"}
    own = words_for(rows[0]).table(rows) if is_one_design else None
    return "\n\n".join([own or result_table(result, rows), *side_tables(result, rows)])


def _study_command(name: str, purpose: str, time_flag: str = "") -> click.Command:
    """Make the command that calls the function `name`, with `purpose` as its help.

    `time_flag` is "horizon" or "unit": the flag whose words --protocol uses for time.
    """

    @click.command(name, help=purpose)
    @flags(f"scenarios encoding protocol {time_flag}", of=name)
    def command(**options: Any) -> None:
        from .._arguments.answer import ONLY_SHOWN
        from .._words.phrases import number_and_unit, time_words
        from .output import deliver

        typed = options.pop(time_flag, None)
        times = time_words(None, typed) if time_flag == "unit" else time_words(typed)
        is_scheduled = any(options.get(flag) is not None for flag in _MAY_GIVE_AN_ACCRUAL)
        if any(options.get(flag) is not None for flag in ("case_classes", "enrol_until")):
            is_scheduled = False  # they take no horizon, except as words
        if name == "goals" and typed is not None and is_scheduled:
            found = number_and_unit(typed)  # the horizon's number is then an input
            options["horizon"] = found[0] if found else parse_axis(typed)
        elif typed is not None and not options["protocol"]:
            raise InputError(f"--{time_flag} only words the paragraph of --protocol")
        inputs = _study_inputs(name, options)
        function = getattr(importlib.import_module("seds_jax"), name)
        if not _wants_usual_output(inputs):
            return deliver(function, inputs)
        inputs["variables"] = ONLY_SHOWN
        if options["protocol"]:
            deliver(function, inputs, lambda result, _: _paragraphs(result, times))
        else:
            deliver(function, inputs, _usual_tables)

    return command


@click.command("sweep")
@click.argument("spec", required=False)
@flags(of="sweep")
def sweep_command(spec: str | None, **options: Any) -> None:
    """Evaluate a grid of designs.

    The variables are efficiency, n_final and n_refined unless others are named. SPEC is a TOML file
    whose keys are these flags; a flag given here overrides it.
    """
    from .._api.design import sweep
    from .output import deliver
    from .spec import read_spec

    inputs = {} if spec is None else read_spec(spec, options)
    inputs |= given(options)
    refuse_an_input(inputs.get("out"), spec)
    _require_prevalence(inputs)
    deliver(sweep, inputs)


COMMANDS = (
    _study_command("design", "Size one study, or a table of scenarios.", "horizon"),
    _study_command(
        "survival", "Size a log-rank or Cox analysis, with its events and readout.", "unit"
    ),
    _study_command("goals", "Size a study of Se and Sp, or PPV and NPV, against goals.", "horizon"),
    _study_command("compare", "Size a paired study of a new test against an old one.", "horizon"),
    _study_command("precision", "Size a study for the width of a confidence interval."),
    sweep_command,
)
