"""The kinds of study that the package has, each with its words."""

from collections.abc import Mapping
from typing import Any

from .association.study import Association
from .association.words import AssociationWords
from .goals.screening import Screening, kind_of_goals
from .goals.screening_words import ScreeningWords
from .goals.study import Goals
from .goals.words import GoalsWords
from .known_terms import terms_chosen_by
from .paired.study import Paired
from .paired.words import PairedWords
from .precision.study import Precision
from .precision.words import PrecisionWords
from .study import Study
from .survival.study import Survival
from .survival.words import SurvivalWords
from .words import Words

_WORDS: dict[type[Study], type[Words]] = {
    Association: AssociationWords,
    Paired: PairedWords,
    Goals: GoalsWords,
    Precision: PrecisionWords,
    Survival: SurvivalWords,
}
KINDS: dict[str, type[Study]] = {kind.terms.name: kind for kind in _WORDS}
_WORDS[Screening] = ScreeningWords  # which has the terms of goals


def kind_of(inputs: Mapping[str, Any]) -> type[Study]:
    """Return the kind of study that a call's arguments, or the inputs in a result's row, choose."""
    kind = KINDS[terms_chosen_by(inputs).name]
    return kind_of_goals(inputs) if kind is Goals else kind


def words_for(inputs: Mapping[str, Any]) -> Words:
    """Return the study that these inputs choose, with its words."""
    kind = kind_of(inputs)
    return _WORDS[kind](kind.chosen(inputs))
