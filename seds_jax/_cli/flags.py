"""Makes the commands' flags from the records of the inputs."""

from collections.abc import Callable
from typing import Any

import click

from .._vocabulary.inputs import INPUTS, Input, inputs_of
from .values import PARSERS, Parsed

# The kind and the help of each flag that the command handles itself, or words in its own way.
_OWN = {
    "scenarios": ("text", "A data file with one design a row."),
    "encoding": ("text", INPUTS["encoding"].help),
    "protocol": ("flag", "Write a paragraph for a study protocol."),
    "horizon": ("text", "The horizon, such as '5 years'. With an accrual, its number is an input."),
    "unit": ("text", "The unit of time, as the paragraph is to name it: months."),
    "select": ("selections", "Take the nearest value, or several: auc=0.7,0.8. May be repeated."),
    "out": ("text", "Write a .zarr cube (a path or s3://) or a .csv, .xlsx or .parquet table."),
    "json": ("flag", "Print strict JSON."),
    "overwrite": ("flag", "Replace what is at --out."),
    "repair": ("flag", "Recompute only a cube's missing and damaged chunks."),
    "extend": ("flag", "Grow the cube at --out, computing only new axis values and variables."),
    "dtype": ("text", "float64 or float32. [float64]"),
    "device": ("text", "auto, cpu or gpu. [auto]"),
    "scheduler": ("text", "Address of a Dask scheduler."),
}
# Every command that computes has these, which say where it runs and where its result goes.
_RUN_FLAGS = "out json overwrite repair extend dtype device scheduler"


def kind_of(name: str) -> str:
    """Return the kind of value that the flag `name` takes, such as "axis" or "text"."""
    return INPUTS[name].kind if name in INPUTS else _OWN[name][0]


def _option(name: str, record: Input, function: str) -> Callable[[Any], Any]:
    """Return click's decorator for one input of this function.

    Its default is only stated in the help: the function supplies it.
    """
    parser = PARSERS.get(record.kind)
    help_text = record.help or f"{record.long_name}."
    if record.default is not None:
        help_text += f" [{record.default}]"
    return click.option(
        f"--{name.replace('_', '-')}",
        type=Parsed(*parser, record.domain) if parser else None,
        is_flag=True if record.kind == "flag" else None,
        multiple=record.kind in ("texts", "selections"),
        required=function in record.required_by.split(),
        help=help_text,
    )


def flags(names: str = "", *, of: str = "") -> Callable[[Any], Any]:
    """Return a decorator that gives a command the flags in `names`, which spaces separate.

    If `of` names a function, the command also gets its inputs, and the flags of any computation.
    """
    records = {name: each for name, each in inputs_of(of).items() if each.kind != "python"}
    if of:
        names += f" {_RUN_FLAGS}"
    for name in names.split():
        if name in _OWN:
            kind, help_text = _OWN[name]
            records[name] = Input("", "", kind=kind, help=help_text)
        else:
            records[name] = INPUTS[name]

    def decorate(command: Any) -> Any:
        for name, record in reversed(records.items()):
            command = _option(name, record, of)(command)
        return command

    return decorate


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Return, of the options that click passes to a command, those that the user typed."""
    return {
        name: value
        for name, value in options.items()
        if not (value is None or value is False or (isinstance(value, tuple) and not value))
    }
