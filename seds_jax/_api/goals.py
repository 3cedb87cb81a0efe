"""`goals`: is the test good enough?"""

from collections.abc import Sequence
from typing import Any, Unpack

import xarray as xr

from .._arguments.answer import size_question
from .._arguments.call import Arguments, answered_by
from .._arguments.case_classes import classes_table, planned_classes
from .._arguments.grid import Axis
from .._engine.run import RunOptions
from .._errors import InputError
from .._files import refuse_an_input
from .._studies.goals.classes import as_text
from .._studies.goals.screening import kind_of_goals
from .._studies.schedule import check_schedule, refuse_unreached_horizon
from .._vocabulary.inputs import DEFAULT_SAMPLING, SCHEDULE


def _goals(given: Arguments) -> xr.Dataset:
    notes = []
    if "case_classes" in given:
        refuse_an_input(given.options.get("store"), given["case_classes"])
        table = classes_table(given["case_classes"])
        notes = table.notes
        given = Arguments({**given, "case_classes": as_text(planned_classes(table))}, given.options)
    study = kind_of_goals(given).chosen(given)
    # An accrual rate by itself only gives the time.
    is_scheduled = not given.keys().isdisjoint(set(SCHEDULE) - {"accrual_rate"})
    if is_scheduled:
        check_schedule(given)
    grid = given.grid(study, given.numbers_of_a_test())
    grid.file_notes += notes
    if is_scheduled:
        if "censoring" in grid.inputs:
            raise InputError("give censoring or an accrual, but not both: an accrual takes loss")
        study.sampling.check_inputs(["censoring"])
        timing = grid.inputs.keys() & {*SCHEDULE, "n", "dropout"}
        refuse_unreached_horizon({name: grid.unlabelled.broadcast(name) for name in timing})
    return size_question("goals", grid).answer(given.get("variables"), given.options)


@answered_by(_goals)
def goals(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    roc: Any = None,
    prevalence: Axis,
    se_goal: Axis | None = None,
    sp_goal: Axis | None = None,
    ppv_goal: Axis | None = None,
    npv_goal: Axis | None = None,
    case_classes: Any = None,
    enrol_until: str | None = None,
    n: Axis | None = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    dropout: Axis = 0.0,
    censoring: Axis | None = None,
    horizon: Axis | None = None,
    accrual_time: Axis | None = None,
    accrual_rate: Axis | None = None,
    follow_up: Axis | None = None,
    max_follow_up: Axis | None = None,
    loss: Axis | None = None,
    loss_per: Axis | None = None,
    weibull_shape: Axis | None = None,
    reference_se: Axis | None = None,
    reference_sp: Axis | None = None,
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    interval: str = "exact",
    risk_threshold: Axis | None = None,
    source_prevalence: Axis | None = None,
    cost_per_patient: Axis | None = None,
    cost_per_screen: Axis | None = None,
    cost_per_assay: Axis | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The patients needed to show that Se and Sp, or PPV and NPV, are above their goals.

    Goals are co-primary: all must be met, each at the level alpha / sides. Plan with
    `n_verified`, the least size from which exact binomial tests have the power at every size. It
    allows for a cohort's random number of cases, and stops at 200,000 (`too_large`). `n_exact` has
    the power only as far as the next 20, and `n_goals` is the normal formula's size. `exact_power`,
    `formula_power`, `cases` and `non_cases` are at `n`, or else at `n_goals`.

    `binding_goal` is the goal that needs the most patients. If one is at or above the expected
    rate, it is that one, and the status is `infeasible`.

    Args:
        se_goal, sp_goal, ppv_goal, npv_goal: one goal; the first two or the last two; or in a plain
            cohort, Sp with PPV or Se with NPV.
        case_classes: a table or a file of up to eight further classes, with the columns name,
            prevalence, se and se_goal; or text such as "adenoma: 0.04, 0.42, 0.35". Sp is then of
            those in no class. `se_power`, `sp_power`, `adenoma_power` and `adenoma_cases` are at
            `n`, or else at the verified size, and the goal that binds has the least power there.
        enrol_until: "cases", to enrol until there are `n_verified_cases`. `n_verified` is then the
            mean size, and `n_verified_high` its 90th percentile. A given `n` is such a mean too.
        accrual_rate: without a horizon, it only gives the `duration`.
        sampling: "cohort", or "nested" or "case_control" with `controls_per_case` (1 by default).
            A sample's predictive values are tested on the logit scale, and simulated if nested.
        censoring: the chance of being censored before the horizon. Or give the `horizon` and the
            schedule of `survival`. The power is then that of `analyse`'s Kaplan-Meier tests.
        design_effect, clusters: as in `design`. With these or with censoring, `n_verified` is
            simulated, and there is no `n_exact`.
        interval: "exact" (Clopper and Pearson's), or "wilson" if a goal is met when Wilson's lower
            limit is above it. That test can exceed its level: see `n_verified_type1_upper`.
        variables: those to compute. By default all, but above 10,000 cells only the formula's.
            The other arguments are those of `design`.

    >>> found = goals(se=0.82, sp=0.68, prevalence=0.072, se_goal=0.7, sp_goal=0.6)
    >>> int(found.n_verified), int(found.n_goals)
    (1510, 1440)
    """
