"""`precision`: how narrow will the interval be?"""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr

from .._engine.run import RunOptions
from .._errors import InputError
from .._studies.precision.study import Precision
from .._vocabulary.inputs import MEASURES
from .arguments import Arguments, answered_by
from .choices import listed, one_of
from .grid import Axis
from .question import size_question
from .rules import refuse_sd_ratio


def _precision(given: Arguments) -> xr.Dataset:
    known = [name for name in ("se", "sp", "auc", "threshold") if name in given]
    if alone := len(known) == 1 and known != ["threshold"]:
        refuse_sd_ratio(given["sd_ratio"])
    possible = known if alone else [name for name in MEASURES if name != "auc" or "auc" in known]
    numbers = given.numbers(without=["sd_ratio"]) if alone else given.numbers_of_a_test()
    grid = given.grid(Precision.chosen(given), numbers)
    measure = given.get("measure", possible)
    for name in listed("measure", measure):
        if one_of("measure", name, MEASURES) not in possible:
            needs = (
                "auc" if name == "auc" else "an operating point: se and sp, or auc and threshold"
            )
            raise InputError(f"the measure {name} needs {needs}")
    if alone and known != ["auc"]:  # the other rate has no bearing
        grid.add_hidden("sp" if known == ["se"] else "se", (), np.array(0.5))
    grid.add_label("measure", known[0] if alone and "measure" not in given else measure, str)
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
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The patients for whom each measure's 1 - alpha interval is expected to have this half-width.

    `n_needed` is z^2 v / half_width^2, and `n_wilson` the size by Wilson's interval, for the four
    rates. `ci_low` and `ci_high` are Wald's limits at `n`, or else at `n_needed`. These are
    expected widths: about half of all studies get a wider interval.

    Args:
        se, sp, auc, threshold: an operating point, as in `design`; or one of `se`, `sp` and `auc`,
            for that measure alone.
        measure: "se", "sp", "ppv", "npv", "lr_positive", "lr_negative" or "auc"; by default all
            that the inputs give. A likelihood ratio's half-width and variance are on the log scale.
            The other arguments are those of `design`.

    >>> int(precision(se=0.8, prevalence=0.1, half_width=0.07).n_needed)
    1255
    """
