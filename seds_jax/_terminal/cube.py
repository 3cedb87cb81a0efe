"""A cube's summary, for a terminal."""

from typing import Any

from .._cube.writer import REPAIR_ADVICE
from .._errors import printable
from .._vocabulary.inputs import INFLATING
from .._words.layout import number, size_in_words, wrapped
from .._words.phrases import null_in_words

_KEYS_SHOWN, _VARIABLES_SHOWN = 20, 8


def _fixed_inputs(summary: dict[str, Any]) -> dict[str, str]:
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
    axes = " x ".join(f"{size:,} {name}" for name, size in summary["axes"].items())
    names = summary["variables"]
    variables = ", ".join(names) if len(names) <= _VARIABLES_SHOWN else f"{len(names)} variables"
    cells = f"{summary['cells']:,} cell{'s' * (summary['cells'] > 1)}"
    text = wrapped(
        f"Wrote {summary['cube']}: {cells}{f' ({axes})' if axes else ''} of "
        f"{variables}; {size_in_words(summary['bytes'])}"
    )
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
    if summary["format_version"] is None:
        of = f" of {summary['function']}" if summary["function"] else ""
        return [f"{summary['cube']}: a result{of}, saved by another program such as xarray"]
    done, chunks = summary["chunks_done"], summary["chunks"]
    state = "finished" if summary["finished"] else "unfinished: run the same command to resume"
    return [
        f"{summary['cube']}: a {summary['function']} cube, format {summary['format_version']}, "
        f"written by seds_jax {summary['package_version']}",
        f"Progress   {done:,} of {chunks:,} chunks ({100 * done // chunks}%), {state}",
    ]


def cube_report(summary: dict[str, Any]) -> str:
    inputs, is_ours = summary["inputs"], summary["format_version"] is not None
    lines = [
        *_origin(summary),
        f"Size       {summary['cells']:,} cells, {size_in_words(summary['bytes'])}",
        f"Variables  {', '.join(summary['variables'])}",
        "Fixed      " + ", ".join(map(" ".join, _fixed_inputs(summary).items())),
    ]
    lines = [wrapped(line, " " * 11) for line in lines]
    for index, (name, size) in enumerate(summary["axes"].items()):
        extent = str(inputs.get(name, f"{size} values")).partition(" along ")[0]
        lines.append(printable(f"{'' if index else 'Axes':11}{name}: {extent}"))
    faults = [(kind, summary.get(kind, [])) for kind in ("missing", "damaged")]
    for kind, keys in faults:
        if keys:
            more = ", ..." if len(keys) > _KEYS_SHOWN else ""
            listing = f"{kind.capitalize():11}{len(keys):,}: {', '.join(keys[:_KEYS_SHOWN])}{more}"
            lines.append(wrapped(listing, " " * 11))
    if any(keys for _, keys in faults):
        lines += [wrapped(f"To recompute just those, {REPAIR_ADVICE}.")] * is_ours
    elif "damaged" in summary:
        lines.append(
            f"Verified   every stored chunk {'matches its checksum' if is_ours else 'reads'}"
        )
    return "\n".join(lines)
