"""`exact`: the true power of the planned test, with no Monte Carlo noise."""

import itertools
from collections.abc import Sequence
from typing import Unpack

import xarray as xr

from .._arguments.analyses import add_analysis
from .._arguments.call import Arguments, answered_by
from .._arguments.choices import pick_variables
from .._arguments.combinations import refuse_chance, refuse_unenumerated
from .._arguments.grid import Axis, Estimands, LabelledGrid
from .._engine.problem import Convention, Kernel
from .._engine.run import RunOptions
from .._power.table_sum.judge import TEST
from .._questions.exact import ExactFormula, SharedTables
from .._questions.size import with_true_power
from .._studies.association.study import Association
from .._vocabulary.inputs import DEFAULT_SAMPLING
from .._vocabulary.variables import LEADING
from .design import check_null

_BY_FORMULA = ("n_final", "achieved_power", "formula_power", "status")
_AT_N = (
    *("exact_power", "type1_error", "type1_upper", "type1_inflated"),
    *("achieved_power", "formula_power"),
)
_SEARCHED = (
    *("n_verified_type1_error", "n_verified_type1_upper", "n_verified_fisher"),
    *("n_exact", "n_exact_power", "n_exact_type1_error"),
)
# Above this n two designs' likely tables hardly overlap, and sharing costs more than it saves.
_SHARED_UP_TO = 2000
_FEW = 16  # so few designs are done before the kernel that shares tables has compiled


def _shares_tables(grid: LabelledGrid[Association]) -> bool:
    """Every table of a user's contrast must be visited, so designs with one n share the visits."""
    if "n" not in grid.inputs or not grid.study.is_multinomial:
        return False
    n, tests = grid.inputs["n"].values, itertools.product(grid.estimands, grid.choices("analysis"))
    has_contrast = not all(grid.study.shares_work(e, str(analysis)) for e, analysis in tests)
    return has_contrast and grid.designs > _FEW * n.size and n.max() <= _SHARED_UP_TO


def _kernel(grid: LabelledGrid[Association], names: tuple[str, ...]) -> Kernel:
    study = grid.study
    if _shares_tables(grid):
        return Kernel(
            SharedTables(study),
            names,
            Convention.JAX_ARRAYS,
            tile_points=256,
            chunk_points=4096,
            scalar_inputs=("n", *TEST),
        )
    needs = (*study.power_needs, "n_wald", *_BY_FORMULA)
    formula, verified = Kernel(ExactFormula(study, needs), needs), set(names) - set(_BY_FORMULA)
    return with_true_power(
        study,
        formula,
        needs,
        names,
        verified,
        following=[name for name in names if name == "achieved_power"],
        fixed_labels={},
        simulate=False,
        must_be_verified=True,
        dense_designs=grid.designs * study.verifies_grids(grid.inputs),
    )


def _exact(given: Arguments) -> xr.Dataset:
    grid = given.grid(Association.chosen(given), given.numbers_of_a_test())
    refuse_chance(grid)
    add_analysis(grid, given.get("analysis"), several=True)
    refuse_unenumerated(grid, "exact")
    known = _AT_N if "n" in given else (*LEADING, "n_final", *_AT_N, *_SEARCHED)
    names = pick_variables(given.get("variables"), known, grid.inputs)
    return check_null(grid, grid.run("exact", _kernel(grid, names), given.options))


@answered_by(_exact)
def exact(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    prevalence: Axis,
    n: Axis | None = None,
    estimand: Estimands = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    dropout: Axis = 0.0,
    reference_se: Axis | None = None,
    reference_sp: Axis | None = None,
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    analysis: str | Sequence[str] | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The true power of the planned test, summed over all but 1e-10 of the multinomial tables.

    `exact_power`, `type1_error` (at the same test-positive fraction and prevalence), the part of
    it that favours the test (`type1_upper`) and `formula_power` are at `n`, which
    is at most a million, or else at the formula's `n_final`. Follow-up is complete, and a table
    with an empty row or column never rejects.

    Without `n` there are two sizes whose power, and that of the next 20, reaches the target.
    `n_verified` is the least from the paper's size upwards, and the one to plan with. `n_exact` is
    the least of all, and ignores the events floor. Past the limit the status is `too_large`.
    Past 20,000 an expansion, good to 0.001, stands in where every cell is full: see `verified_by`.
    `type1_inflated` marks, at any of these sizes, an error above 1.2 alpha, or a `type1_upper`
    above 1.2 alpha / sides.

    A case-control study has the nearest whole number of cases to n / (1 + controls_per_case). A
    nested one is enumerated up to 200 expected cases. Both, and Wald's test of your own contrast,
    have a limit of 20,000.

    Args:
        analysis: one or several of "mid_p", "r_star", "wald" (which adds 1/4 to every cell when the
            smallest is at most 1), "score" (Pearson's, uncorrected) and "fisher". Only "r_star" and
            "wald" take a `null` other than 0. The default is that of `design`.
        variables: those to compute; all by default. The other arguments are those of `design`.

    >>> found = exact(se=0.4, sp=0.82, prevalence=0.05, estimand="logHR")
    >>> int(found.n_final), int(found.n_verified)
    (568, 681)
    """
