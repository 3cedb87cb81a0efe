"""`assurance`: the chance of success, given how little a pilot pins down."""

from collections.abc import Sequence
from typing import Any, Unpack

import xarray as xr

from .._arguments.call import Arguments, answered_by
from .._arguments.combinations import refuse_unverifiable
from .._arguments.grid import Axis, Estimands
from .._arguments.pilot_counts import counts_at
from .._arguments.studies import StudyOptions, add_labels, study_asked
from .._cube.export import read_from
from .._cube.labelled import variable
from .._errors import InputError
from .._files import refuse_an_input
from .._questions.assurance import assurance_kernel
from .._recorded import file_notes_of
from .._vocabulary.inputs import COUNTS


def _counts(given: Arguments) -> dict[str, Any]:
    """Return the pilot's counts, as they were given or as a pilot's result has them."""
    if given.keys().isdisjoint(("pilot", "cutoff")):
        return {name: given.get(name) for name in COUNTS}
    if given.keys() & set(COUNTS):
        raise InputError("give the counts, or a pilot and a cutoff, but not both")
    refuse_an_input(given.options.get("store"), *read_from(given.get("pilot")))
    return counts_at(given.get("pilot"), given.get("cutoff"))


def _assurance(given: Arguments) -> xr.Dataset:
    counts = _counts(given)
    study, given = study_asked(given, "assurance", own=["target"])
    grid = given.grid(study, counts | given.numbers())
    if "pilot" in given:
        grid.file_notes += file_notes_of(given["pilot"])
    add_labels(grid, given)
    refuse_unverifiable(grid)
    if "target" not in grid.inputs:
        grid.inputs["target"] = power = grid.inputs["power"]
        grid.coords["target"] = variable("target", *power)
    return grid.run("assurance", assurance_kernel(study), given.options)


@answered_by(_assurance)
def assurance(
    *,
    tp: Axis | None = None,
    fn: Axis | None = None,
    fp: Axis | None = None,
    tn: Axis | None = None,
    pilot: xr.Dataset | None = None,
    cutoff: float | str | None = None,
    prevalence: Axis | None = None,
    n: Axis | None = None,
    target: Axis | None = None,
    prior: Axis = 1.0,
    se_goal: Axis | None = None,
    sp_goal: Axis | None = None,
    ppv_goal: Axis | None = None,
    npv_goal: Axis | None = None,
    estimand: Estimands = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    censoring: Axis = 0.0,
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    analysis: str | Sequence[str] | None = None,
    dropout: Axis | None = None,
    **options: Unpack[StudyOptions],
) -> xr.Dataset:
    """Power averaged over Beta posteriors of Se, Sp and prevalence.

    It is the true power of the `analysis` up to 20,000 fully followed patients (500 for a user's
    contrast), and beyond that the formula's. With censoring or clusters it is simulated, to about
    0.002. `assurance_method` and `n_assurance_method` say which.

    `assurance` is at `n`, or else at `n_final`, the size that takes the pilot's rates as known;
    if those rates give no size, the status says why, and `n_assurance` still stands.
    Only a rejection with the effect above the null counts, so no study passes `max_assurance`,
    the posterior chance of such an effect. `n_assurance` reaches the `target`; where no study
    of up to 1e9 does, it is NaN and the status is `infeasible`.

    It takes the inputs of `goals`, `survival`, `compare` or `precision` in place of an estimand.
    The chance of that study's success is then simulated, and its formula's size stands for
    `n_final`. An old test's rates are taken as known.

    Args:
        tp, fn, fp, tn: the pilot's counts; or give the result of `pilot` and a `cutoff`.
        prevalence: a known prevalence, in place of its posterior, as case-control pilots need.
        prior: both parameters of each Beta prior: 1 is uniform, and 0.5 is Jeffreys's.
            The other arguments are those of `design`.

    >>> found = assurance(tp=58, fn=13, fp=292, tn=618, n=80, estimand="logHR")
    >>> round(float(found.assurance), 3)
    0.577
    """
