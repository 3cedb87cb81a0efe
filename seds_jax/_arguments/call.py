"""Hands a public function's arguments to the code that answers it.

A public function is a signature and a docstring. Its numeric inputs reach the grid by their
records, so only those with rules of their own are named again.
"""

import functools
import inspect
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, ParamSpec

import numpy as np
import xarray as xr

from .._cautions import warn_of
from .._cube.labelled import variable
from .._engine.run import RunOptions, check_options
from .._errors import InputError
from .._files import real_path
from .._power.columns import without
from .._studies.goals.classes import from_text
from .._studies.study import IS_LISTED, Study
from .._vocabulary.domains import PROPORTION
from .._vocabulary.inputs import INPUTS, REFERENCE, Input, inputs_of
from .case_classes import add_classes
from .combinations import (
    check_costs,
    check_regions,
    ends,
    is_priced,
    null_of_ratio,
    operating_point,
    refuse_sd_ratio,
)
from .cutoffs import Cutoffs, read_cutoffs
from .grid import Kind, LabelledGrid
from .reference_standard import PILOT_IS_APPARENT, see_through_reference

_Given = ParamSpec("_Given")
_POINT = ("se", "sp", "auc", "threshold", "sd_ratio")
# A table's rates may be 0 or 1, as a curve's ends are. Such cells get a status.
_ALONG_A_TABLE = {rate: INPUTS[rate]._replace(domain=PROPORTION) for rate in ("se", "sp")}


def offers_estimands(study: Study) -> bool:
    """Say whether the user chooses the study's estimand, and so the test of a 2x2 table."""
    return "estimand" in inputs_of(study.terms.function)


def _mark_absent_cutoffs(grid: LabelledGrid[Any], table: Cutoffs) -> None:
    """Give NaN as the rates where a grid's cutoff is not among those of its assay."""
    if "se" not in grid.inputs or not np.isnan(table.se).any():
        return
    dims = grid.inputs["se"].dims
    grid.add_hidden(IS_LISTED, dims, ~np.isnan(table.se))
    for name, rates in (("se", table.se), ("sp", table.sp)):
        grid.add_hidden(name, dims, rates)
        grid.coords[name] = variable(name, dims, rates)


class Arguments(Mapping[str, Any]):
    """One call's arguments, in the signature's order. An optional one that is None is absent."""

    def __init__(self, values: Mapping[str, Any], options: RunOptions) -> None:
        self._values = values
        self.options = options

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def values_of(self, *names: str) -> list[Any]:
        """Return these arguments' values, with None for each that is absent."""
        return [self.get(name) for name in names]

    def numbers(self, without: Collection[str] = ()) -> dict[str, Any]:
        """Return the arguments that may be axes, with each range as its two ends."""
        numbers: dict[str, Any] = {}
        for name, value in self.items():
            if name in without:
                continue
            kind = INPUTS[name].kind if name in INPUTS else "axis"  # a study's own input
            if kind == "range":
                numbers |= ends(name.removesuffix("_range"), value)
            elif kind == "axis":
                numbers[name] = value
        return numbers

    def check_roc_is_alone(self) -> None:
        """Refuse the inputs of a binormal curve, or of one point, beside the argument `roc`."""
        for name in ("se", "sp", "auc", "threshold"):
            if name in self:
                raise InputError(f"roc gives the whole curve, so this call takes no {name}")
        refuse_sd_ratio(self["sd_ratio"])

    @functools.cached_property
    def cutoffs(self) -> Cutoffs:
        """The table that the argument `roc` names."""
        self.check_roc_is_alone()
        found = read_cutoffs(self["roc"], self.options.get("store"))
        if found.kind == "pilot" and self.keys() & set(REFERENCE):
            raise InputError(PILOT_IS_APPARENT)
        return found

    def numbers_of_a_test(self) -> dict[str, Any]:
        """Return the `numbers`, led by those that fix the test's operating point or its table."""
        if "sd_ratio" not in self:  # the function takes no curve
            return self.numbers()
        if "roc" in self:
            table = self.cutoffs
            along = {**table.groups, "cutoff": variable("cutoff", ["cutoff"], table.cutoff)}
            # An absent rate passes the checks as 0, and `grid` then makes it absent again.
            point = {
                "se": xr.DataArray(np.nan_to_num(table.se), along, list(along)),
                "sp": xr.DataArray(np.nan_to_num(table.sp), along, list(along)),
            }
        else:
            point = operating_point(*self.values_of(*_POINT))
        return point | self.numbers(without=_POINT)

    def grid(
        self,
        study: Kind,
        numbers: Mapping[str, Any],
        sought: Collection[str] = (),
        records: Mapping[str, Input] | None = None,
    ) -> LabelledGrid[Kind]:
        """Return the checked grid that these `numbers` span, with its dimensions in their order.

        The study's defaults follow them, but for the inputs that the question has `sought`.
        """
        unstated = without(study.sampling.default_inputs, (*numbers, *sought))
        check_costs(self)
        if is_priced(self) and "cost_per_screen" not in self:
            unstated["cost_per_screen"] = 0
        is_tabled = "roc" in self and not callable(self["roc"])
        if is_tabled:
            records = {**(records or {}), **_ALONG_A_TABLE}
        estimand = self.get("estimand") if offers_estimands(study) else study.estimand
        grid = LabelledGrid(study, estimand, {**numbers, **unstated}, records)
        if "roc" in self:
            grid.settings["roc"] = self.cutoffs.kind if is_tabled else "function"
        if is_tabled:
            grid.file_notes += self.cutoffs.notes
            _mark_absent_cutoffs(grid, self.cutoffs)
        if is_priced(self) and "cost_per_patient" not in self:
            grid.add_hidden("cost_per_patient", (), np.zeros(()))
        if "case_classes" in self:
            add_classes(grid, from_text(self["case_classes"]))
        check_regions(grid)
        if self.keys() & set(REFERENCE):
            see_through_reference(grid)
        return grid


