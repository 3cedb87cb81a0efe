"""The `rule` of `boundary` and `envelope`: which power counts."""

from typing import Any

from .._errors import CautionWarning, warn
from .._questions.finishing import is_finished, simulates
from .._studies.terms import NOT_VERIFIED
from .._vocabulary.inputs import FORMULA_RULES, NOT_PLAIN, RULES
from .answer import MOST_VERIFIED
from .call import Arguments
from .choices import one_of
from .combinations import refuse_unenumerated, refuse_unverifiable
from .grid import LabelledGrid
from .studies import add_labels

_MOST_SIMULATED = 16  # cells that are finished unasked, since each takes about a second


def _default_rule(grid: LabelledGrid[Any]) -> str:
    """Return "exact", unless no true power can finish the answer or there are too many cells."""
    can_simulate = simulates(grid.study)
    most = _MOST_SIMULATED if can_simulate and grid.traits.may_simulate else MOST_VERIFIED
    cells = grid.unlabelled.cells
    if cells > most:
        warn(
            f"{NOT_VERIFIED} {cells:,} cells are over the {most:,} that are finished "
            'unasked, so the smooth answer stands. To finish them all, give rule="exact".',
            CautionWarning,
        )
        return "refined"
    return "exact" if can_simulate or grid.inputs.keys().isdisjoint(NOT_PLAIN) else "refined"


def add_rule(grid: LabelledGrid[Any], given: Arguments) -> str:
    """Give the grid its labels, and return the rule that is named, or else the default."""
    rule = one_of("rule", given["rule"], RULES) if "rule" in given else None
    add_labels(grid, given, several=rule not in FORMULA_RULES)
    if rule == "exact" and not simulates(grid.study):
        refuse_unenumerated(grid, 'the rule "exact"')
    rule = rule or _default_rule(grid)
    if is_finished(grid.study, rule):
        refuse_unverifiable(grid)
    return rule
