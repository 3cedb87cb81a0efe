"""The command `seds report`, which writes a study up as an HTML file."""

from typing import Any

import click

from .._vocabulary.inputs import REPORTED
from .flags import flags, given
from .values import PARSERS, Parsed


@click.command()
@click.option("--out", required=True, help="The .html file to write.")
@click.option("--title", help="The report's heading.")
@click.option("--pilot", help="A cube written by seds pilot, in place of Se and Sp.")
@click.option(
    "--cutoff", type=Parsed(*PARSERS["cutoff"]), help="The pilot's cutoff. [its recommended one]"
)
@flags(" ".join([*REPORTED, "horizon", "unit", "overwrite"]))
def report(**options: Any) -> None:
    """Write a study up as one HTML file, to read or print.

    It takes the flags of design, survival, goals or compare. Goals with an --estimand, or with an
    accrual, make one plan, with one size at which all its aims succeed together. With an accrual,
    --horizon is a number and its unit, such as '24 months'.
    """
    from .._report import documents

    documents.report(**given(options))
    click.echo(f"Wrote {options['out']}")
