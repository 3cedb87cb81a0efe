"""Which study a call is about, and the labels that go with it."""

from collections.abc import Collection, Mapping
from typing import Any

from .._engine.run import RunOptions
from .._errors import InputError
from .._studies.known import KINDS, kind_of
from .._studies.schedule import check_schedule
from .._studies.study import Study, labelled
from .._vocabulary.inputs import INPUTS, SCHEDULE, inputs_of
from .analyses import add_analysis
from .call import Arguments, offers_estimands
from .choices import estimand_named, listed
from .domains import is_default
from .grid import Axis, LabelledGrid


class StudyOptions(RunOptions, total=False):
    """The inputs of `survival`, `compare` and `precision`, which the questions take too."""

    horizon: Axis
    accrual_time: Axis
    accrual_rate: Axis
    follow_up: Axis
    max_follow_up: Axis
    loss: Axis
    loss_per: Axis
    weibull_shape: Axis
    seed: Axis
    se_old: Axis
    sp_old: Axis
    auc_old: Axis
    se_margin: Axis
    sp_margin: Axis
    se_discordance: Axis
    sp_discordance: Axis
    correlation: Axis
    measure: str | Collection[str]
    half_width: Axis
    interval: str


def _refuse_input(name: str, question: str, kind: type[Study]) -> InputError:
    """Make the error for an input that belongs to another kind of study than the one chosen."""
    text = f"{question} takes no {name} for a study by {kind.terms.function}"
    owners = [each.terms for each in KINDS.values() if name in each.terms.question_inputs]
    if name in owners[0].chosen_by:
        return InputError(f"{text}: ask it of each aim by itself")
    if len(owners) == 1:
        choosers = " or ".join(owners[0].chosen_by)
        text += f": it is for {owners[0].function}, which is chosen by {choosers}"
    return InputError(text)


def _refuse_unanswerable(study: Study, given: Mapping[str, Any], question: str) -> None:
    """Raise with the study's own reason, if the question cannot be asked with some label."""
    labels = [name for name in ("analysis", "measure") if name in given]
    each = [
        labelled(study, {name: value}) for name in labels for value in listed(name, given[name])
    ]
    for one in each or [study]:
        if reason := one.why_not(question):
            raise InputError(f"{question} has no answer for this study: {reason}")


def study_asked(
    given: Arguments, question: str, own: Collection[str] = ()
) -> tuple[Study, Arguments]:
    """Return the study that a question's arguments choose, and the arguments that are its own.

    Those of other studies are dropped if they are at their defaults, and else refused. The inputs
    in `own` mean something to the question itself, whatever the study.
    """
    kind = kind_of(given)
    of_any = {name for each in KINDS.values() for name in each.terms.question_inputs}
    values = {}
    for name, value in given.items():
        if name in (*kind.terms.question_inputs, *own) or name not in of_any:
            values[name] = value
        # Those in `StudyOptions` have no default here, and so the caller has stated them.
        elif name in StudyOptions.__annotations__ or not is_default(value, INPUTS[name].default):
            raise _refuse_input(name, question, kind)
    for name, record in inputs_of(kind.terms.function).items():
        has_default = record.kind == "axis" and record.default is not None
        if has_default and name in kind.terms.question_inputs:
            values.setdefault(name, record.default)
    study = kind.chosen(values)
    _refuse_unanswerable(study, values, question)
    if not values.keys().isdisjoint(set(SCHEDULE) - set(own)):
        check_schedule(values)
    if "estimand" in values and not offers_estimands(study):
        named = set(map(estimand_named, listed("estimand", values.pop("estimand"))))
        if named != {study.estimand}:
            raise InputError("a time-to-event analysis is of logHR, and of no other estimand")
    return study, Arguments(values, given.options)


def add_labels(grid: LabelledGrid[Any], given: Arguments, *, several: bool = True) -> None:
    """Give the grid its study's analysis and measure, if it has them. Each may be `several`."""
    if offers_estimands(grid.study):
        add_analysis(grid, given.get("analysis"), several=several)
    elif grid.study.analysis:
        grid.add_label("analysis", given.get("analysis", grid.study.analysis), str)
    if "measure" in given:
        grid.add_label("measure", given["measure"], str)
