"""The commands that only hand their flags to the Python function of the same name."""

import functools
import importlib
from typing import Any

import click

from .._files import refuse_an_input
from .flags import flags, given


def _command(name: str, purpose: str) -> click.Command:
    """Make the command that calls the function `name`, with `purpose` as its help."""

    @click.command(name.replace("_", "-"), help=purpose)
    @flags(of=name)
    def command(**options: Any) -> None:
        from .output import deliver

        package = importlib.import_module("seds_jax")
        inputs = given(options)
        if "pilot" in inputs:
            refuse_an_input(options["out"], inputs["pilot"])
            inputs["pilot"] = package.open_cube(inputs["pilot"])
        deliver(getattr(package, name), inputs)

    return command


@click.command("pilot")
@click.argument("data")
@flags(of="pilot")
def pilot_command(data: str, **options: Any) -> None:
    """Choose a cutoff and a study size from pilot data.

    DATA is a CSV, TSV, Excel, SPSS, Stata, SAS or Parquet file with one patient a row; or with
    one visit a row, given --id; or aggregated, given --count.
    """
    from .._api.pilot import pilot
    from .._terminal.pilot import pilot_report
    from .output import deliver

    refuse_an_input(options["out"], data)
    deliver(
        functools.partial(pilot, data),
        given(options),
        lambda result, _: pilot_report(result),
        render_cubes=True,
    )


@click.command("analyse")
@click.argument("data", required=False)
@flags(of="analyse")
def analyse_command(data: str | None, **options: Any) -> None:
    """Run the planned analysis on a finished study.

    Give its counts, or as DATA its file, as for pilot, with the --cutoff. To compare two tests,
    add --score-old, or give --paired-cases and --paired-non-cases.
    """
    from .._api.analyse import analyse
    from .._terminal.results import result_table
    from .._words.layout import wrapped
    from .output import deliver

    def render(result: Any, rows: list[Any]) -> str:
        assumed = result.attrs["assumed"]
        texts = [assumed[:1].upper() + assumed[1:], *result.attrs.get("sentence", "").split("\n")]
        return "\n\n".join([result_table(result, rows), *(wrapped(text) for text in texts if text)])

    refuse_an_input(options["out"], data)
    deliver(functools.partial(analyse, data), given(options), render)


COMMANDS = (
    _command(
        "optimize",
        "Find the best threshold on an ROC curve.\n\n"
        "Give --auc, an observed --se and --sp, or --roc.",
    ),
    _command(
        "boundary",
        "Find how good a test must be for a study of a given size.\n\n"
        "With --sp it finds the sensitivity, with --se the specificity, and with neither the AUC.",
    ),
    _command("envelope", "Find the least and greatest size over uncertain inputs."),
    _command("exact", "Compute the true power by enumerating 2x2 tables."),
    _command("simulate", "Simulate studies and their analyses."),
    _command("rd_bounds", "Bound the risk difference, given a least Youden index."),
    pilot_command,
    analyse_command,
    _command("assurance", "Average power over what a pilot leaves uncertain."),
)
