"""The command lines that remake a result, or one cell of it."""

import shlex
from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

from ._recorded import terms_of
from ._vocabulary.inputs import BY_HAZARD_RATIO, COUNTS, TIMED_ANALYSES, inputs_of
from ._vocabulary.variables import attributes

_SHORT = {f"log{name}": name for name in ("RR", "OR", "HR")}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def command_line(name: str, flags: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(text, value))
        return f"{value:.15g}" if isinstance(value, float) else str(value)

    words = (word for flag, v in flags.items() for word in (_flag(flag), text(v)))
    return shlex.join(["seds", name, *words])


def rates_of_counts(result: xr.Dataset) -> xr.Dataset:
    """The result with the rates that its counts show, if it has counts and no rates."""
    if "tp" not in result.variables or result.variables.keys() & {"se", "se_at_max"}:
        return result
    tp, fn, fp, tn = (result[name].variable for name in COUNTS)
    rates = {"se": tp / (tp + fn), "sp": tn / (tn + fp)}
    rates["prevalence"] = (tp + fn) / (tp + fn + fp + tn)
    absent = {name: rate for name, rate in rates.items() if name not in result.variables}
    return result.assign({n: (v.dims, v.values, attributes(n)) for n, v in absent.items()})


def command_recipe(result: xr.Dataset, names: Collection[Any]) -> dict[str, Any] | None:
    """How to write the command that sizes a cell's design in full; None if a cell holds none.

    Each flag takes its value from one of these `names`, and is left out at its `usual` one.
    """
    fields = {name: name for name in names}
    for rate in ("se", "sp", "prevalence"):  # a boundary's lower end, or an envelope's worst case
        if other := next((n for n in (rate, f"{rate}_min", f"{rate}_at_max") if n in names), None):
            fields[rate] = other
    is_binormal = "auc" in names and '"roc"' not in result.attrs.get("settings", "")
    on_curve = is_binormal and ("threshold" in names or {"measure", "auc_old"} & {*names})
    unused = ["auc", "threshold", "sd_ratio"]
    if on_curve:
        unused = [
            rate for rate in ("se", "sp") if "threshold" in names or rate not in result.coords
        ]
    terms = terms_of(result)
    takes = inputs_of(terms.function)
    unused += BY_HAZARD_RATIO  # the rates stand for them
    unused.append("null" if "null_ratio" in names else "null_ratio")
    if "analysis" in result.coords and result.attrs.get("function") in ("simulate", "analyse"):
        unused += ["analysis"] * bool(result["analysis"].isin(TIMED_ANALYSES).any())
    # These are results, though named as inputs.
    unused += [name for name in terms.at_n if name not in result.coords]
    flags = [name for name in takes if name in fields and name not in unused]
    # One rate is enough for the precision of that measure, or to compare it.
    is_whole = takes.keys() & {"measure", "se_old"} or on_curve or {"se", "sp"} <= {*flags}
    if not (is_whole and "prevalence" in flags) or ("estimand" in takes) != ("estimand" in flags):
        return None
    return {
        "function": terms.function,
        "hasReport": terms.has_report,
        "flags": [
            {
                "flag": _flag(name),
                "field": fields[name],
                "usual": takes[name].default,
                "spelling": _SHORT if name == "estimand" else {},
            }
            for name in flags
        ],
    }
