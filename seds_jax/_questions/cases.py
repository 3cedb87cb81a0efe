"""The cases that one threshold must serve: the values of some inputs along the user's axes.

The axes are folded away before the engine sees the grid. An input that differs between the cases
then stands once for each, under `case_name`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._power.columns import Columns

WORST = "worst_"  # before the name of an input, for its value in the case that binds
# A hidden variable: a size that a search has verified, for every case. The true power starts there.
N_FOUND = "n_found"
_MARK = " in case "


def case_name(name: str, case: int) -> str:
    """Name the hidden input that holds an input's value in one case."""
    return f"{name}{_MARK}{case}"


class Cases(NamedTuple):
    """Counts the cases. They are numbered as an array with a row for each of the `worst`.

    An objective is averaged along each row, and the worst row counts.
    """

    worst: int = 1
    mean: int = 1

    @property
    def size(self) -> int:
        return self.worst * self.mean

    def unfolded(self, inputs: Columns) -> dict[str, np.ndarray]:
        """Return each input with a row for each design, and a column for each case."""
        found = {}
        for name, values in inputs.items():
            if case_name(name, 0) in inputs:
                found[name] = np.column_stack(
                    [inputs[case_name(name, k)] for k in range(self.size)]
                )
            elif _MARK not in name:
                found[name] = np.broadcast_to(values[:, None], (values.size, self.size))
        return found

    def means(self, values: np.ndarray) -> np.ndarray:
        """Average values whose last axis is the cases, which leaves one for each of the `worst`."""
        return values.reshape(*values.shape[:-1], self.worst, self.mean).mean(axis=-1)


def in_worst_case(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Return the designs of the cases that bind, from columns that have those cases' inputs too."""
    designs = {name: values for name, values in columns.items() if _MARK not in name}
    for name in columns:
        if name.startswith(WORST):
            designs[name.removeprefix(WORST)] = designs.pop(name)
    return designs
