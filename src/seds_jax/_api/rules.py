"""Rules about which inputs go together, shared by the labelled functions."""

from typing import Any

import numpy as np

from .._errors import InputError
from .study import Axis, Study

DEFAULT_LIMITS = (0.001, 0.999)


def operating_point(
    se: Axis | None, sp: Axis | None, auc: Axis | None, threshold: Axis | None, sd_ratio: Axis
) -> dict[str, Any]:
    """The inputs that fix an operating point, if they are neither too many nor too few."""
    named = {"auc": auc, "threshold": threshold, "se": se, "sp": sp}
    given = {name: value for name, value in named.items() if value is not None}
    if len(given) != 2 or ("threshold" in given and auc is None):
        raise InputError(
            "give se and sp, or auc with one of threshold, se and sp; "
            f"got {' and '.join(given) or 'none of them'}"
        )
    if auc is not None:
        return {"auc": auc, "sd_ratio": sd_ratio, **given}
    if np.ndim(sd_ratio) or sd_ratio != 1:
        raise InputError("sd_ratio shapes the binormal ROC, so it needs auc; se and sp need neither")
    return given


def refuse_chance(study: Study, se: str = "se", sp: str = "sp") -> None:
    """Raise for a single (Se, Sp) at or below chance. In a grid such cells get a status."""
    if se in study.inputs and sp in study.inputs:
        sensitivity, specificity = study.inputs[se].values, study.inputs[sp].values
        if sensitivity.ndim == specificity.ndim == 0 and sensitivity + specificity <= 1 + 1e-15:
            raise InputError(
                f"se {sensitivity:g} and sp {specificity:g} are no better than chance "
                "(Se + Sp <= 1): check them, and which result counts as positive"
            )


def ends(rate: str, given: Any) -> dict[str, Any]:
    """A `<rate>_range` as the two inputs `<rate>_from` and `<rate>_to`."""
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
        raise InputError(f"{rate}_range is a pair (low, high), not {given!r:.60}")
    if given[0] is None or given[1] is None:
        raise InputError(f"{rate}_range needs both ends")
    return {f"{rate}_from": given[0], f"{rate}_to": given[1]}


def check_ranges(study: Study) -> None:
    for rate in ("se", "sp", "prevalence"):
        if f"{rate}_from" in study.inputs and (
            pair := study.first_not_below(f"{rate}_from", f"{rate}_to", strictly=False)
        ):
            raise InputError(f"{rate}_range runs from {pair[0]:g} down to {pair[1]:g}: swap its ends")
    if {"se_to", "sp_to"} <= study.inputs.keys():
        se, sp = (study.inputs[name].values.max() for name in ("se_to", "sp_to"))
        if se + sp <= 1:
            raise InputError(
                f"se_range ends at {se:g} and sp_range at {sp:g}, "
                "so no test within them is better than chance"
            )
