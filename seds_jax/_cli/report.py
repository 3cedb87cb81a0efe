"""`seds report`."""

from pathlib import Path
from typing import Any

import click

from .._errors import InputError
from .._files import check_target, refuse_an_input, writing
from .._vocabulary.inputs import inputs_of
from .design import require_prevalence
from .flags import flags, given
from .values import PARSERS, Parsed, parse_number

_INPUTS = [
    name
    for name in {**inputs_of("design"), **inputs_of("goals"), **inputs_of("survival")}
    if name not in ("variables", "horizon", "roc")
]


@click.command()
@click.option("--out", required=True, help="The .html file to write.")
@click.option("--title", help="The report's heading.")
@click.option("--pilot", help="A cube written by seds pilot, in place of Se and Sp.")
@click.option(
    "--cutoff", type=Parsed(*PARSERS["cutoff"]), help="The pilot's cutoff. [its recommended one]"
)
@flags(" ".join([*_INPUTS, "horizon", "overwrite"]))
def report(**options: Any) -> None:
    """Write a study up as one HTML file, to read or print.

    It takes the flags of design, survival or goals. Goals with an --estimand, or with an accrual,
    make one plan with one size. For survival, --horizon is a number and its unit: '24 months'.
    """
    from .._commands import command_line
    from .._cube.reader import open_cube
    from .._report.page import page
    from .._report.subject import functions_for, subjects_of
    from .._words.layout import exactly

    typed = {name: value for name, value in given(options).items() if name != "overwrite"}
    for name in ("title", "horizon"):
        if any("\ud800" <= letter <= "\udfff" for letter in typed.get(name, "")):
            raise InputError(f"--{name} is not UTF-8: check your terminal's or script's encoding")
    refuse_an_input(options["out"], options["pilot"])
    target = check_target(options["out"], bool(options["overwrite"]), ".html", ".htm")
    inputs = {name: value for name, value in typed.items() if name in _INPUTS}
    pilot = open_cube(typed["pilot"]) if "pilot" in typed else None
    if pilot is None:
        require_prevalence(inputs)
    horizon = options["horizon"]
    if horizon is not None and "survival" in functions_for(inputs):
        time, _, unit = horizon.strip().partition(" ")
        try:
            inputs["horizon"] = parse_number(time)
        except ValueError:
            raise InputError(
                f"--horizon is a number and its unit, such as '24 months', not {horizon!r}"
            ) from None
        horizon = unit or None
    subjects = subjects_of(inputs, pilot, options["cutoff"])
    if isinstance(typed.get("cutoff"), float):
        typed["cutoff"] = exactly(typed["cutoff"])
    command = command_line("report", {**inputs, **typed, "out": Path(options["out"]).name})
    text = page(subjects, typed.get("title", "Size of a validation study"), horizon, command)
    with writing(target) as file:
        file.write(text.encode(errors="replace"))
    click.echo(f"Wrote {options['out']}")
