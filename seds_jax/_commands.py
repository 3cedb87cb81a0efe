"""The command lines that remake a result, or one cell of it."""

import shlex
from collections.abc import Mapping
from typing import Any

import xarray as xr

from ._studies.known_terms import terms_of
from ._vocabulary.inputs import TIMED_ANALYSES, inputs_of


def command_line(name: str, flags: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, list):
            return ",".join(map(text, value))
        return f"{value:.15g}" if isinstance(value, float) else str(value)

    words = (word for flag, v in flags.items() for word in (f"--{flag.replace('_', '-')}", text(v)))
    return shlex.join(["seds", name, *words])


def commands_for(cell: xr.Dataset) -> list[str]:
    """Those that size this design in full, and report it; none if the cell holds no design."""
    known = {str(name): v.values.item() for name, v in cell.variables.items() if not v.ndim}
    known = {name: value for name, value in known.items() if value == value}
    if "tp" in known and known.get("se", known.get("se_at_max")) is None:
        tp, fn, fp, tn = (known[name] for name in ("tp", "fn", "fp", "tn"))
        rates = {"se": tp / (tp + fn), "sp": tn / (tn + fp)}
        known = {"prevalence": (tp + fn) / (tp + fn + fp + tn), **rates, **known}
    for rate in ("se", "sp", "prevalence"):  # a boundary's lower end, or an envelope's worst case
        if other := next((n for n in (rate, f"{rate}_min", f"{rate}_at_max") if n in known), None):
            known[rate] = known[other]
    is_binormal = "auc" in known and '"roc"' not in cell.attrs.get("settings", "")
    on_curve = is_binormal and ("threshold" in known or "measure" in known)
    rates_given = [rate for rate in ("se", "sp") if rate in cell.coords]
    unused = ["auc", "threshold", "sd_ratio"]
    if on_curve:
        unused = ["se", "sp"] if "threshold" in known else list({"se", "sp"} - {*rates_given})
    terms = terms_of(cell.coords)
    takes = inputs_of(terms.function)
    unused.append("null" if "null_ratio" in known else "null_ratio")
    if cell.attrs.get("function") == "simulate" and known.get("analysis") in TIMED_ANALYSES:
        unused.append("analysis")
    unused += [
        name for name in terms.at_n if name not in cell.coords
    ]  # results, though named as inputs
    names = [name for name in takes if name in known and name not in unused]
    flags = {name: known[name] for name in names if known[name] != takes[name].default}
    # One rate is enough for the precision of that measure.
    whole = "measure" in takes or on_curve or {"se", "sp"} <= flags.keys()
    if not whole or "prevalence" not in flags or ("estimand" in takes and "estimand" not in flags):
        return []
    report = command_line("report", {**flags, "out": "report.html"})
    return [command_line(terms.function, flags), *[report] * terms.has_report]
