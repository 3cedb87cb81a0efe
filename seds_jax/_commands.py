"""Writes the command lines that remake a result, or one cell of it."""

import shlex
from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

from ._recorded import settings_of, terms_of
from ._vocabulary.inputs import BY_HAZARD_RATIO, COUNTS, TIMED_ANALYSES, inputs_of
from ._vocabulary.variables import attributes

_ESTIMANDS_AS_TYPED = {"logRR": "RR", "logOR": "OR", "logHR": "HR"}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def command_line(name: str, flags: Mapping[str, Any]) -> str:
    """Write the command `seds name` with these flags and values, quoted for a shell."""

    def text(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(text, value))
        return f"{value:.15g}" if isinstance(value, float) else str(value)

    words = ["seds", name]
    for flag, value in flags.items():
        words += [_flag(flag), text(value)]
    return shlex.join(words)


def rates_of_counts(result: xr.Dataset) -> xr.Dataset:
    """Add to a result the Se, Sp and prevalence of its 2x2 table, if it has a table and no Se."""
    if "tp" not in result.variables or result.variables.keys() & {"se", "se_at_max"}:
        return result
    tp, fn, fp, tn = (result[name].variable for name in COUNTS)
    rates = {
        "se": tp / (tp + fn),
        "sp": tn / (tn + fp),
        "prevalence": (tp + fn) / (tp + fn + fp + tn),
    }
    return result.assign(
        {
            name: (rate.dims, rate.values, attributes(name))
            for name, rate in rates.items()
            if name not in result.variables
        }
    )


def _left_out(result: xr.Dataset, names: Collection[Any], is_on_curve: bool) -> set[str]:
    """Name the inputs that a cell's command must not have, though they may be among its `names`."""
    left_out = set(BY_HAZARD_RATIO)  # the rates stand for them
    if not is_on_curve:
        left_out |= {"auc", "threshold", "sd_ratio"}
    elif "threshold" in names:
        left_out |= {"se", "sp"}
    else:
        left_out |= {rate for rate in ("se", "sp") if rate not in result.coords}
    left_out.add("null" if "null_ratio" in names else "null_ratio")
    may_be_timed = result.attrs.get("function") in ("simulate", "analyse")
    if (
        may_be_timed
        and "analysis" in result.coords
        and result["analysis"].isin(TIMED_ANALYSES).any()
    ):
        left_out.add("analysis")
    # These are results, though named as inputs.
    return left_out | {name for name in terms_of(result).at_n if name not in result.coords}


def command_recipe(result: xr.Dataset, names: Collection[Any]) -> dict[str, Any] | None:
    """Tell the explorer how to write the command that sizes the design in one cell of a result.

    `names` are the fields that the page has for a cell. Each flag takes its value from one of them,
    and is left out at its `usual` value. Return None if a cell holds no whole design.
    """
    field_of = {name: name for name in names}
    for rate in ("se", "sp", "prevalence"):
        # A boundary's lower end, or an envelope's worst case, stands in for the rate.
        for field in (rate, f"{rate}_min", f"{rate}_at_max"):
            if field in names:
                field_of.setdefault(rate, field)
    is_binormal = "auc" in names and "roc" not in settings_of(result)
    is_on_curve = is_binormal and any(name in names for name in ("threshold", "measure", "auc_old"))
    terms = terms_of(result)
    takes = inputs_of(terms.function)
    left_out = _left_out(result, names, is_on_curve)
    flags = [name for name in takes if name in field_of and name not in left_out]
    # One rate is enough for the precision of that measure, or to compare it.
    needs_one_rate = "measure" in takes or "se_old" in takes
    has_the_test = needs_one_rate or is_on_curve or ("se" in flags and "sp" in flags)
    lacks_estimand = "estimand" in takes and "estimand" not in flags
    if not has_the_test or "prevalence" not in flags or lacks_estimand:
        return None
    return {
        "function": terms.function,
        "hasReport": terms.has_report,
        "flags": [
            {
                "flag": _flag(name),
                "field": field_of[name],
                "usual": takes[name].default,
                "spelling": _ESTIMANDS_AS_TYPED if name == "estimand" else {},
            }
            for name in flags
        ],
    }