def _check_covariates(given: Mapping[str, Any]) -> None:
    """Refuse an `r_squared` that comes without the adjusted effect."""
    if np.any(given.get("r_squared", 0)) and "adjusted_effect" not in given:
        raise InputError(
            "r_squared needs adjusted_effect, the effect that you expect after adjusting for the "
            "covariates; design and sweep take both. Adjusting usually shrinks the effect, and a "
            "size for the unadjusted one can have half of its power"
        )


def _whole_signature(declared: Callable[..., Any]) -> inspect.Signature:
    """Return a function's signature, with any inputs that it declares only in `StudyOptions`."""
    signature = inspect.signature(declared)
    parameters = list(signature.parameters.values())
    for name in inputs_of(declared.__name__):
        if name not in signature.parameters:
            # A result's dimensions are in this order, and a study's own lead those of its test.
            before = parameters.index(signature.parameters["power"])
            parameter = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
            parameters.insert(before, parameter)
    return signature.replace(parameters=parameters)


def _estimand_of_the_null(arguments: Mapping[str, Any], function: str) -> Any:
    """Return the estimands that a `null_ratio` is of. A study of times to an event has logHR."""
    is_timed = "accrual_time" in arguments or "accrual_rate" in arguments or function == "survival"
    is_timed |= function == "analyse" and "time" in arguments
    return arguments.get("estimand", "logHR" if is_timed else None)


def answered_by(
    answer: Callable[[Arguments], xr.Dataset],
) -> Callable[[Callable[_Given, xr.Dataset]], Callable[_Given, xr.Dataset]]:
    """Make a signature and a docstring into a public function, whose body is `answer`."""

    def decorate(declared: Callable[_Given, xr.Dataset]) -> Callable[_Given, xr.Dataset]:
        signature = _whole_signature(declared)
        optional = {name for name, each in signature.parameters.items() if each.default is None}

        @functools.wraps(declared)
        def function(*values: _Given.args, **named: _Given.kwargs) -> xr.Dataset:
            bound = signature.bind(*values, **named)
            has_null = "null" in bound.arguments
            bound.apply_defaults()
            arguments = {
                name: value
                for name, value in bound.arguments.items()
                if name != "options" and (value is not None or name not in optional)
            }
            if "null_ratio" in arguments:
                estimand = _estimand_of_the_null(arguments, declared.__name__)
                ratio = arguments.pop("null_ratio")
                arguments["null"] = null_of_ratio(ratio, estimand, has_null=has_null)
            given = Arguments(arguments, bound.arguments["options"])
            _check_covariates({**given, **given.options})
            check_options(given.options)
            result = answer(given)
            roc = given.get("roc")
            if isinstance(roc, str | os.PathLike):
                result.encoding["data_file"] = roc if "://" in str(roc) else str(real_path(roc))
            warn_of(result)
            return result

        function.__signature__ = signature  # type: ignore[attr-defined]
        return function

    return decorate
