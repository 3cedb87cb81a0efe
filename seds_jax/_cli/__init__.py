"""The `seds` command. Whatever is slow to import is imported by the command that needs it."""

import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

import click

from .._errors import CubeError, DesignWarning, InputError, diverted, printable
from .._version import __version__
from .._waiting import waiting
from . import cubes, design, questions, report

_INTERRUPTED = 130  # the shell's exit code after Ctrl-C: 128 plus the number of SIGINT
_COMPUTING_COMMANDS = (*design.COMMANDS, *questions.COMMANDS)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="seds_jax")
@click.pass_context
def seds(context: click.Context) -> None:
    """Effect size, power and number of patients for validating a predictive test.

    \b
    Your question                                     The command
    Does the test predict the outcome?                design
      ...assaying only some banked specimens?         design --sampling nested
      ...by a log-rank or Cox analysis, and when?     survival
    Are Se and Sp, or PPV and NPV, above goals?       goals
    Is the new test better than the old one?          compare
    How narrow will a confidence interval be?         precision
    Where should the threshold be?                    optimize; from data, pilot
    How good must the test be for my n patients?      boundary
    What if my inputs are wrong?                      envelope, assurance, sweep
    What do I hand to my colleagues?                  report
    What did the finished study show?                 analyse

    A number may be an axis: 0.7, or 0.7,0.8, or start:stop:count, or log:start:stop:count.
    """
    if "-h" in sys.argv or "--help" in sys.argv:
        return
    with waiting("Loading JAX and xarray"):
        importlib.import_module("xarray")
        if any(command.name == context.invoked_subcommand for command in _COMPUTING_COMMANDS):
            importlib.import_module("jax")


for _command in (*_COMPUTING_COMMANDS, *cubes.COMMANDS, report.report):
    seds.add_command(_command)


def _say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {printable(message)}", err=True)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code: 2 for bad input, with one line to say why."""
    with diverted(DesignWarning, lambda message: _say("Warning", message)):
        warnings.simplefilter("always", DesignWarning)
        try:
            return int(seds.main(arguments, "seds", standalone_mode=False) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
        except click.ClickException as error:
            _say("Error", error.format_message())
        except (InputError, CubeError, OSError) as error:
            _say("Error", error)
        except click.Abort as interruption:
            _say("Interrupted", str(interruption) or "the command did not finish")
            return _INTERRUPTED
    return 2


def main() -> None:
    """Run the console script. It has the process to itself, so it may tune Python and JAX."""
    # Importing JAX and xarray makes a million objects and no garbage.
    gc.set_threshold(200_000)
    # A process that only sizes a study should not reserve three quarters of a GPU.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a pipe on Windows cannot take every letter
            stream.reconfigure(errors="backslashreplace")
    code = run()
    if code == _INTERRUPTED:
        # Python would wait for any work that was abandoned in XLA. It has nothing to write.
        sys.stdout.flush()
        os._exit(code)
    gc.freeze()  # spares the exit a last collection of them all
    sys.exit(code)
