"""The kinds of study that have a command."""

from collections.abc import Mapping
from typing import Any

from .association.study import Association
from .goals.study import Goals
from .known_terms import terms_of
from .paired.study import Paired
from .precision.study import Precision
from .study import Study
from .survival.study import Survival

KINDS: dict[str, type[Study]] = {
    kind.terms.function: kind for kind in (Association, Paired, Goals, Precision, Survival)
}


def kind_of(inputs: Mapping[str, Any]) -> type[Study]:
    """That of a result's row, or of a command's flags. It is association unless they say."""
    return KINDS.get(terms_of(inputs).function, Association)


def study_of(inputs: Mapping[str, Any]) -> Study:
    return kind_of(inputs).chosen(inputs)
