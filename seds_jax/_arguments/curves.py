"""The ROC curve that the arguments of `optimize` describe."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import InputError
from .._questions.curves import OWN_INPUT, Binormal, Curve, OwnCurve, TabledCurve
from .._studies.study import Study
from .._vocabulary.domains import FINITE
from .._vocabulary.inputs import INPUTS, Input
from .call import Arguments
from .combinations import ends
from .grid import LabelledGrid
from .own_functions import check_curve, own_curve

_USUAL_THRESHOLDS = (-10, 10)  # which span a curve whose scores are on about the normal scale


@dataclass(frozen=True)
class GivenCurve:
    """A curve to search, with its own inputs and the digest by which a cube knows it."""

    curve: Curve
    numbers: Mapping[str, Any] = field(default_factory=dict)  # its inputs, which lead the others
    digest: str = ""

    def check_names(self, variables: Collection[str]) -> None:
        """Refuse a parameter of a user's curve that has the name of one of these variables."""
        if isinstance(self.curve, OwnCurve):
            _refuse_taken(self.numbers, (*variables, "status"))

    def grid(
        self, given: Arguments, study: Study, numbers: Mapping[str, Any], sought: Collection[str]
    ) -> LabelledGrid[Any]:
        """Span the grid of the curve's inputs and these `numbers`, and check a user's function."""
        numbers = {**self.numbers, **numbers}
        records = {}
        if isinstance(self.curve, OwnCurve):
            records = {name: Input("", name, FINITE) for name in self.numbers}
            records["threshold"] = Input("", "Threshold")
            if "threshold_range" not in given:
                numbers |= ends("threshold", _USUAL_THRESHOLDS)
        grid = given.grid(study, numbers, sought, records)
        if self.digest:
            grid.digests["roc digest"] = self.digest
        if isinstance(self.curve, OwnCurve):
            for name in self.numbers:
                grid.inputs[OWN_INPUT + name] = grid.inputs.pop(name)
            check_curve(self.curve, grid, has_range="threshold_range" in given)
        return grid


def _refuse_taken(names: Collection[str], taken: Collection[str]) -> None:
    """Raise if a parameter of a user's curve has one of the names that are `taken`."""
    for name in names:
        if name in taken:
            raise InputError(
                f"{name} is the name of an input or a variable: rename it in roc_inputs"
            )


def _function(given: Arguments) -> GivenCurve:
    """Trace the function that is given as `roc`, whose parameters are the `roc_inputs`."""
    given.check_roc_is_alone()
    own = given.get("roc_inputs", {})
    if not isinstance(own, Mapping) or not all(
        isinstance(n, str) and n.isidentifier() for n in own
    ):
        raise InputError("roc_inputs maps the names of the curve's parameters to their values")
    _refuse_taken(own, INPUTS.keys() - {"auc", "sd_ratio"})
    curve = own_curve(given["roc"], tuple(own))
    return GivenCurve(curve, own, curve.function.digest)


def curve_given(given: Arguments) -> GivenCurve:
    """Return the curve that the arguments describe: a function, a table or a binormal one."""
    if callable(given.get("roc")):
        return _function(given)
    if "roc_inputs" in given:
        raise InputError("roc_inputs are the parameters of a function that is given as roc")
    if "roc" in given:
        table = given.cutoffs
        content = np.stack([table.cutoff, table.se, table.sp])[
            :, np.argsort(table.cutoff)
        ].tobytes()
        return GivenCurve(TabledCurve(content), digest=hashlib.sha256(content).hexdigest()[:32])
    auc, se, sp, ratio = given.values_of("auc", "se", "sp", "sd_ratio")
    if auc is not None and se is None and sp is None:
        return GivenCurve(Binormal(), {"auc": auc, "sd_ratio": ratio})
    if auc is None and se is not None and sp is not None:
        return GivenCurve(Binormal(), {"anchor_se": se, "anchor_sp": sp, "sd_ratio": ratio})
    raise InputError("give auc, or an observed se and sp to anchor the ROC, but not both; or roc")
