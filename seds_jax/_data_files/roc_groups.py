"""Finds the columns, such as `assay`, that divide an ROC table into several curves."""

import re

import numpy as np
import pandas as pd

from .cells import spelling
from .roc_table import RocTable, plain_header
from .table import header_key
from .visits import carried_down, identities

# Headers, as `plain_header` gives them, that usually name a curve; and those that never do.
_NAMES_A_CURVE = re.compile(
    r"(assay|test|marker|biomarker|model|method|reader|site|indication|group|subgroup|source)"
    r"(name|id|resultvariables?)?"
)
_DESCRIBES_A_ROW = re.compile(
    r"|unnamed\d*|x|n|m|se|sd|std.*|[tf][pn][rf]?|pos|neg|fal(pos|neg)|[pn]pv|pv|lr.*|youden.*|j"
    r"|(95)?ci.*|.*(low|lower|high|upper)|accuracy|classified|cost|notes?|comments?|remarks?"
)
_ROUNDING = 1e-9  # by which a rate may turn back unnoticed


def _flaws(roc: RocTable, curve: np.ndarray) -> int:
    """Count the places where a cutoff repeats, or a rate turns back, within the numbered curves."""
    order = np.lexsort([roc.cutoff, curve])
    is_within = np.diff(curve[order]) == 0
    cutoffs = roc.cutoff[order]
    steps = np.stack([np.diff(roc.se[order]), -np.diff(roc.sp[order])])[:, is_within]
    turns = pd.DataFrame({"up": (steps > _ROUNDING).any(0), "down": (steps < -_ROUNDING).any(0)})
    against_the_trend = turns.groupby(curve[order][1:][is_within]).sum().min(axis=1).sum()
    return int((cutoffs[1:] == cutoffs[:-1])[is_within].sum() + against_the_trend)


def _mends(roc: RocTable, curve: np.ndarray, finer: np.ndarray) -> bool:
    """Say whether a finer numbering of the curves removes more flaws than it adds curves.

    Any cut of one curve into pieces could hide a flaw at each seam.
    """
    return _flaws(roc, curve) - _flaws(roc, finer) > finer.max() - curve.max()


def _labels(roc: RocTable, column: int, codes: np.ndarray) -> np.ndarray:
    """Return the label of each code in a column: numbers if they all are, and otherwise text."""
    named = roc.table.value_labels.get(column, {})
    cells = [roc.table.columns[column][row] for row in np.unique(codes, return_index=True)[1]]
    texts = [str(named.get(cell, cell)).strip() for cell in cells]
    numbers = pd.to_numeric(pd.Series(map(spelling, texts)), errors="coerce")
    is_numeric = numbers.notna().all() and numbers.is_unique
    return numbers.to_numpy() if is_numeric else np.array(texts, object)


def groups_of(roc: RocTable) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return, by name, each dividing column's labels and the position of each row's among them.

    A column divides the table if its header says so, or if that removes flaws: repeated cutoffs,
    and rates that turn back. A label may stand on its curve's first row alone, as in SPSS.
    """
    table = roc.table
    candidates = {}
    for column, header in enumerate(map(plain_header, table.headers)):
        if column in roc.columns or _DESCRIBES_A_ROW.fullmatch(header):
            continue
        codes = carried_down(identities(table.columns[column]))
        is_named = bool(_NAMES_A_CURVE.fullmatch(header))
        if codes[0] >= 0 and 1 < codes.max() + 1 <= (codes.size if is_named else codes.size / 2):
            candidates[column] = is_named, codes

    curve = np.zeros(roc.cutoff.size, int)
    chosen = {}
    # Those with fewer values come first, so that one which only combines two others adds nothing.
    for column in sorted(candidates, key=lambda c: (not candidates[c][0], candidates[c][1].max())):
        is_named, codes = candidates[column]
        finer = np.unique(curve * codes.size + codes, return_inverse=True)[1]
        if finer.max() > curve.max() and (is_named or _mends(roc, curve, finer)):
            curve = finer
            chosen[column] = codes
    return {
        re.sub(r"\W+", "_", header_key(table.headers[column])).strip("_"): (
            _labels(roc, column, codes),
            codes,
        )
        for column, codes in sorted(chosen.items())
    }
