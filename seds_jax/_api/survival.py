"""`survival`: how many patients and events, and when does it read out?"""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._arguments.answer import size_question
from .._arguments.call import Arguments, answered_by
from .._arguments.combinations import refuse_chance, refuse_sd_ratio
from .._arguments.domains import single
from .._arguments.grid import Axis, LabelledGrid
from .._arguments.studies import add_labels
from .._cube.labelled import variable
from .._engine.run import RunOptions
from .._errors import InputError
from .._power.columns import without
from .._studies.schedule import check_schedule
from .._studies.survival.study import Survival
from .._vocabulary.inputs import BY_HAZARD_RATIO

_REPLACED_BY_HAZARD_RATIO = ("se", "sp", "auc", "threshold", "roc", "prevalence")


def _check_hazard_ratio(given: Mapping[str, Any]) -> None:
    """Refuse a hazard ratio that lacks what goes with it, or that is given beside the rates."""
    if missing := [name for name in BY_HAZARD_RATIO if name not in given]:
        raise InputError(
            f"hazard_ratio, positive_share and negative_risk go together: give {missing[0]} too"
        )
    if others := [name for name in _REPLACED_BY_HAZARD_RATIO if name in given]:
        raise InputError(f"hazard_ratio takes the place of the rates, so give no {others[0]}")
    refuse_sd_ratio(given.get("sd_ratio", 1))


def _rates(hazard_ratio: Any, positive_share: Any, negative_risk: Any) -> dict[str, Any]:
    """Return the Se, Sp and prevalence at the horizon that a hazard ratio implies."""
    tp = -positive_share * np.expm1(hazard_ratio * np.log1p(-negative_risk))
    fn = (1 - positive_share) * negative_risk
    tn = (1 - positive_share) * (1 - negative_risk)
    return {"se": tp / (tp + fn), "sp": tn / (tn + positive_share - tp), "prevalence": tp + fn}


def in_terms_of_rates(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return one design's inputs with Se, Sp and the prevalence in place of a hazard ratio."""
    _check_hazard_ratio(inputs)
    rates = _rates(*(single(name, inputs[name]) for name in BY_HAZARD_RATIO))
    return {name: float(rate) for name, rate in rates.items()} | without(inputs, BY_HAZARD_RATIO)


def _grid_by_hazard_ratio(given: Arguments) -> LabelledGrid[Survival]:
    """Span the grid as it was stated, but give its kernels the rates that this implies."""
    _check_hazard_ratio(given)
    grid = given.grid(Survival.chosen(given), given.numbers(without=["sd_ratio"]))
    stated = [xr.Variable(*grid.inputs.pop(name)) for name in BY_HAZARD_RATIO]
    rates = _rates(*stated)
    for name, rate in rates.items():
        grid.add_hidden(name, rate.dims, rate.values)
        grid.coords[name] = variable(name, *grid.inputs[name])
    return grid


def _survival(given: Arguments) -> xr.Dataset:
    check_schedule(given)
    if not given.keys().isdisjoint(BY_HAZARD_RATIO):
        grid = _grid_by_hazard_ratio(given)
    elif "prevalence" in given:
        grid = given.grid(Survival.chosen(given), given.numbers_of_a_test())
    else:
        raise InputError("give the prevalence, or hazard_ratio, positive_share and negative_risk")
    refuse_chance(grid)
    add_labels(grid, given)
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
    prevalence: Axis | None = None,
    hazard_ratio: Axis | None = None,
    positive_share: Axis | None = None,
    negative_risk: Axis | None = None,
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
    source_prevalence: Axis | None = None,
    cost_per_patient: Axis | None = None,
    cost_per_screen: Axis | None = None,
    cost_per_assay: Axis | None = None,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The patients, events and time that a log-rank or Cox analysis needs, with staggered entry.

    Se, Sp and the prevalence hold at the `horizon`, and so fix both hazards. Those are taken as
    proportional beyond it too. Times are in any one unit.

    Plan with `n_verified`: the least size that has `min_events`, and whose power in 40,000
    simulated studies is clearly on target. For over 256 cells, name it in `variables`.
    `n_verified_events` is the number of events to wait for, if they are to time the analysis.
    `n_logrank` is Yung and Liu's asymptotic size, and `n_schoenfeld` the classic one.

    `events`, `duration` (from the first entry to the analysis), the accrual's time or rate, and the
    power, simulated (`achieved_power`) and asymptotic (`formula_power`), are at `n`. Without it
    they are at `n_verified`; or, in a result that lacks that, at `n_logrank` or the events floor.

    Args:
        hazard_ratio, positive_share, negative_risk: the design as protocols state it, in place of
            the rates. The last is the test-negatives' risk by the horizon.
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
