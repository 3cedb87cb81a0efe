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

_STUDY_FLAGS = "scenarios encoding protocol"
_MAY_GIVE_AN_ACCRUAL = ("accrual_time", "accrual_rate", "scenarios")


def _is_single(result: "xr.Dataset") -> bool:
    return set(result.dims) <= {"estimand", "measure"}


def require_prevalence(inputs: dict[str, Any]) -> None:
    if inputs.keys().isdisjoint(["prevalence", *BY_HAZARD_RATIO]):
        raise InputError("prevalence is required: give --prevalence, the risk of the outcome")


def _in_words(inputs: dict[str, Any]) -> bool:
    return not inputs.keys() & {"out", "json", "variables"}


def _study_inputs(function: str, options: dict[str, Any]) -> dict[str, Any]:
    """The flags, with the columns of any scenario file."""
    from .._arguments.scenarios import read_scenarios

    inputs = given(options)
    scenarios, encoding = inputs.pop("scenarios", None), inputs.pop("encoding", None)
    if inputs.pop("protocol", False) and (scenarios or not _in_words(inputs)):
        raise InputError("--protocol takes no --scenarios, --out, --json or --variables")
    if scenarios is not None:
        refuse_an_input(options["out"], scenarios)
        inputs |= read_scenarios(scenarios, function, inputs, encoding)
    elif encoding is not None:
        raise InputError("--encoding is that of the file in --scenarios")
    require_prevalence(inputs)
    return inputs


def _study_command(name: str, purpose: str, wording: str = "") -> click.Command:
    """`wording` is the flag that only words its paragraph."""

    @click.command(name, help=purpose)
    @flags(f"{_STUDY_FLAGS} {wording}", of=name)
    def command(**options: Any) -> None:
        from .._arguments.answer import ONLY_SHOWN
        from .._report.documents import protocols_of
        from .._studies.known import words_for
        from .._terminal.results import result_table, side_tables
        from .._words.layout import wrapped
        from .._words.phrases import number_and_unit
        from .output import deliver

        horizon = options.pop(wording, None)
        is_scheduled = any(options.get(flag) is not None for flag in _MAY_GIVE_AN_ACCRUAL)
        if name == "goals" and horizon is not None and is_scheduled:
            options["horizon"], horizon = number_and_unit(horizon) or (parse_axis(horizon), None)
        elif horizon is not None and not options["protocol"]:
            raise InputError(f"--{wording} only words the paragraph of --protocol")
        inputs = _study_inputs(name, options)
        if in_words := _in_words(inputs):
            inputs["variables"] = ONLY_SHOWN

        def paragraphs(result: "xr.Dataset", rows: list[Any]) -> str:
            # A blank line parts two studies, so a paragraph is only indented.
            studies = (text.replace("\n\n", "\n  ") for text in protocols_of(result, horizon))
            return "\n\n".join("\n".join(map(wrapped, text.split("\n"))) for text in studies)

        def table(result: "xr.Dataset", rows: list[Any]) -> str:
            own = words_for(rows[0]).table(rows) if in_words and _is_single(result) else None
            beside = side_tables(result, rows) if in_words else []
            return "\n\n".join([own or result_table(result, rows), *beside])

        deliver(
            getattr(importlib.import_module("seds_jax"), name),
            inputs,
            paragraphs if options["protocol"] else table,
            with_notes=not options["protocol"],
        )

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

    inputs = {**({} if spec is None else read_spec(spec, options)), **given(options)}
    refuse_an_input(inputs.get("out"), spec)
    require_prevalence(inputs)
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
