"""`precision`: how narrow will the interval be?"""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr

from .._arguments.answer import size_question
from .._arguments.call import Arguments, answered_by
from .._arguments.choices import listed
from .._arguments.combinations import refuse_sd_ratio
from .._arguments.grid import Axis
from .._engine.run import RunOptions
from .._errors import InputError
from .._studies.precision.study import Precision
from .._vocabulary.inputs import MEASURES


def _precision(given: Arguments) -> xr.Dataset:
    stated = [name for name in ("se", "sp", "auc", "threshold") if name in given]
    has_one_rate = stated in (["se"], ["sp"])
    possible = stated  # the measures that these inputs give
    if has_one_rate:
        refuse_sd_ratio(given["sd_ratio"])
        numbers = given.numbers(without=["sd_ratio"])
    elif stated == ["auc"]:
        numbers = given.numbers()
    else:
        numbers = given.numbers_of_a_test()
        possible = [name for name in MEASURES if name != "auc" or "auc" in stated]
    grid = given.grid(Precision.chosen(given), numbers)
    measure = given.get("measure", possible[0] if len(possible) == 1 else possible)
    for name in listed("measure", measure):
        if name not in possible:
            point = "an operating point: se and sp, or auc and threshold"
            raise InputError(f"the measure {name} needs {'auc' if name == 'auc' else point}")
    if has_one_rate:  # the other rate has no bearing, so any value will do
        grid.add_hidden("sp" if "se" in stated else "se", (), np.array(0.5))
    grid.add_label("measure", measure, str)
    return size_question("precision", grid).answer(given.get("variables"), given.options)


@answered_by(_precision)
def precision(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    prevalence: Axis,
    half_width: Axis = 0.1,
    measure: str | Sequence[str] | None = None,
    n: Axis | None = None,
    alpha: Axis = 0.05,
    dropout: Axis = 0.0,
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    target: Axis = 0.8,
    interval: str = "wilson",
    source_prevalence: Axis | None = None,
    cost_per_patient: Axis | None = None,
    cost_per_screen: Axis | None = None,
    cost_per_assay: Axis | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The patients needed for each measure's 1 - alpha interval to have this half-width.

    Plan with `n_verified`, the least size from which the interval is that narrow with the chance
    `target`. The chance is summed for a rate, and simulated for the others.

    The usual formula's `n_needed` is z^2 v / half_width^2, and `n_wilson` the same by Wilson's
    interval. Those are for the expected width, which half of all studies or more exceed. The
    chance (`exact_power` or `empirical_power`) and Wald's limits, `ci_low` and `ci_high`, are at
    `n`, or else at `n_needed`.

    Args:
        se, sp, auc, threshold: an operating point, as in `design`; or one of `se`, `sp` and `auc`,
            for that measure alone. The AUC's verified size depends on `sd_ratio`.
        interval: a rate's is "wilson" or "exact" (Clopper and Pearson's). A likelihood ratio has
            Wald's, and the AUC DeLong's.
        measure: "se", "sp", "ppv", "npv", "lr_positive", "lr_negative" or "auc"; by default all
            that the inputs give. A likelihood ratio's half-width and variance are on the log scale.
            The other arguments are those of `design`.

    >>> found = precision(se=0.82, prevalence=0.072, half_width=0.1)
    >>> int(found.n_verified), int(found.n_needed)
    (910, 788)
    """
