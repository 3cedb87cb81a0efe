"""Tables for people: workbooks, and Se and Sp beside a threshold."""

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape
from scipy.special import ndtr, ndtri

SWEEP = "sweep --auc 0.8 --threshold 0,1 --prevalence 0.1 --estimand HR"


def test_a_workbook_has_the_rows_the_inputs_and_the_cautions(seds, tmp_path):
    seds(SWEEP, "--out", tmp_path / "a.zarr")
    assert seds(SWEEP, "--out", tmp_path / "a.xlsx")[0] == 0
    assert seds("export", tmp_path / "a.zarr", "--out", tmp_path / "b.xlsx")[0] == 0
    seds("export", tmp_path / "a.zarr", "--out", tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table.se) == pytest.approx(ndtr(2**0.5 * ndtri(0.8) - table.threshold))
    for name in "ab":
        rows, inputs, cautions = pd.read_excel(tmp_path / f"{name}.xlsx", None).values()
        assert " ".join(rows) == "threshold se sp efficiency n_final n_refined status"
        pd.testing.assert_frame_equal(rows, table[list(rows)], check_dtype=False)
        assert inputs.set_index("input").value["prevalence"] == 0.1
        assert cautions.caution[0].startswith("Not verified")
    assert "threshold se sp efficiency" in " ".join(seds(SWEEP)[1].split())


def test_users_text_stays_text(seds, tmp_path):
    texts = ["=1+1", "#N/A", "007", "a\x07b", "_x0041_", "@SUM(A1)"]
    pd.DataFrame({"=name": texts, "se": 0.8, "sp": [0.7] * 5 + [0.1]}).to_csv(
        tmp_path / "s.csv", index=False
    )
    flags = "design --prevalence 0.1 --estimand RD --variables n_final --scenarios"
    assert seds(flags, tmp_path / "s.csv", "--out", tmp_path / "a.xlsx")[0] == 0
    columns = {c[0].value: c for c in openpyxl.load_workbook(tmp_path / "a.xlsx").active.columns}
    assert [unescape(cell.value) for cell in columns["=name"][1:]] == texts
    assert {cell.data_type for cell in columns["=name"]} == {"s"}
    assert columns["n_final"][-1].value is None


def test_more_rows_than_a_sheet_holds_are_refused_at_once(seds, tmp_path):
    flags = "sweep --se 0.5:0.9:1000 --sp 0.6:0.9:1000 --prevalence 0.1 --variables n_final --out"
    code, _, errors = seds(flags, tmp_path / "a.xlsx")
    assert code == 2 and "Excel's limit" in errors and not list(tmp_path.iterdir())


def test_a_figure_says_which_panels_it_leaves_out(seds, tmp_path):
    flags = "sweep --auc 0.6:0.9:8 --threshold 0:2:9 --estimand HR --prevalence 0.1:0.5:5"
    seds(flags, "--variables efficiency,n_final --out", cube := tmp_path / "a.zarr")
    said = " ".join(seds("plot", cube, "--out", tmp_path / "a.png")[1].split())
    assert "Only 3 of the 5 values of prevalence are drawn (0.1, 0.3, 0.5)" in said
    assert (
        "Only" not in seds("plot", cube, "--select prevalence=0.2,0.4 --out", tmp_path / "b.png")[1]
    )
