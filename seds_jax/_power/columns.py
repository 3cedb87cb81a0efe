"""Many designs at once, as named arrays with a row for each design."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

# Flat arrays of one length, by the names of the inputs.
Columns = Mapping[str, np.ndarray]

# The name of a column whose numbers are equal where rows have the same true power. Such rows differ
# only in their estimand, and share their work.
SAME_AS = "same design"


def as_columns(designs: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Broadcast numbers and flat arrays to arrays of one length."""
    arrays = np.broadcast_arrays(*(np.atleast_1d(v).astype(float) for v in designs.values()))
    return dict(zip(designs, arrays, strict=True))


def rows_of(columns: Columns, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Return the same columns, with only these rows."""
    return {name: values[rows] for name, values in columns.items()}


def without(designs: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Return the inputs, less those with these names."""
    return {name: values for name, values in designs.items() if name not in names}


def cells_of(designs: Mapping[str, Any]) -> np.ndarray:
    """Return the chances of tp, fp, fn and tn as four rows.

    Where the designs have `fnr` and `fpr`, those are used, since 1 - Se loses its digits near 1.
    """
    se, sp, prevalence = designs["se"], designs["sp"], designs["prevalence"]
    fnr, fpr = designs.get("fnr", 1 - se), designs.get("fpr", 1 - sp)
    healthy = 1 - prevalence
    return np.array([se * prevalence, fpr * healthy, fnr * prevalence, sp * healthy])
