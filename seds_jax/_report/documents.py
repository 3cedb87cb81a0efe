"""`report` and `protocol`: a study in writing."""

import html
import os
import re
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from .._api.survival import in_terms_of_rates
from .._arguments.answer import ONLY_SHOWN
from .._cautions import cautions
from .._commands import command_line
from .._cube.export import read_from, rows_of
from .._errors import CautionWarning, InputError
from .._files import check_target, refuse_an_input, writing
from .._studies.known import kind_of, words_for
from .._vocabulary.inputs import BY_HAZARD_RATIO, REPORTED, inputs_of
from .._words.layout import exactly
from .._words.phrases import number_and_unit
from .aims import functions_for, subjects_of
from .subject import Subject, function_of


class _Page(str):
    def _repr_html_(self) -> str:
        """In a frame, so that its styles stay out of the notebook."""
        style = "width: 100%; height: 45em; border: 0; background: white"
        return f'<iframe sandbox srcdoc="{html.escape(self)}" style="{style}"></iframe>'


class _Paragraphs(str):
    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(each)}</p>" for each in self.split("\n\n"))


def protocols_of(result: xr.Dataset, horizon: str | None) -> list[str]:
    """One for each estimand, or each measure."""
    if not set(result.dims) <= {"estimand", "measure"}:
        raise InputError("--protocol describes one design: give each input a single value")
    return [
        words_for(row).protocol(row, cautions(result.isel(dict.fromkeys(result.dims, i))), horizon)
        for i, row in enumerate(rows_of(result))
    ]


def _stated(inputs: dict[str, Any], known: Any, what: str) -> dict[str, Any]:
    for name in inputs.keys() - {*known}:
        raise TypeError(f"{what}() got an unexpected keyword argument {name!r}")
    return {name: inputs[name] for name in known if inputs.get(name) is not None}


def _with_horizon(inputs: dict[str, Any], horizon: Any, unit: str | None) -> tuple[Any, Any]:
    """The inputs, and the horizon in words; for a time-to-event study, its number and its unit."""
    if horizon is None:
        return inputs, unit
    text = horizon if isinstance(horizon, str) else exactly(horizon)
    if "survival" not in functions_for(inputs):
        return inputs, f"{text} {unit or ''}".strip()
    if not (found := number_and_unit(text)):
        raise InputError(f"horizon is a number and its unit, such as '24 months', not {text!r}")
    return {**inputs, "horizon": found[0]}, found[1] or unit


def _subjects(inputs: Any, horizon: Any, unit: Any, pilot: Any, cutoff: Any) -> list[Subject]:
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
    pilot: xr.Dataset | str | os.PathLike[str] | None = None,
    cutoff: float | str | None = None,
    **inputs: Any,
) -> str:
    """A study written up as one HTML page, as by `seds report`. It shows in a notebook.

    Args:
        inputs: those of `design`, `survival`, `goals` or `compare`, each with a single value. Goals
            with an `estimand`, or with an accrual, make one plan, whose one size is the least
            at which all its aims succeed together with the target chance.
        out: a file to write it to as well.
        horizon: as the text is to name it, such as "24 months". A time-to-event study takes its
            number as an input.
        pilot, cutoff: the result of `pilot`, or its cube, in place of Se and Sp; and a cutoff
            other than the recommended one.
    """
    from .page import page  # matplotlib is slow to import

    inputs = _stated(inputs, REPORTED, "report")
    for name, text in (("title", title), ("horizon", horizon)):
        if re.search("[\ud800-\udfff]", str(text)):
            raise InputError(f"--{name} is not UTF-8: check your terminal's or script's encoding")
    cube = next(iter(read_from(pilot)), "pilot.zarr") if isinstance(pilot, xr.Dataset) else pilot
    refuse_an_input(out, cube, *read_from(pilot))
    target = None if out is None else check_target(out, overwrite, ".html", ".htm")
    subjects = _subjects(inputs, horizon, None, pilot, cutoff)
    more = {"horizon": horizon, "pilot": cube, "title": title}
    more["cutoff"] = exactly(cutoff) if isinstance(cutoff, float) else cutoff
    typed = {**inputs, **{name: value for name, value in more.items() if value is not None}}
    command = command_line("report", {**typed, "out": Path(out or "report.html").name})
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
    """The text for a study protocol, with its cautions, as by `--protocol`. It shows in a notebook.

    It takes the keywords of `report`, and `unit` for the unit of time. With `measure` it takes
    those of `precision`. A blank line ends each paragraph.
    """
    kind = kind_of(inputs := {name: value for name, value in inputs.items() if value is not None})
    known = REPORTED if kind.terms.has_report else inputs_of(kind.terms.function)
    inputs = _stated(inputs, [name for name in known if name != "variables"], "protocol")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CautionWarning)  # the text has them
        if kind.terms.has_report:
            texts = [each.protocol for each in _subjects(inputs, horizon, unit, pilot, cutoff)]
        else:
            texts = protocols_of(function_of(kind)(**inputs, variables=ONLY_SHOWN), None)
    return _Paragraphs("\n\n".join(texts))
