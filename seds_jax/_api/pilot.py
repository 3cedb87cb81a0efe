"""`pilot`: from a file of scores and outcomes to a cutoff and a study size."""

import copy
import os
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from .._cube.flags import SPARSE_CELL
from .._cube.labelled import dataset, variable
from .._engine.problem import Kernel
from .._engine.run import RunOptions, check_options, float_type
from .._errors import InputError, warn
from .._kernels.design import VALUES, DesignKernel, design_variables
from .._kernels.objectives import OBJECTIVES
from .._pilot.sample import Sample, area, delong_std_error
from .._power.after_pilot import sizes_after_pilot
from .._power.designs import Designs
from .._tables.patients import read_patients
from .._waiting import waiting
from ..core.numerics import normal_quantile
from ..core.precision import wilson_bound
from .choices import one_of, pick_variables
from .design import closed_form
from .domains import single
from .recommend import Choice, Recommender, best_of, first
from .rules import DEFAULT_LIMITS, add_analysis, check_ranges, limits
from .shortfall import designs_of, shortfall_in_words
from .study import Estimands, Range, Study

_Z95 = normal_quantile(0.975)
_TIES_LISTED = 10


def _along_cutoff(sample: Sample, found: Recommender) -> dict[str, np.ndarray]:
    (se, sp), shares = found.rates, sample.weights.sum(axis=1) / sample.weights.sum()
    columns = dict(
        zip(("se", "sp", "fitted_se", "fitted_sp"), (se, sp, *found.fitted_rates), strict=True)
    )
    for name, size in zip(("se", "sp"), sample.effective, strict=True):
        for end, z in (("low", -_Z95), ("high", _Z95)):
            bound = wilson_bound(size * columns[name], size * (1 - columns[name]), z)
            columns[f"{name}_{end}"] = np.clip(bound, 0, 1)
    # Under censoring: the largest complete sample with no more information in either class.
    events, others = shares * (sample.effective / shares).min()
    counts = {
        "tp": events * se,
        "fn": events * (1 - se),
        "fp": others * (1 - sp),
        "tn": others * sp,
    }
    columns.update({name: c if sample.censored else c.round() for name, c in counts.items()})
    columns["is_youden_best"] = best_of(se + sp).astype(np.uint8)
    return columns


def _whole_curve(sample: Sample, found: Recommender) -> dict[str, float]:
    auc = area(sample.weights)
    if sample.censored:
        low, high = np.quantile(found.areas, [0.025, 0.975])
    else:
        low, high = np.clip(auc + _Z95 * delong_std_error(sample.weights) * np.array([-1, 1]), 0, 1)
    fit = {"fitted_auc": found.fitted_auc, "fitted_sd_ratio": found.fitted_sd_ratio}
    return {"auc": auc, "auc_low": low, "auc_high": high, **fit}


def _by_estimand(
    study: Study, choices: list[Choice], cutoffs: np.ndarray, se: np.ndarray, sp: np.ndarray
) -> dict[str, xr.Variable]:
    def labelled(values: Any, *dims: str) -> xr.Variable:
        values = np.array(values if study.label_dims else values[0])
        return xr.Variable((*study.label_dims, *dims), values, fastpath=True)

    def at(values: np.ndarray, positions: list[int]) -> xr.Variable:
        return labelled(np.append(values, np.nan)[positions])

    picks = [choice.recommended for choice in choices]
    found = {
        "recommended_cutoff": at(cutoffs, picks),
        "recommended_se": at(se, picks),
        "recommended_sp": at(sp, picks),
        "corrected_se": labelled([choice.corrected_se for choice in choices]),
        "corrected_sp": labelled([choice.corrected_sp for choice in choices]),
        "empirical_cutoff": at(cutoffs, [first(choice.empirical_best) for choice in choices]),
        "is_empirical_best": labelled(
            [c.empirical_best.astype(np.uint8) for c in choices], "cutoff"
        ),
    }
    for kind in ("recommended", "corrected"):
        there = copy.deepcopy(study)
        for rate in ("se", "sp"):
            there.add_hidden(rate, found[f"{kind}_{rate}"].dims, found[f"{kind}_{rate}"].values)
        found[f"{kind}_n_final"] = closed_form(there, "n_final", {}).n_final.variable
    return found


