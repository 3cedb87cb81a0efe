"""Rules about which inputs go together, shared by the public functions."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from .._cube.labelled import variable
from .._errors import InputError
from .._studies.patients import has_clusters
from .._studies.schedule import is_followed_in_time
from .._vocabulary.inputs import CLUSTERS, INFLATING, REFERENCE
from ..core.estimands import RD
from .choices import estimand_named, listed
from .domains import checked
from .grid import Axis, LabelledGrid, refuse_repeats


def refuse_sd_ratio(sd_ratio: Axis) -> None:
    """Raise unless `sd_ratio` is at its default, in a call that has no binormal curve."""
    if np.ndim(sd_ratio) or sd_ratio != 1:
        raise InputError("sd_ratio shapes the binormal ROC, and this call has no AUC to shape")


def operating_point(
    se: Axis | None, sp: Axis | None, auc: Axis | None, threshold: Axis | None, sd_ratio: Axis
) -> dict[str, Any]:
    """Return the inputs that fix an operating point, and refuse too many or too few."""
    named = {"auc": auc, "threshold": threshold, "se": se, "sp": sp}
    point = {name: value for name, value in named.items() if value is not None}
    if len(point) != 2 or ("threshold" in point and auc is None):
        raise InputError(
            "give se and sp, or auc with one of threshold, se and sp; "
            f"got {' and '.join(point) or 'none of them'}"
        )
    if auc is not None:
        return {"auc": auc, "sd_ratio": sd_ratio, **point}
    refuse_sd_ratio(sd_ratio)
    return point


def null_of_ratio(ratio: Any, estimand: Any, *, has_null: bool) -> Any:
    """Return the `null` that a `null_ratio` stands for. A sequence stays an axis of ratios."""
    if has_null:
        raise InputError("give null or null_ratio, but not both")
    named = estimand.values.ravel() if isinstance(estimand, xr.DataArray) else estimand
    if named is None or RD in map(estimand_named, listed("estimand", named)):
        raise InputError(
            "null_ratio is for logRR, logOR and logHR, and RD is no ratio: choose the estimand"
        )
    values = checked("null_ratio", getattr(ratio, "values", ratio))
    if isinstance(ratio, xr.DataArray):
        return ratio.copy(data=np.log(values))
    if values.ndim > 1:
        raise InputError(f"null_ratio has {values.ndim} dimensions: name them with a DataArray")
    if not values.ndim:
        return np.log(values)
    refuse_repeats("null_ratio", values)
    axis = variable("null_ratio", ("null_ratio",), values)
    return xr.DataArray(np.log(values), {"null_ratio": axis}, "null_ratio")


def is_priced(given: Collection[str]) -> bool:
    """Say whether the arguments with these names give a study a cost."""
    return "cost_per_patient" in given or "cost_per_assay" in given


def check_costs(given: Collection[str]) -> None:
    """Refuse inputs of the cost that lack others, or that do not go with the rest."""
    if "cost_per_screen" in given and not is_priced(given):
        raise InputError("a cost needs cost_per_patient, or cost_per_assay")
    if "cost_per_screen" in given and "source_prevalence" not in given:
        raise InputError(
            "cost_per_screen needs source_prevalence, the prevalence before enrichment"
        )
    if "source_prevalence" in given and not set(REFERENCE).isdisjoint(given):
        raise InputError("enrichment is not derived with an imperfect reference: drop one of them")


def refuse_chance(grid: LabelledGrid, se: str = "se", sp: str = "sp") -> None:
    """Raise for a single (Se, Sp) at or below chance. In a grid such cells get a status."""
    if se in grid.inputs and sp in grid.inputs:
        sensitivity, specificity = grid.inputs[se].values, grid.inputs[sp].values
        if sensitivity.ndim == specificity.ndim == 0 and sensitivity + specificity <= 1 + 1e-15:
            raise InputError(
                f"se {sensitivity:g} and sp {specificity:g} are no better than chance "
                "(Se + Sp <= 1): check them, and which result counts as positive"
            )


def refuse_unenumerated(grid: LabelledGrid[Any], what: str) -> None:
    """Raise if some design has no sum over 2x2 tables. `what` names the thing that needs one."""
    if "censoring" in grid.inputs:
        raise InputError(
            f"{what} needs full follow-up: under censoring, check a size with simulate"
        )
    if uncovered := grid.inputs.keys() & {*INFLATING, *CLUSTERS}:
        raise InputError(f"{what} enumerates tables, which does not cover {min(uncovered)}")
    limit = grid.traits.most_summed
    largest = grid.inputs["n"].values.max() if "n" in grid.inputs else 0
    if largest > limit:
        raise InputError(
            f"n is {largest:,.0f}, past the limit of {limit:,} for exact enumeration: "
            "use design or simulate"
        )


def refuse_unverifiable(grid: LabelledGrid[Any]) -> None:
    """Raise if there are clusters together with something that their model lacks."""
    inputs = {name: each.values for name, each in grid.inputs.items()}
    sampling = grid.study.sampling
    if not has_clusters(inputs).any():
        return
    others = {
        "censoring": is_followed_in_time(inputs),
        "covariates": not inputs.keys().isdisjoint(INFLATING),
        f"{sampling.in_words} sampling": not sampling.takes_clusters,
        "the measure auc": "auc" in grid.choices("measure"),
    }
    for name, is_given in others.items():
        if is_given:
            raise InputError(
                f"no method verifies a size for clusters together with {name}: drop one of them. "
                f"The formula's size, {grid.study.terms.formula_size}, can be asked for alone in "
                "variables, and may fall short"
            )


def ends(rate: str, pair: Any) -> dict[str, Any]:
    """Return a `<rate>_range` as the two inputs `<rate>_from` and `<rate>_to`."""
    if isinstance(pair, str | set | dict) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError(f"{rate}_range is a pair (low, high), not {pair!r:.60}")
    return {f"{rate}_from": pair[0], f"{rate}_to": pair[1]}


def check_regions(grid: LabelledGrid) -> None:
    """Refuse pilot counts that lack a class, and ranges that are reversed or under chance."""
    cells = grid.unlabelled
    for first, second, who in (("tp", "fn", "with"), ("fp", "tn", "without")):
        if first in grid.inputs and (cells.broadcast(first) + cells.broadcast(second) < 1).any():
            raise InputError(f"{first} + {second} is under 1: the pilot has nobody {who} the event")
    for name in ("se", "sp", "prevalence", "threshold", "auc"):
        if f"{name}_from" not in grid.inputs:
            continue
        pair = grid.first_not_below(f"{name}_from", f"{name}_to", strictly=False)
        if pair:
            raise InputError(
                f"{name}_range runs from {pair[0]:g} down to {pair[1]:g}: swap its ends"
            )
    if {"se_to", "sp_to"} <= grid.inputs.keys():
        se, sp = (grid.inputs[name].values.max() for name in ("se_to", "sp_to"))
        if se + sp <= 1:
            raise InputError(
                f"se_range ends at {se:g} and sp_range at {sp:g}, "
                "so no test within them is better than chance"
            )
