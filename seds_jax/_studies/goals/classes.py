"""The further classes of cases in a screening study, such as adenomas beside cancers.

A result records them as one text, such as "adenoma: 0.04, 0.42, 0.35", which is also an input.
"""

import re
from collections.abc import Container, Sequence
from typing import NamedTuple

MOST_CLASSES = 8
_NUMBER = r"\s*(-?\d*\.?\d+(?:e[-+]?\d+)?)\s*"
_ONE_CLASS = re.compile(rf"([^:;]+):{_NUMBER},{_NUMBER},{_NUMBER}")


class CaseClass(NamedTuple):
    """One further class, with its share of all patients, the test's Se in it, and the goal."""

    name: str
    prevalence: float
    se: float
    se_goal: float

    @property
    def key(self) -> str:
        return key_of(self.name)


def key_of(name: str) -> str:
    """Return the word with which a class's variables begin, such as "stage_i" for "Stage I"."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def as_text(classes: Sequence[CaseClass]) -> str:
    return "; ".join(f"{name}: {', '.join(map(repr, numbers))}" for name, *numbers in classes)


def from_text(text: str) -> tuple[CaseClass, ...]:
    """Return the classes that `as_text` wrote; none if the text is not of that form."""
    classes = []
    for part in text.split(";"):
        found = _ONE_CLASS.fullmatch(part)
        if found is None:
            return ()
        name, *numbers = found.groups()
        classes.append(CaseClass(name.strip(), *map(float, numbers)))
    return tuple(classes)


def class_input(number: int, field: str) -> str:
    """Name the hidden input that holds a class's "prevalence", "se" or "se_goal" as it is seen."""
    return f"class {number} {field}"


def class_numbers(inputs: Container[str]) -> list[int]:
    """Number the classes that are among inputs with these names, from 0."""
    return [number for number in range(MOST_CLASSES) if class_input(number, "se") in inputs]
