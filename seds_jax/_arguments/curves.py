"""The ROC curve that the arguments of `optimize` describe."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError
from .._questions.curves import OWN_INPUT, WHICH_CURVE, Binormal, Curve, OwnCurve, TabledCurve
from .._studies.study import Study
from .._vocabulary.domains import FINITE
from .._vocabulary.inputs import INPUTS, Input
from .call import Arguments
from .combinations import ends
from .cutoffs import Cutoffs
from .grid import LabelledGrid
from .own_functions import check_curve, own_curve

_USUAL_THRESHOLDS = (-10, 10)  # which span a curve whose scores are on about the normal scale


@dataclass(frozen=True)
class GivenCurve:
    """A curve to search, with its own inputs and the digest by which a cube knows it."""

    curve: Curve
    numbers: Mapping[str, Any] = field(default_factory=dict)  # its inputs, which lead the others
    digest: str = ""

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The parameters of a user's function; none for any other curve."""
        return self.numbers if isinstance(self.curve, OwnCurve) else {}

    def grid(
        self,
        given: Arguments,
        study: Study,
        numbers: Mapping[str, Any],
        sought: Collection[str],
        more_parameters: Mapping[str, Any],
    ) -> LabelledGrid[Any]:
        """Span the grid of the curve's inputs, these `numbers` and an objective's parameters."""
        refuse_taken(more_parameters, self.numbers, "objective_inputs")
        numbers = {**self.numbers, **numbers, **more_parameters}
        own = [*self.parameters, *more_parameters]
        records = {name: Input("", name, FINITE) for name in (*own, WHICH_CURVE)}
        if isinstance(self.curve, OwnCurve):
            records["threshold"] = Input("", "Threshold")
            if "threshold_range" not in given:
                numbers |= ends("threshold", _USUAL_THRESHOLDS)
        grid = given.grid(study, numbers, sought, records)
        grid.coords.pop(WHICH_CURVE, None)
        if self.digest:
            grid.digests["roc digest"] = self.digest
        for name in own:
            grid.inputs[OWN_INPUT + name] = grid.inputs.pop(name)
        if isinstance(self.curve, OwnCurve):
            check_curve(self.curve, grid, has_range="threshold_range" in given)
        return grid


def refuse_taken(names: Collection[str], taken: Collection[str], argument: str) -> None:
    """Raise if a user's parameter, from this `argument`, has one of the names that are `taken`."""
    for name in names:
        if name in taken:
            raise InputError(
                f"{name} is the name of an input or a variable: rename it in {argument}"
            )


def parameters_in(given: Arguments, argument: str) -> Mapping[str, Any]:
    """Return the parameters of a user's function, from "roc_inputs" or "objective_inputs"."""
    own = given.get(argument, {})
    if not isinstance(own, Mapping) or not all(
        isinstance(n, str) and n.isidentifier() for n in own
    ):
        raise InputError(f"{argument} maps the names of a function's parameters to their values")
    may_be_reused = {"auc", "sd_ratio"} if argument == "roc_inputs" else set()
    refuse_taken(own, INPUTS.keys() - may_be_reused, argument)
    return own


def _table(table: Cutoffs) -> GivenCurve:
    """Pack a table's curves. If there are several, a hidden input says which is a design's own."""
    rates = [each.reshape(-1, table.cutoff.size) for each in (table.se, table.sp)]
    content = np.vstack([table.cutoff, *rates])[:, np.argsort(table.cutoff)].tobytes()
    count = len(rates[0])
    numbers = {}
    if table.groups:
        which = np.arange(count).reshape(table.se.shape[:-1])
        numbers[WHICH_CURVE] = xr.DataArray(which, table.groups, list(table.groups))
    digest = hashlib.sha256(content).hexdigest()[:32]
    return GivenCurve(TabledCurve(content, count), numbers, digest)


def _function(given: Arguments) -> GivenCurve:
    """Trace the function that is given as `roc`, whose parameters are the `roc_inputs`."""
    given.check_roc_is_alone()
    own = parameters_in(given, "roc_inputs")
    curve = own_curve(given["roc"], tuple(own))
    return GivenCurve(curve, own, curve.function.digest)


def curve_given(given: Arguments) -> GivenCurve:
    """Return the curve that the arguments describe: a function, a table or a binormal one."""
    if callable(given.get("roc")):
        return _function(given)
    if "roc_inputs" in given:
        raise InputError("roc_inputs are the parameters of a function that is given as roc")
    if "roc" in given:
        return _table(given.cutoffs)
    auc, se, sp, ratio = given.values_of("auc", "se", "sp", "sd_ratio")
    if auc is not None and se is None and sp is None:
        return GivenCurve(Binormal(), {"auc": auc, "sd_ratio": ratio})
    if auc is None and se is not None and sp is not None:
        return GivenCurve(Binormal(), {"anchor_se": se, "anchor_sp": sp, "sd_ratio": ratio})
    raise InputError("give auc, or an observed se and sp to anchor the ROC, but not both; or roc")
