"""The public functions `report` and `protocol`, which put a study in writing."""

import html
import os
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import xarray as xr

from .._api.survival import in_terms_of_rates
from .._arguments.answer import ONLY_SHOWN
from .._arguments.case_classes import classes_table, planned_classes
from .._cautions import cautions
from .._commands import command_line
from .._cube.export import read_from, rows_of
from .._errors import CautionWarning, InputError, warn
from .._files import check_target, refuse_an_input, writing
from .._studies.goals.classes import as_text
from .._studies.known import kind_of, words_for
from .._vocabulary.inputs import BY_HAZARD_RATIO, REPORTED, inputs_of
from .._words.layout import exactly
from .._words.phrases import TimeWords, days_in, number_and_unit, time_words
from .aims import functions_for, subjects_of
from .subject import Subject, function_of


class _Page(str):
    """A whole HTML page, which a notebook displays."""

    def _repr_html_(self) -> str:
        """Put the page in a frame, so that its styles stay out of the notebook."""
        style = "width: 100%; height: 45em; border: 0; background: white"
        return f'<iframe sandbox srcdoc="{html.escape(self)}" style="{style}"></iframe>'


class _Paragraphs(str):
    """Plain text, which a notebook displays as paragraphs."""

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(each)}</p>" for each in self.split("\n\n"))


def protocols_of(result: xr.Dataset, times: TimeWords) -> list[str]:
    """Write a protocol's text for each estimand, or each measure, in the result of one design."""
    if not set(result.dims) <= {"estimand", "measure"}:
        raise InputError("--protocol describes one design: give each input a single value")
    return [words_for(row).protocol(row, times) for row in rows_of(result)]


def _stated(inputs: dict[str, Any], known: Collection[str], function: str) -> dict[str, Any]:
    """Return the inputs that are not None, in the order of those `known`, and refuse any other."""
    if unexpected := inputs.keys() - set(known):
        raise TypeError(f"{function}() got an unexpected keyword argument {min(unexpected)!r}")
    stated = {name: inputs[name] for name in known if inputs.get(name) is not None}
    if "case_classes" in stated:  # as text, which the command in a report's footer can repeat
        stated["case_classes"] = as_text(planned_classes(classes_table(stated["case_classes"])))
    return stated


def _with_horizon(
    inputs: dict[str, Any], horizon: Any, unit: str | None
) -> tuple[dict[str, Any], TimeWords]:
    """Return the inputs, and the words that the text is to use for times.

    A time-to-event study gets the horizon's number among its inputs, so its times share one unit.
    """
    if horizon is None:
        return inputs, TimeWords(None, unit)
    text = horizon if isinstance(horizon, str) else exactly(horizon)
    if "survival" not in functions_for(inputs, has_horizon=True):
        return inputs, time_words(text, unit)
    found = number_and_unit(text)
    if not found:
        raise InputError(f"horizon is a number and its unit, such as '24 months', not {text!r}")
    number, own_unit = found
    # Known units are compared by their length, so that "Month" agrees with "months".
    if own_unit and unit and (days_in(own_unit) or own_unit) != (days_in(unit) or unit):
        raise InputError(
            f"the horizon is in {own_unit} and unit is {unit}: give every time in one unit"
        )
    return {**inputs, "horizon": number}, time_words(text, unit)


def _subjects(inputs: Any, horizon: Any, unit: Any, pilot: Any, cutoff: Any) -> list[Subject]:
    """Turn the arguments of `report` or `protocol` into the sized studies that they describe."""
    if isinstance(pilot, str | os.PathLike):
        from .._cube.reader import open_cube  # zarr is slow to import

        pilot = open_cube(pilot)
    if not inputs.keys().isdisjoint(BY_HAZARD_RATIO):
        inputs = in_terms_of_rates(inputs)
    if pilot is None and "prevalence" not in inputs:
        raise InputError("prevalence is required: give --prevalence, the risk of the outcome")
    return subjects_of(*_with_horizon(inputs, horizon, unit), pilot, cutoff)


def report(
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    title: str | None = None,
    horizon: str | float | None = None,
    unit: str | None = None,
    pilot: xr.Dataset | str | os.PathLike[str] | None = None,
    cutoff: float | str | None = None,
    **inputs: Any,
) -> str:
    """Write a study up as one HTML page, as `seds report` does. The page shows in a notebook.

    Args:
        inputs: those of `design`, `survival`, `goals` or `compare`, each with a single value. Goals
            with an `estimand`, or with an accrual, make one plan, whose one size is the least
            at which all its aims succeed together with the target chance.
        out: a file to write it to as well.
        horizon: as the text is to name it, such as "24 months". A time-to-event study takes its
            number as an input.
        unit: that of time, such as "months", if the horizon does not name it.
        pilot, cutoff: the result of `pilot`, or its cube, in place of Se and Sp; and a cutoff
            other than the recommended one.
    """
    from .page import page  # matplotlib is slow to import

    refuse_an_input(out, inputs.get("case_classes"))
    inputs = _stated(inputs, REPORTED, "report")
    for name, text in (("title", title), ("horizon", horizon)):
        if re.search("[\ud800-\udfff]", str(text)):
            raise InputError(f"--{name} is not UTF-8: check your terminal's or script's encoding")
    cube = next(iter(read_from(pilot)), "pilot.zarr") if isinstance(pilot, xr.Dataset) else pilot
    refuse_an_input(out, cube, *read_from(pilot))
    target = None if out is None else check_target(out, overwrite, ".html", ".htm")
    subjects = _subjects(inputs, horizon, unit, pilot, cutoff)
    flags = {
        **inputs,
        "horizon": horizon,
        "unit": unit,
        "pilot": cube,
        "title": title,
        "cutoff": exactly(cutoff) if isinstance(cutoff, float) else cutoff,
        "out": Path(out or "report.html").name,
    }
    typed = {name: value for name, value in flags.items() if value is not None}
    command = command_line("report", typed)
    text = page(subjects, title or "Size of a validation study", command)
    if target:
        with writing(target) as file:
            file.write(text.encode(errors="replace"))
    return _Page(text)


def protocol(
    *,
    horizon: str | float | None = None,
    unit: str | None = None,
    pilot: xr.Dataset | str | os.PathLike[str] | None = None,
    cutoff: float | str | None = None,
    **inputs: Any,
) -> str:
    """Write the text for a study protocol, as `--protocol` does. The text shows in a notebook.

    It takes the keywords of `report`; or with `measure`, those of `precision`.
    A blank line ends each paragraph. Any cautions are raised as warnings, and are not in the text.
    """
    inputs = {name: value for name, value in inputs.items() if value is not None}
    kind = kind_of(inputs)
    known = REPORTED if kind.terms.has_report else inputs_of(kind.terms.function)
    inputs = _stated(inputs, [name for name in known if name != "variables"], "protocol")
    if not kind.terms.has_report:
        unused = {"horizon": horizon, "unit": unit, "pilot": pilot, "cutoff": cutoff}
        for name, value in unused.items():
            if value is not None:
                raise InputError(f"the protocol of {kind.terms.function} takes no {name}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CautionWarning)  # all are given below
        if kind.terms.has_report:
            subjects = _subjects(inputs, horizon, unit, pilot, cutoff)
            texts = [each.protocol for each in subjects]
            said = [text for each in subjects for text in each.cautions]
        else:
            result = function_of(kind)(**inputs, variables=ONLY_SHOWN)
            texts, said = protocols_of(result, TimeWords()), cautions(result)
    for text in dict.fromkeys(said):
        warn(text, CautionWarning)
    return _Paragraphs("\n\n".join(texts))
