"""Lays out a cube's summary, from `_cube.summary`, for a terminal."""

from typing import Any

from .._cube.writer import REPAIR_ADVICE
from .._errors import printable
from .._vocabulary.inputs import INFLATING
from .._words.layout import number, size_in_words, wrapped
from .._words.phrases import null_in_words

# The most names that are listed, chosen to fill a line or two.
_KEYS_SHOWN = 20
_VARIABLES_SHOWN = 8
_INDENT = " " * 11  # the width of the headings in `cube_report`


def _fixed_inputs(summary: dict[str, Any]) -> dict[str, str]:
    """Return, by name, the text of each input that has one value throughout a cube."""
    inputs = summary["inputs"]
    shown = {
        name: number(value, 6)
        for name, value in inputs.items()
        if value is not None and " values from " not in str(value)
    }
    if "null" in shown and inputs["null"]:
        only_rd = inputs.get("estimand") == "RD"
        shown["null"] = null_in_words(inputs["null"], ["RD" if only_rd else "ratio"])
    return shown


def written(summary: dict[str, Any]) -> str:
    """Say what was written to a cube, with a line for each thing that qualifies its sizes."""
    axes = " x ".join(f"{size:,} {name}" for name, size in summary["axes"].items())
    names = summary["variables"]
    variables = ", ".join(names) if len(names) <= _VARIABLES_SHOWN else f"{len(names)} variables"
    cells = f"{summary['cells']:,} {'cells' if summary['cells'] > 1 else 'cell'}"
    if axes:
        cells += f" ({axes})"
    size = size_in_words(summary["bytes"])
    text = wrapped(f"Wrote {summary['cube']}: {cells} of {variables}; {size}")
    inputs = _fixed_inputs(summary)
    notes = [
        f"{name} {inputs[name]}" for name in ("null", "censoring") if inputs.get(name, "0") != "0"
    ]
    unverified = [name for name in ("n_refined", "n_final") if name in names]
    is_of_sizes = summary["function"] in ("sweep", "design", "optimize")
    if is_of_sizes and unverified and "n_verified" not in names:
        notes.append(f"{unverified[0]} is not verified: the variable n_verified would be")
    notes += [
        f"{name} makes the sizes approximate" for name in INFLATING if name in summary["inputs"]
    ]
    return "\n".join([text, *(wrapped(f"  {note}", "  ") for note in notes)])


def _origin(summary: dict[str, Any]) -> list[str]:
    """Return the lines that say what wrote a cube, and how far it has got."""
    if summary["format_version"] is None:
        of = f" of {summary['function']}" if summary["function"] else ""
        return [f"{summary['cube']}: a result{of}, saved by another program such as xarray"]
    done = summary["chunks_done"]
    chunks = summary["chunks"]
    state = "finished" if summary["finished"] else "unfinished: run the same command to resume"
    return [
        f"{summary['cube']}: a {summary['function']} cube, format {summary['format_version']}, "
        f"written by seds_jax {summary['package_version']}",
        f"Progress   {done:,} of {chunks:,} chunks ({100 * done // chunks}%), {state}",
    ]


def _verification(summary: dict[str, Any]) -> list[str]:
    """Return the lines on a cube's missing and damaged chunks; none unless it was verified."""
    is_ours = summary["format_version"] is not None
    lines = []
    for fault in ("missing", "damaged"):
        if keys := summary.get(fault):
            listing = ", ".join(keys[:_KEYS_SHOWN])
            if len(keys) > _KEYS_SHOWN:
                listing += ", ..."
            lines.append(wrapped(f"{fault.capitalize():11}{len(keys):,}: {listing}", _INDENT))
    if lines and is_ours:
        lines.append(wrapped(f"To recompute just those, {REPAIR_ADVICE}."))
    if not lines and "damaged" in summary:
        passes = "matches its checksum" if is_ours else "reads"
        lines.append(f"Verified   every stored chunk {passes}")
    return lines


def cube_report(summary: dict[str, Any]) -> str:
    """Return the text of `seds info` for a cube's summary."""
    fixed = ", ".join(f"{name} {value}" for name, value in _fixed_inputs(summary).items())
    lines = [
        *_origin(summary),
        f"Size       {summary['cells']:,} cells, {size_in_words(summary['bytes'])}",
        f"Variables  {', '.join(summary['variables'])}",
        f"Fixed      {fixed}",
    ]
    lines = [wrapped(line, _INDENT) for line in lines]
    for index, (name, size) in enumerate(summary["axes"].items()):
        heading = "Axes" if index == 0 else ""
        extent = str(summary["inputs"].get(name, f"{size} values")).partition(" along ")[0]
        lines.append(printable(f"{heading:11}{name}: {extent}"))
    lines += [wrapped(printable(f"Warning    {note}"), _INDENT) for note in summary["file_notes"]]
    return "\n".join(lines + _verification(summary))
