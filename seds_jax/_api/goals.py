"""`goals`: is the test good enough?"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Unpack

import xarray as xr

from .._engine.problem import DENSE_POINTS, Convention, Kernel
from .._engine.run import RunOptions
from .._errors import InputError, warn
from .._kernels.goals import VARIABLES, goals_in, goals_kernel
from .arguments import Arguments, answered_by
from .choices import pick_variables
from .grid import Axis, LabelledGrid

_MOST_EXACT = 10_000  # designs, unless the exact variables are asked for by name


def check_goals(given: Arguments) -> None:
    named = set(goals_in(given))
    if not named:
        raise InputError("give at least one of se_goal, sp_goal, ppv_goal and npv_goal")
    if named & {"se", "sp"} and named & {"ppv", "npv"}:
        raise InputError(
            "goals for Se or Sp share patients with those for PPV or NPV, so their powers do not "
            "multiply: size se_goal with sp_goal, and ppv_goal with npv_goal"
        )
    if given["sampling"] == "nested":
        raise InputError('goals take sampling "cohort" or "case_control", not "nested"')
    if "r_squared" in given:
        raise InputError("a goal is tested without covariates, so it takes no r_squared")


def run_goals(
    function: str,
    grid: LabelledGrid,
    given: Arguments,
    formula: Callable[..., Any],
    more: Sequence[str],
    points: int,
    **settings: Any,
) -> xr.Dataset:
    """The `formula` kernel's variables and `more`, led by the exact ones where those apply."""
    from .._power.goals import EXACT, ExactGoals  # SciPy is slow to import

    exact: Sequence[str] = () if "design_effect" in grid.inputs else EXACT
    if exact and "variables" not in given and math.prod(grid.sizes.values()) > _MOST_EXACT:
        exact = ()
        warn(
            f"over {_MOST_EXACT:,} designs get only the formula's size, which often lacks its "
            'power: ask for the exact one with variables=["n_exact"], at a few ms a design'
        )
    known = (*exact[:-1], *more, *VARIABLES[:2], *exact[-1:], *VARIABLES[2:])
    names = pick_variables(given.get("variables"), known, grid.inputs)
    if set(names) & set(EXACT):
        kernel = Kernel(
            ExactGoals(formula, names),
            names,
            Convention.NUMPY_ARRAYS,
            tile_points=64,
            chunk_points=256,
        )
    else:
        kernel = Kernel(
            formula, names, tile_points=points, chunk_points=min(4 * points, DENSE_POINTS)
        )
    return grid.run(function, kernel, given.options, **settings)


def _goals(given: Arguments) -> xr.Dataset:
    check_goals(given)
    grid = given.grid(given.numbers_of_a_test())
    more = ["threshold"] * ("auc" in grid.inputs)
    return run_goals("goals", grid, given, goals_kernel, more, DENSE_POINTS)


@answered_by(_goals)
def goals(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    prevalence: Axis,
    se_goal: Axis | None = None,
    sp_goal: Axis | None = None,
    ppv_goal: Axis | None = None,
    npv_goal: Axis | None = None,
    n: Axis | None = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    dropout: Axis = 0.0,
    sampling: str = "cohort",
    controls_per_case: Axis | None = None,
    design_effect: Axis | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The patients needed to show that Se and Sp, or PPV and NPV, are above their goals.

    Goals are co-primary: all must be met, each at the level alpha / sides. Plan with `n_exact`,
    the least size at which exact binomial tests have the power, as they do at the next 20. It
    allows for a cohort's random number of cases, and stops at 200,000 (`too_large`). `n_goals` is
    the normal formula's size. `exact_power`, `achieved_power`, `cases` and `non_cases` are at `n`,
    or else at `n_goals`.

    `binding_goal` is the goal that needs the most patients. If one is at or above the expected
    rate, it is that one, and the status is `infeasible`.

    Args:
        se_goal, sp_goal, ppv_goal, npv_goal: one goal, the first two, or the last two.
        sampling: "cohort", or "case_control" with `controls_per_case` (1 by default). The run of
            20 then counts cases, and predictive values are tested on the logit scale.
        design_effect: multiplies the variance; no exact result then applies.
        variables: those to compute. By default all, but above 10,000 designs only the formula's.
            The other arguments are those of `design`.

    >>> found = goals(se=0.82, sp=0.68, prevalence=0.072, se_goal=0.7, sp_goal=0.6)
    >>> int(found.n_exact), int(found.n_goals)
    (1510, 1440)
    """
