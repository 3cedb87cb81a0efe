"""The commands that size a study, `design`, `goals` and `precision`; and `sweep`."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from .._errors import InputError
from .flags import flags, given

if TYPE_CHECKING:
    import xarray as xr

_STUDY_FLAGS = "scenarios encoding protocol"


def _is_single(result: "xr.Dataset") -> bool:
    return set(result.dims) <= {"estimand", "measure"}


def require_prevalence(inputs: dict[str, Any]) -> None:
    if "prevalence" not in inputs:
        raise InputError("prevalence is required: give --prevalence, the risk of the outcome")


def _in_words(inputs: dict[str, Any]) -> bool:
    return not inputs.keys() & {"out", "json", "variables"}


def _study_inputs(function: str, options: dict[str, Any]) -> dict[str, Any]:
    """The flags, with the columns of any scenario file."""
    from .._api.scenarios import read_scenarios

    inputs = given(options)
    scenarios, encoding = inputs.pop("scenarios", None), inputs.pop("encoding", None)
    if inputs.pop("protocol", False) and (scenarios or not _in_words(inputs)):
        raise InputError("--protocol takes no --scenarios, --out, --json or --variables")
    if scenarios is not None:
        inputs |= read_scenarios(scenarios, function, inputs, encoding)
    elif encoding is not None:
        raise InputError("--encoding is that of the file in --scenarios")
    require_prevalence(inputs)
    return inputs


def _paragraphs(write: Callable[[Any], str]) -> Callable[["xr.Dataset", list[Any]], str]:
    from .._words.layout import wrapped

    def render(result: "xr.Dataset", rows: list[Any]) -> str:
        if not _is_single(result):
            raise InputError("--protocol describes one design: give each input a single value")
        return "\n\n".join(wrapped(write(row)) for row in rows)

    return render


@click.command("design")
@flags(f"{_STUDY_FLAGS} horizon", of="design")
def design_command(horizon: str | None, **options: Any) -> None:
    """Size one study, or a table of scenarios."""
    from .._api.design import design, table_variables
    from .._report.design import design_table
    from .._report.protocol import protocol
    from .._report.results import result_table
    from .output import deliver

    if horizon is not None and not options["protocol"]:
        raise InputError("--horizon only words the paragraph of --protocol")
    inputs = _study_inputs("design", options)
    verify, in_words = "variables" not in inputs, _in_words(inputs)
    if in_words:
        inputs["variables"] = table_variables(inputs)

    def table(result: "xr.Dataset", rows: list[Any]) -> str:
        return design_table(rows) if in_words and _is_single(result) else result_table(result, rows)

    render = _paragraphs(lambda row: protocol(row, horizon)) if options["protocol"] else table
    deliver(design, inputs, render, verify=verify)


def _accuracy_command(name: str, purpose: str) -> click.Command:
    @click.command(name, help=purpose)
    @flags(_STUDY_FLAGS, of=name)
    def command(**options: Any) -> None:
        from .._report.accuracy import goals_protocol, precision_protocol
        from .output import deliver

        function = getattr(importlib.import_module("seds_jax"), name)
        render = _paragraphs({"goals": goals_protocol, "precision": precision_protocol}[name])
        deliver(function, _study_inputs(name, options), *[render] * options["protocol"])

    return command


@click.command("sweep")
@click.argument("spec", required=False)
@flags(of="sweep")
def sweep_command(spec: str | None, **options: Any) -> None:
    """Evaluate a grid of designs.

    The variables are efficiency and n_final unless others are named. SPEC is a TOML file whose
    keys are these flags; a flag given here overrides it.
    """
    from .._api.design import sweep
    from .output import deliver
    from .spec import read_spec

    inputs = {**({} if spec is None else read_spec(spec, options)), **given(options)}
    require_prevalence(inputs)
    deliver(sweep, inputs)


COMMANDS = (
    design_command,
    _accuracy_command("goals", "Size a study of Se and Sp, or PPV and NPV, against goals."),
    _accuracy_command("precision", "Size a study for the width of a confidence interval."),
    sweep_command,
)
