"""`seds design` and `seds sweep`."""

from typing import TYPE_CHECKING, Any

import click

from .._errors import InputError
from .flags import flags, given

if TYPE_CHECKING:
    import xarray as xr


def _is_single(result: "xr.Dataset") -> bool:
    return set(result.dims) <= {"estimand"}


def _require_prevalence(inputs: dict[str, Any]) -> None:
    if "prevalence" not in inputs:
        raise InputError("prevalence is required: give --prevalence, the risk of the outcome")


@click.command("design")
@flags("scenarios encoding protocol horizon", of="design")
def design_command(
    scenarios: str | None, encoding: str | None, protocol: bool, horizon: str | None, **options: Any
) -> None:
    """Size one study, or a table of scenarios."""
    from .._api.design import design
    from .._api.scenarios import read_scenarios
    from .._kernels.design import VALUES, design_variables
    from .._report.design import design_table
    from .._report.layout import wrapped
    from .._report.protocol import protocol as paragraph
    from .._report.results import result_table
    from .output import deliver

    inputs = given(options)
    in_words = not inputs.keys() & {"out", "json", "variables"}
    if protocol and (scenarios or not in_words):
        raise InputError("--protocol takes no --scenarios, --out, --json or --variables")
    if horizon is not None and not protocol:
        raise InputError("--horizon only words the paragraph of --protocol")
    if scenarios is not None:
        inputs |= read_scenarios(scenarios, inputs, encoding)
    elif encoding is not None:
        raise InputError("--encoding is that of the file in --scenarios")
    _require_prevalence(inputs)
    verify = "variables" not in inputs
    if in_words:  # no table shows the elasticities, which are half of the start-up
        inputs["variables"] = [n for n in design_variables(inputs) if n in (*VALUES, "threshold")]

    def render(result: "xr.Dataset", rows: list[Any]) -> str:
        if protocol and not _is_single(result):
            raise InputError("--protocol describes one design: give each input a single value")
        if protocol:
            return "\n\n".join(wrapped(paragraph(row, horizon)) for row in rows)
        return design_table(rows) if in_words and _is_single(result) else result_table(result, rows)

    deliver(design, inputs, render, verify=verify)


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
    _require_prevalence(inputs)
    deliver(sweep, inputs)


COMMANDS = (design_command, sweep_command)
