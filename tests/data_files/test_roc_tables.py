"""One synthetic ROC table, as each program would write it."""

import numpy as np
import pandas as pd
import pytest

import seds_jax as sj
from seds_jax._data_files.roc_table import read_roc_table

INF = np.inf
ROWS = [(2, 1, 0), (3, 0.95, 0.3), (4, 0.85, 0.55), (5, 0.75, 0.74), (6, 0.4, 0.94), (7, 0, 1)]
OPEN_ENDED = [(-INF, 1, 0), *ROWS[1:-1], (INF, 0, 1)]


def text(header, row, rows=ROWS, foot=""):
    return "\n".join([header, *(row(*each) for each in rows), foot])


def spss(value):
    return f"{value:.3f}".lstrip("0")


WRITTEN_BY = {
    "a paper": text(
        "Cut-off,Sensitivity,SE,Specificity,SE", lambda c, a, b: f"{c},{a},0.05,{b},0.04"
    ),
    "a brief paper": text(
        "cutoff,se,sens (%),spec (%)", lambda c, a, b: f"{c},4,{100 * a:g},{100 * b:g}"
    ),
    "scikit-learn": text(",fpr,tpr,thresholds", lambda c, a, b: f"0,{1 - b:g},{a},{c}", ROWS[::-1]),
    "pROC": text(
        '"threshold","specificity","sensitivity"',
        lambda c, a, b: f"{str(c).title()},{100 * b:g},{100 * a:g}",
        OPEN_ENDED,
    ),
    "pROC, by a workbook": text(
        "threshold,specificity,sensitivity",
        lambda c, a, b: f"{'#NUM!' if np.isinf(c) else c},{b},{a}",
        OPEN_ENDED,
    ),
    "yardstick": text(
        ".threshold,specificity,sensitivity", lambda c, a, b: f"{c},{b},{a}", OPEN_ENDED
    ),
    "cutpointr": text(
        "x.sorted,tp,fp,tpr,tnr,fpr,fnr", lambda c, a, b: f"{c},9,9,{a},{b},{1 - b:g},{1 - a:g}"
    ),
    "SPSS": text(
        "Coordinates of the Curve;;\nTest Result Variable(s): marker;;\n"
        "Positive if Greater Than or Equal Toa;Sensitivity;1 - Specificity",
        lambda c, a, b: f"{c:.2f};{spss(a)};{spss(1 - b)}".replace(".", ","),
        foot="a. The smallest cutoff is one under the least value.;;",
    ),
    "SAS": text("_PROB_,_POS_,_NEG_,_SENSIT_,_1MSPEC_", lambda c, a, b: f"{c},9,9,{a},{1 - b:g}"),
    "Stata": text(
        "Cutpoint\tSensitivity\tSpecificity\tClassified\tLR+",
        lambda c, a, b: f"( {f'>= {c}' if a else '>  6'} )\t{a:.2%}\t{b:.2%}\t50.00%\t1.0",
    ),
    "MedCalc": text(
        "Criterion,Sensitivity,95% CI,Specificity,95% CI",
        lambda c, a, b: (
            f"{f'>{c - 1}' if b else '≥2'}{' *' * (c == 5)},{100 * a:g},1 - 9,{100 * b:g},1 - 9"
        ),
    ),
}


@pytest.mark.parametrize("program", WRITTEN_BY)
def test_each_programs_table_is_the_same_curve(tmp_path, program):
    (path := tmp_path / "roc.csv").write_text(WRITTEN_BY[program], "utf-8")
    found = read_roc_table(path)
    rows = sorted(zip(found.cutoff, found.se, found.sp, strict=True))
    assert rows == (OPEN_ENDED if program.startswith(("pROC", "yard")) else ROWS)


def test_a_strict_cutoff_becomes_the_next_score_whatever_rows_are_left_out():
    criteria = ["<0.5", "≤0.75", "<2.25", "≤9"]
    table = pd.DataFrame({"criterion": criteria, "se": [0, 0.6, 0.9, 1], "sp": [1, 0.9, 0.6, 0]})
    assert read_roc_table(table).cutoff.tolist() == [0.49, 0.75, 2.24, 9]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"SE": [0.03, 0.06, 0.05], "Specificity": [0.3, 0.6, 0.9]}, "standard error"),
        ({"SE": [3, 6, 5], "Specificity": [30, 60, 90]}, "standard error"),
        ({"se": [95, 80, 50], "sp": [0.3, 0.6, 0.9]}, "both in per cent"),
        ({"se": [0.95, 8, 0.5], "sp": [0.3, 0.6, 0.9]}, "row 1.*se is 8"),
        ({"se": [0.95, 0.8, 0.5], "fpr": [0.3, 0.6, 0.9]}, "rise or fall together"),
        ({"se": [0.95, None, 0.5], "sp": [0.3, 0.6, 0.9]}, "se is missing"),
    ],
)
def test_what_is_in_doubt_is_refused(columns, message):
    with pytest.raises(sj.InputError, match=message):
        sj.sweep(roc=pd.DataFrame({"cutoff": [1, 2, 3], **columns}), prevalence=0.2)


@pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
def test_the_reference_files(shared):
    for path in (shared / "inputs").glob("roc_*"):
        best = sj.optimize(
            roc=path, prevalence=0.2, estimand="RD", variables=["cutoff", "se", "sp"]
        )
        assert [best.cutoff, best.se, best.sp] == [5, 0.75, 0.74], path