@waiting("Finding the size to recommend")
def _with_sizes(
    study: Study, found: dict[str, xr.Variable], classes: tuple[float, float], known: bool
) -> tuple[dict[str, xr.Variable], list[str]]:
    """The sizes to plan with, and notes on the formula's that fall short or cannot be mended."""
    picks = dataset({name: v for name, v in found.items() if "cutoff" not in v.dims}, {}, {})

    def at(kind: str) -> Designs:
        names = {"se": f"{kind}_se", "sp": f"{kind}_sp", "n": f"{kind}_n_final"}
        return designs_of(study, picks, lambda c: [{new: c[old] for new, old in names.items()}])

    corrected, floor = at("corrected"), float(study.inputs["min_events"].values)
    each = [
        sizes_after_pilot(corrected.study(row), classes, floor, known)
        for row in range(len(study.estimands))
    ]
    like = found["corrected_n_final"]
    sizes = {
        name: variable(name, like.dims, np.reshape([one[name] for one in each], like.shape))
        for name in each[0]
    }
    notes = []
    short = (shortfall_in_words(at(kind), single=True) for kind in ("corrected", "recommended"))
    if text := next(filter(None, short), None):
        notes.append(f"the formula's {text}: plan with the recommended size (recommended_n)")
    unsure = np.isnan(sizes["recommended_n"].values) & np.isfinite(found["recommended_se"].values)
    if names := [e.name for e, lacks in zip(study.estimands, unsure.flat, strict=True) if lacks]:
        notes.append(
            f"no size is recommended for {', '.join(names)}: this pilot leaves so much doubt that "
            "no study within reach of enumeration has the target power on average"
        )
    return {**sizes, **found}, notes


def _notes(auc: float, direction: str, ties: dict[str, np.ndarray], unmet: list[str]) -> list[str]:
    notes = []
    if auc < 0.5:
        other = "lower" if direction == "higher" else "higher"
        notes.append(
            f"the AUC is {auc:.3f}, under 0.5: if {other} scores mean the event, "
            f'use direction="{other}" (--direction {other})'
        )
    for what, tied in ties.items():
        if tied.size > 1:
            shown = ", ".join(f"{cutoff:.15g}" for cutoff in tied[:_TIES_LISTED])
            notes.append(
                f"{tied.size} cutoffs tie for {what} ({shown}); the most sensitive is given"
            )
    if unmet:
        notes.append(
            f"no cutoff is recommended for {', '.join(unmet)}: none is better than chance, "
            "within the limits, and leaves patients in all four cells"
        )
    return notes


