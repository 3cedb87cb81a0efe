"""Lets a label, such as the estimand, differ from cell to cell of a table."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import jax.numpy as jnp
import numpy as np

from .problem import Answers, Inputs, Kernel


@dataclasses.dataclass(frozen=True)
class _LabelByCell:
    """A kernel's function that reads a label's position among `choices` from an input."""

    kernel: Kernel
    label: str
    choices: tuple[Hashable, ...]

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        if self.label == self.kernel.folded_label:
            return dict(self.kernel.function(inputs, **labels, **{self.label: self.choices}))
        own = {name: values for name, values in inputs.items() if name != self.label}
        if self.kernel.in_python:
            return self._in_groups(own, inputs[self.label], labels)
        return self._by_selecting(own, inputs[self.label], labels)

    def _by_selecting(self, inputs: Inputs, positions: Any, labels: dict[str, Any]) -> Answers:
        """Compute a JAX kernel for every choice, and keep each cell's own answer."""
        each = [self.kernel.function(inputs, **labels, **{self.label: c}) for c in self.choices]
        chosen = [positions == position for position in range(len(each))]
        return {
            name: jnp.select(chosen, [one[name] for one in each]) for name in self.kernel.variables
        }

    def _in_groups(self, inputs: Inputs, positions: Any, labels: dict[str, Any]) -> Answers:
        """Call a kernel in Python once for each choice, on the cells that have that choice."""
        answers = {name: np.empty(positions.size) for name in self.kernel.variables}
        for position in np.unique(positions):
            rows = positions == position
            group = {name: v[rows] if np.ndim(v) else v for name, v in inputs.items()}
            found = self.kernel.function(
                group, **labels, **{self.label: self.choices[int(position)]}
            )
            for name, values in answers.items():
                values[rows] = found[name]
        return answers


def label_by_cell(kernel: Kernel, label: str, choices: tuple[Hashable, ...]) -> Kernel:
    """Return a kernel that takes `label` as an input, which holds positions among `choices`."""
    return dataclasses.replace(kernel, function=_LabelByCell(kernel, label, choices))
