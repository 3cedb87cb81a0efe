"""`compare`: is the new test better than the old one?"""

from collections.abc import Sequence
from typing import Any, Unpack

import xarray as xr

from .._arguments.answer import size_question
from .._arguments.call import Arguments, answered_by
from .._arguments.combinations import refuse_sd_ratio
from .._arguments.grid import Axis, LabelledGrid
from .._arguments.studies import add_labels
from .._cube.labelled import dataset
from .._cube.rates import with_rates
from .._engine.run import RunOptions
from .._errors import InputError
from .._studies.paired.agreement import refuse_impossible
from .._studies.paired.study import Paired
from .._studies.paired.terms import CLASSES
from .._vocabulary.inputs import DEFAULT_SAMPLING

_CURVE = ("auc", "threshold", "sd_ratio", "roc")


def _numbers(study: Paired, given: Arguments) -> dict[str, Any]:
    """Return the numeric inputs. The new test needs only the measures that are compared."""
    if "auc" in study.claims:
        if "auc" not in given or given.keys() & {"se", "sp", "threshold", "roc"}:
            raise InputError("auc_old is compared with auc, and takes no se, sp, threshold or roc")
        return given.numbers()
    if given.keys() & {*CLASSES, *_CURVE} == {*study.claims, "sd_ratio"}:
        refuse_sd_ratio(given["sd_ratio"])
        return given.numbers(without=_CURVE)
    return given.numbers_of_a_test()


def _refuse_impossible_agreement(grid: LabelledGrid[Paired]) -> None:
    """Raise if a single pair of rates cannot agree as stated. In a grid such cells get a status."""
    scalars = {name: coord for name, coord in grid.coords.items() if not coord.ndim}
    rates = with_rates(dataset({}, scalars, {}))
    inputs = {name: each.values for name, each in grid.inputs.items()}
    for rate in CLASSES:
        if {rate, f"{rate}_old"} <= rates.variables.keys():
            refuse_impossible(rate, float(rates[rate]), inputs)


def _compare(given: Arguments) -> xr.Dataset:
    study = Paired.chosen(given)
    grid = given.grid(study, _numbers(study, given))
    _refuse_impossible_agreement(grid)
    add_labels(grid, given)
    return size_question("compare", grid).answer(given.get("variables"), given.options)


@answered_by(_compare)
def compare(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    roc: Any = None,
    prevalence: Axis,
    se_old: Axis | None = None,
    sp_old: Axis | None = None,
    auc_old: Axis | None = None,
    se_margin: Axis | None = None,
    sp_margin: Axis | None = None,
    se_discordance: Axis | None = None,
    sp_discordance: Axis | None = None,
    correlation: Axis | None = None,
    analysis: str | Sequence[str] | None = None,
    n: Axis | None = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    dropout: Axis = 0.0,
    accrual_rate: Axis | None = None,
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    source_prevalence: Axis | None = None,
    cost_per_patient: Axis | None = None,
    cost_per_screen: Axis | None = None,
    cost_per_assay: Axis | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The patients needed to show that a new test beats an old one, when all have both tests.

    Each claim is tested in the new test's favour at the level alpha / sides, and two are
    co-primary. Plan with `n_verified`, the least size from which the true power stays on target.
    It allows for a cohort's random number of cases, and stops at 200,000 (`too_large`). `n_paired`
    is the normal formula's size. `exact_power`, `formula_power`, `cases` and `non_cases` are at
    `n`, or else at `n_paired`. `binding_goal` is the claim that needs the most patients, or the
    one that makes the status `infeasible`.

    Args:
        se_old, sp_old: the old test's rates; one or both. The new test needs only the same ones.
        se_margin, sp_margin: how far below the old test the new may be, for non-inferiority.
            Without one, or with 0, the claim is superiority.
        se_discordance, sp_discordance, correlation: the shares of cases and of non-cases on which
            the tests disagree, or the correlation of their results. With none they are taken as
            independent. The shares are returned as `discordant_cases` and `discordant_non_cases`.
        auc_old: with `auc` alone, compares the areas by DeLong's test. `correlation` is then that
            of the binormal scores. The size is verified by simulation, up to 20,000 patients.
        analysis: "score" (Tango's, the default) or, for superiority, "exact" (McNemar's); or both.
            For areas, "delong_t" (the default) refers DeLong's statistic to the t distribution, and
            "delong" to the normal one, which rejects too often with few cases.
        sampling: "cohort", or "case_control" with `controls_per_case`.
        variables: those to compute. By default all, but above 10,000 cells (16 for areas) only the
            formula's. The other arguments are those of `design`.

    >>> found = compare(se=0.9, se_old=0.8, se_discordance=0.2, prevalence=0.3)
    >>> int(found.n_verified), int(found.n_paired)
    (485, 516)
    """