def pilot(
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    score: str,
    outcome: str,
    event: Any = None,
    time: str | None = None,
    horizon: float | None = None,
    direction: str = "higher",
    prevalence: float | None = None,
    objective: str = "efficiency",
    se_range: Range = DEFAULT_LIMITS,
    sp_range: Range = DEFAULT_LIMITS,
    min_ppv: float | None = None,
    min_npv: float | None = None,
    estimand: Estimands = None,
    power: float = 0.8,
    alpha: float = 0.05,
    sides: int = 2,
    null: float = 0.0,
    min_events: float = 10,
    dropout: float = 0.0,
    censoring: float = 0.0,
    analysis: str = "wald",
    bootstrap: int = 500,
    seed: int = 0,
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The ROC of a pilot study, the design at each observed `cutoff`, and a recommended one.

    `recommended_cutoff` is the best by the `objective` on a fitted unequal-variance binormal
    ROC; `empirical_cutoff` and `youden_cutoff` stand beside it. Choosing flatters a cutoff, and
    `corrected_se` and `corrected_sp` undo that. If they were the truth, the study would need
    `corrected_n_verified` patients (`corrected_n_final` by the formula).

    They are not, so plan with `recommended_n`, whose true power is on target on average over what
    the pilot leaves uncertain. `recommended_n_low` and `recommended_n_high` are a 95% interval for
    the size that the true rates need; it has no upper end if the test may be useless. Dropped
    rows, ties, an AUC under 0.5 and a formula's size that lacks its power each raise a
    `DesignWarning`, and are kept in the attribute `notes`.

    Args:
        data: a CSV, TSV or .xlsx file, or a DataFrame, of at most 5 million rows.
        score, outcome, time: column names, in any letter case.
        event: the outcome's value, or values, for the event; not needed for 0/1, true/false
            and yes/no.
        horizon: with `time`, the time by which an event counts. Patients censored before it
            are allowed for by inverse probability weights.
        direction: "higher" makes score >= cutoff positive; "lower", score <= cutoff.
        prevalence: that of the planned study, in place of the sample's.
        censoring: that of the planned study, as in `design`; it is not taken from the pilot.
        bootstrap, seed: the resamples for the correction, and for the AUC under censoring.
            The other arguments are those of `optimize`, as single values.
    """
    check_options(options)
    one_of("objective", objective, [name for name in OBJECTIVES if name != "cost"])
    sign = 1 if one_of("direction", direction, ("higher", "lower")) == "higher" else -1
    if (time is None) != (horizon is None):
        raise InputError("time and horizon go together: give both or neither")
    numbers = {
        **limits(se_range, sp_range, min_ppv, min_npv),
        **{"power": power, "alpha": alpha, "sides": sides, "null": null},
        **{"min_events": min_events, "dropout": dropout, "censoring": censoring},
    }
    study = Study(estimand, **{name: single(name, value) for name, value in numbers.items()})
    check_ranges(study)
    add_analysis(study, analysis, changes_result=False)
    names = pick_variables(variables or VALUES, design_variables(["prevalence"]), ("se", "sp"))
    resamples, seed = int(single("bootstrap", bootstrap)), int(single("seed", seed))
    horizon = None if horizon is None else single("horizon", horizon)
    planned = None if prevalence is None else single("prevalence", prevalence)

    patients = read_patients(data, score, outcome, event, time)
    sample = Sample(sign * patients.score, patients.event, patients.time, horizon)
    planned = planned or sample.weights[0].sum() / sample.weights.sum()
    study.add_hidden("prevalence", (), np.asarray(planned))
    found, cutoffs = Recommender(sample, resamples, seed), sign * sample.scores + 0.0
    choices = [found.choose(objective, each, study, planned) for each in study.estimands]
    columns, curve = _along_cutoff(sample, found), _whole_curve(sample, found)
    youden = cutoffs[columns["is_youden_best"] == 1]
    scalars = {**curve, "prevalence": planned, "youden_cutoff": youden[0]}
    classes = columns["tp"][0] + columns["fn"][0], columns["fp"][0] + columns["tn"][0]
    by_estimand, on_sizes = _with_sizes(
        study, _by_estimand(study, choices, cutoffs, *found.rates), classes, prevalence is not None
    )
    summaries = {
        **{name: variable(name, (), value) for name, value in scalars.items()},
        **{
            name: variable(name, v.dims, v.values[..., ::sign] if "cutoff" in v.dims else v.values)
            for name, v in by_estimand.items()
        },
        **{name: variable(name, ["cutoff"], values[::sign]) for name, values in columns.items()},
    }

    named = list(zip((each.name for each in study.estimands), choices, strict=True))
    ties = {f"the best observed {name} {objective}": cutoffs[c.empirical_best] for name, c in named}
    unmet = [name for name, choice in named if choice.recommended < 0]
    notes = patients.notes + _notes(
        curve["auc"], direction, {"Youden's index": youden, **ties}, unmet
    )
    smallest = np.min([columns[cell] for cell in ("tp", "fn", "fp", "tn")], axis=0)
    if thin := [
        n for n, c in named if c.recommended >= 0 and smallest[c.recommended] < SPARSE_CELL
    ]:
        notes.append(
            f"the cutoff recommended for {', '.join(thin)} leaves under {SPARSE_CELL} of the "
            "pilot's patients in a cell: set se_range and sp_range to what is acceptable"
        )
    notes += on_sizes
    for note in notes:
        warn(note)

    study.coords["cutoff"] = variable("cutoff", ["cutoff"], cutoffs[::sign])
    for rate in ("se", "sp"):
        study.add_hidden(rate, ("cutoff",), summaries[rate].values)
    facts = {
        "score": str(score),
        "positive": f"score {'>=' if sign > 0 else '<='} cutoff",
        "patients": patients.score.size,
        "observed_events": sample.observed[0],
        "censored_before_horizon": patients.score.size - sum(sample.observed),
        "prevalence_from": "sample" if prevalence is None else "given",
        "dropped_rows": ", ".join(patients.dropped),
        "notes": "\n".join(notes),
    }
    settings = {"objective": objective, "horizon": horizon, "bootstrap": resamples, "seed": seed}
    kernel = Kernel(DesignKernel(names, float_type(options)), names)
    return study.run("pilot", kernel, options, dataset(summaries, {}, facts), **settings)
