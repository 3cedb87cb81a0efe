"""An imperfect reference standard: a study sees apparent rates, and is sized on those."""

import math
from typing import Any

import numpy as np

from .._cube.labelled import spread, variable
from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs
from .._errors import InputError
from .._studies.common import point_of, threshold_of
from .._studies.goals.classes import class_input, class_numbers
from .._studies.worth import TRUE_RATES
from .._vocabulary.inputs import REFERENCE
from .._vocabulary.variables import APPARENT
from .grid import LabelledGrid

PILOT_IS_APPARENT = (
    "a pilot's rates are apparent ones already, so it takes no reference_se or reference_sp"
)
_CURVE = ("auc", "threshold", "sd_ratio")
_MOST_COMBINATIONS = 10**7  # combinations of the rates; a judgement, since they are held in memory


def _apparent_kernel(inputs: Inputs) -> Answers:
    """Compute the rates that are seen, if the reference and the test err independently.

    With further classes, the reference misses each alike, and gives a false case a class in
    proportion to their prevalences.
    """
    point = point_of(inputs)
    se, sp = (inputs.get(name, 1.0) for name in REFERENCE)
    names = [("apparent_prevalence", "apparent_se")]
    classes = [(inputs["prevalence"], point.se, point.fnr)]
    for number in class_numbers(inputs):
        names.append((class_input(number, "prevalence"), class_input(number, "se")))
        share, rate = (inputs[name] for name in names[-1])
        classes.append((share, rate, 1 - rate))
    ill = sum(share for share, _, _ in classes)
    missed = sum(share * fnr for share, _, fnr in classes)
    # Those whom the reference calls non-cases: truly with the event, and without.
    others = ill * (1 - se), (1 - ill) * sp
    answers = {
        "se": point.se,
        "sp": point.sp,
        "threshold": threshold_of(inputs) if "auc" in inputs else 0,
        "apparent_sp": (missed * (1 - se) + others[1] * point.sp) / sum(others),
    }
    for (share, rate, _), (share_name, rate_name) in zip(classes, names, strict=True):
        cases = share * se, (1 - ill) * (1 - sp) * (share / ill)
        answers[share_name] = sum(cases)
        answers[rate_name] = (cases[0] * rate + cases[1] * point.fpr) / sum(cases)
    return answers


def see_through_reference(grid: LabelledGrid[Any]) -> None:
    """Give the kernels the apparent rates. The true ones stay as coordinates, beside those."""
    names = [n for n in ("se", "sp", *_CURVE, "prevalence", *REFERENCE) if n in grid.inputs]
    used = {dim for name in names for dim in grid.inputs[name].dims}
    sizes: Any = {d: size for d, size in grid.unlabelled.result_sizes.items() if d in used}
    if math.prod(sizes.values()) > _MOST_COMBINATIONS:
        raise InputError(
            f"with a reference standard, the rates have a limit of {_MOST_COMBINATIONS:,} "
            "combinations"
        )
    columns = {name: spread(grid.coords[name], sizes).ravel() for name in names}
    if np.any(sum(columns.get(name, 1) for name in REFERENCE) <= 1):
        raise InputError("reference_se and reference_sp are no better than chance: check them")
    true = [name for name in ("se", "sp", "threshold") if "auc" in names and name not in names]
    of_classes = [
        class_input(k, f) for k in class_numbers(grid.inputs) for f in ("prevalence", "se")
    ]
    columns |= {name: grid.inputs[name].values for name in of_classes}
    found = for_each_design(_apparent_kernel, (*true, *APPARENT, *of_classes), columns, 4096)
    for name in (*_CURVE, *REFERENCE):
        grid.inputs.pop(name, None)
    for name, flat in found.items():
        values = flat.reshape(tuple(sizes.values()))
        if name not in of_classes:
            grid.coords[name] = variable(name, tuple(sizes), values)
        if name not in true:
            grid.add_hidden(name.removeprefix("apparent_"), tuple(sizes), values)
    if "risk_threshold" in grid.inputs:
        for hidden, name in zip(TRUE_RATES, ("se", "sp", "prevalence"), strict=True):
            grid.add_hidden(hidden, grid.coords[name].dims, grid.coords[name].values)
