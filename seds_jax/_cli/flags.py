"""Flags, from the records of the inputs. One that is left out is not passed on to the function."""

from collections.abc import Callable
from typing import Any

import click

from .._vocabulary.inputs import INPUTS, Input, inputs_of
from .values import PARSERS, Parsed

# The command's own flags: their kind, and their help.
_OWN = {
    "scenarios": ("text", "A data file with one design a row."),
    "encoding": ("text", INPUTS["encoding"].help),
    "protocol": ("flag", "Write a paragraph for a study protocol."),
    "horizon": ("text", "The horizon, such as '5 years'. With an accrual, its number is an input."),
    "unit": ("text", "The unit of time, as the paragraph is to name it: months."),
    "select": ("selections", "Take the nearest value, or several: auc=0.7,0.8. May be repeated."),
    "out": ("text", "Write a .zarr cube (a path or s3://) or a .csv or .xlsx table."),
    "json": ("flag", "Print strict JSON."),
    "overwrite": ("flag", "Replace what is at --out."),
    "repair": ("flag", "Recompute only a cube's missing and damaged chunks."),
    "extend": ("flag", "Grow the cube at --out, computing only new axis values and variables."),
    "dtype": ("text", "float64 or float32. [float64]"),
    "device": ("text", "auto, cpu or gpu. [auto]"),
    "scheduler": ("text", "Address of a Dask scheduler."),
}
_RUN = "out json overwrite repair extend dtype device scheduler"


def kind_of(name: str) -> str:
    return INPUTS[name].kind if name in INPUTS else _OWN[name][0]


def flags(own: str = "", *, of: str = "") -> Callable[[Any], Any]:
    """Give a command these flags, and those of the function that it is `of`."""
    records = {name: each for name, each in inputs_of(of).items() if each.kind != "python"}
    for name in f"{own} {_RUN if of else ''}".split():
        kind, words = _OWN.get(name, ("", ""))
        records[name] = Input("", "", kind=kind, help=words) if kind else INPUTS[name]

    def decorate(command: Any) -> Any:
        for name, record in reversed(records.items()):
            parser = PARSERS.get(record.kind)
            command = click.option(
                f"--{name.replace('_', '-')}",
                type=Parsed(*parser, record.domain) if parser else None,
                is_flag=record.kind == "flag" or None,
                multiple=record.kind in ("texts", "selections"),
                required=of in record.required_by.split(),
                help=(record.help or f"{record.long_name}.")
                + ("" if record.default is None else f" [{record.default}]"),
            )(command)
        return command

    return decorate


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The flags that were typed."""
    return {
        name: value
        for name, value in options.items()
        if not (value is None or value is False or (isinstance(value, tuple) and not value))
    }
