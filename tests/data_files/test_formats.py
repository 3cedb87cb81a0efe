"""The files of statistical packages, Arrow's tables, and workbooks that are odd or damaged."""

import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
from pandas.io.sas import sas_constants
from support import ROOT

import seds_jax as sj
from seds_jax._data_files.layout import Layout
from seds_jax._data_files.patients import read_patients

FILES = ROOT / "tests" / "data" / "pilots"
BASE = pd.read_csv(FILES / "base.csv").rename(columns={"record_id": "id"})
WRITERS = {
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "old dta": lambda frame, path: frame.to_stata(path, version=114),
    "xpt": pyreadstat.write_xport,
    "parquet": pd.DataFrame.to_parquet,
}


def read(data, **layout):
    return read_patients(data, Layout(**{"score": "marker", "outcome": "outcome", **layout}))


def is_base(patients, rows=slice(None)):
    np.testing.assert_allclose(patients.score, BASE.marker[rows], rtol=1e-14)
    return patients.event.tolist() == (BASE.outcome[rows] == 1).tolist()


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_told_by_its_content_and_a_cut_file_is_an_error(kind, tmp_path):
    path = tmp_path / "data"
    WRITERS[kind](BASE.assign(marker=BASE.marker.mask(BASE.index == 0)), path)
    patients = read(path)
    assert is_base(patients, slice(1, None)) and patients.dropped == ["1"]
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(sj.InputError, match="cannot read"):
        read(path)


def test_polars_and_arrow_tables_with_their_ordered_grades():
    assert is_base(read(polars.from_pandas(BASE))) and is_base(read(pyarrow.table(BASE)))
    grades = polars.Series(["high", "low", None, "mid"], dtype=polars.Enum(["low", "mid", "high"]))
    patients = read(polars.DataFrame({"marker": grades, "outcome": [True, False, True, False]}))
    assert patients.score.tolist() == [2, 0, 1] and patients.levels == ["low", "mid", "high"]


def test_value_labels_and_declared_missing_values(tmp_path):
    data = BASE.assign(
        marker=BASE.marker.mask(BASE.index < 2, 999),
        outcome=2 - BASE.outcome,
        fate=BASE.outcome * 4 + 1,
        lost=1 - BASE.outcome,
        test=2 - (BASE.marker > 9),
    )
    labels = {
        "outcome": {1: "Yes", 2: "No"},
        "fate": {1: "Alive", 5: "Dead"},
        "lost": {0: "Dead", 1: "Censored"},
        "test": {1: "Positive", 2: "Negative"},
    }
    path = tmp_path / "labelled.sav"
    pyreadstat.write_sav(data, path, variable_value_labels=labels, missing_ranges={"marker": [999]})
    for layout in (
        {},
        {"event": 1},
        {"event": "yes"},
        {"outcome": "fate", "event": "dead"},
        {"outcome": "fate", "event": 5},
    ):
        assert is_base(read(path, **layout), slice(2, None))
    assert read(path, score="test").score.tolist() == (BASE.marker > 9).tolist()
    for outcome, message in (("fate", "'alive', 'dead': say which"), ("lost", "mark the censored")):
        with pytest.raises(sj.InputError, match=message):
            read(path, outcome=outcome)


def workbook(path, change=lambda sheet: None, parts=None):
    """BASE as a workbook, after a change to its sheet and changes to the bytes of its parts."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in [list(BASE), *BASE.values.tolist()]:
        book.active.append(row)
    change(book.active)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, (parts or {}).get(name, bytes)(old.read(name)))
    return path


def test_merged_cells_stray_cells_and_formulas_in_other_columns(tmp_path):
    def change(sheet):
        for _ in range(2000):
            sheet.append([None, 50.0])
        sheet.merge_cells("A81:A2081")
        sheet.merge_cells("C81:C2081")
        sheet["XFD1"], sheet["XFC9"], sheet["D5"] = "stray", 1, "=1+1"

    path = workbook(tmp_path / "a.xlsx", change)
    tracemalloc.start()
    patients = read(path, id="id", keep="first")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert is_base(patients) and peak < 20e6


def test_an_odd_style_is_passed_over_but_dates_stay_dates(tmp_path):
    def change(sheet):
        sheet["D2"].number_format = "yyyy-mm-dd"

    odd = {"xl/styles.xml": lambda part: part.replace(b"<fill>", b"<fill/><fill>", 1)}
    path = workbook(tmp_path / "a.xlsx", change, odd)
    with pytest.raises(TypeError):
        openpyxl.load_workbook(path)
    assert is_base(read(path))
    with pytest.raises(sj.InputError, match=r"column 'days' holds dates"):
        read(path, time="days")


@pytest.mark.parametrize("part", ["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"])
def test_a_truncated_part_is_an_error_and_never_a_shorter_table(part, tmp_path):
    path = workbook(tmp_path / "a.xlsx", parts={part: lambda content: content[:-200]})
    with pytest.raises(sj.InputError, match="damaged"):
        read(path)


def test_a_guessed_encoding_is_noted_and_can_be_overridden(tmp_path):
    (path := tmp_path / "a.csv").write_text("marker,outcome\n1,да\n2,нет\n", "cp1251")
    patients = read(path, event="да", encoding="cp1251")
    assert patients.event.tolist() == [True, False] and not patients.notes
    path.write_text("site,marker,outcome\nKöln,1,0\n", "cp1252")
    assert "Windows-1252 was assumed" in read(path).notes[0]
    with pytest.raises(sj.InputError, match="not text in utf-8"):
        read(path, encoding="utf-8")


def test_a_sas_data_set_is_told_by_its_first_bytes(tmp_path):
    (tmp_path / "data").write_bytes(sas_constants.magic + bytes(2000))
    with pytest.raises(sj.InputError, match="cannot read the SAS file"):
        read(tmp_path / "data")
