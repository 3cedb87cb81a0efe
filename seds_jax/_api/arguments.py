"""Hands a public function's arguments to the code that answers it.

A public function is a signature and a docstring. Its numeric inputs reach the study by their
records, so only those with rules of their own are named again.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

import xarray as xr

from .._cautions import warn_of
from .._engine.run import RunOptions, check_options
from .._errors import InputError
from .._vocabulary.inputs import INPUTS
from ..core.sampled import SAMPLINGS
from .choices import one_of
from .domains import single
from .rules import check_regions, ends, operating_point
from .study import Study

_Given = ParamSpec("_Given")


class Arguments(dict[str, Any]):
    """One call's arguments, in the signature's order. An optional one that is None is absent."""

    options: RunOptions

    def take(self, *names: str) -> list[Any]:
        """These arguments, which `study` then leaves out."""
        return [self.pop(name, None) for name in names]

    def study(self, *, axes: bool = True, free_ratio: bool = False, **leading: Any) -> Study:
        """The `leading` inputs, and then the numeric arguments that are left."""
        numbers, sampling = (
            dict(leading),
            one_of("sampling", self.get("sampling", "cohort"), SAMPLINGS),
        )
        if sampling == "cohort" and "controls_per_case" in self:
            raise InputError('controls_per_case needs sampling "nested" or "case_control"')
        if sampling != "cohort" and not free_ratio:
            self.setdefault("controls_per_case", 1)
        for name, value in self.items():
            if INPUTS[name].kind == "range":
                numbers |= ends(name.removesuffix("_range"), value)
            elif INPUTS[name].kind == "axis":
                numbers[name] = value
        if not axes:
            numbers = {name: single(name, value) for name, value in numbers.items()}
        study = Study(self.get("estimand"), sampling, **numbers)
        check_regions(study)
        return study

    def study_of_a_test(self) -> Study:
        point = operating_point(*self.take("se", "sp", "auc", "threshold", "sd_ratio"))
        return self.study(**point)


def answered_by(
    answer: Callable[[Arguments], xr.Dataset],
) -> Callable[[Callable[_Given, xr.Dataset]], Callable[_Given, xr.Dataset]]:
    def decorate(declared: Callable[_Given, xr.Dataset]) -> Callable[_Given, xr.Dataset]:
        signature = inspect.signature(declared)
        optional = {name for name, each in signature.parameters.items() if each.default is None}

        @functools.wraps(declared)
        def function(*values: _Given.args, **named: _Given.kwargs) -> xr.Dataset:
            bound = signature.bind(*values, **named)
            bound.apply_defaults()
            given = Arguments(
                (name, value)
                for name, value in bound.arguments.items()
                if value is not None or name not in optional
            )
            given.options = given.pop("options")
            check_options(given.options)
            result = answer(given)
            warn_of(result)
            return result

        return function

    return decorate
