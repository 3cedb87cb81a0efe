"""`survival`: how many patients and events, and when does it read out?"""

from collections.abc import Sequence
from typing import Any, Unpack

import xarray as xr

from .._engine.run import RunOptions
from .._errors import InputError
from .._studies.survival.study import Survival
from .._vocabulary.inputs import TIMED_ANALYSES
from .arguments import Arguments, answered_by
from .choices import one_of
from .grid import Axis
from .question import size_question
from .rules import refuse_chance


def _survival(given: Arguments) -> xr.Dataset:
    if ("accrual_time" in given) == ("accrual_rate" in given):
        raise InputError("give accrual_time or accrual_rate, but not both: the other is a result")
    grid = given.grid(Survival.chosen(given), given.numbers_of_a_test())
    refuse_chance(grid)
    grid.add_label("analysis", given["analysis"], lambda n: one_of("analysis", n, TIMED_ANALYSES))
    return size_question("survival", grid).answer(given.get("variables"), given.options)


@answered_by(_survival)
def survival(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    roc: Any = None,
    prevalence: Axis,
    horizon: Axis | None = None,
    accrual_time: Axis | None = None,
    accrual_rate: Axis | None = None,
    follow_up: Axis | None = None,
    max_follow_up: Axis | None = None,
    loss: Axis = 0.0,
    loss_per: Axis | None = None,
    weibull_shape: Axis = 1.0,
    analysis: str | Sequence[str] = "cox_lr",
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    dropout: Axis = 0.0,
    n: Axis | None = None,
    seed: Axis = 0,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The patients, events and time that a log-rank or Cox analysis needs, with staggered entry.

    Se, Sp and the prevalence hold at the `horizon`, and so fix both hazards. Those are taken as
    proportional beyond it too. Times are in any one unit.

    Plan with `n_verified`: the least size that has `min_events`, and whose power in 40,000
    simulated studies is clearly on target. For over 16 cells, name it in `variables`.
    `n_logrank` is Yung and Liu's asymptotic size, and `n_schoenfeld` the classic one.

    `events`, `duration` (from the first entry to the analysis), the accrual's time or rate, and the
    power, simulated (`achieved_power`) and asymptotic (`formula_power`), are at `n`. Without it
    they are at `n_verified`; or, in a result that lacks that, at `n_logrank` or the events floor.

    Args:
        accrual_time, accrual_rate: one of them. Entry is uniform, and the rate counts all who are
            enrolled, the `dropout` among them.
        follow_up: from the last entry to the analysis; the horizon by default.
        max_follow_up: a cap on each patient's time.
        loss, loss_per: the chance of being lost in so much time, by default the horizon.
        analysis: one or several of "cox_lr" (Cox's likelihood-ratio test), "logrank", "cox" (Wald's
            test) and "firth" (penalised). With few test-positives the other three reject too often.
            The other arguments are those of `design`.

    >>> plan = dict(horizon=24, accrual_time=24, follow_up=12, n=100, variables="events")
    >>> round(float(survival(se=22 / 37, sp=45 / 63, prevalence=0.37, **plan).events), 1)
    36.4
    """
