import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import seds_jax as sj
from seds_jax._data_files import table, text
from seds_jax._data_files.layout import Layout
from seds_jax._data_files.patients import read_patients

CLEAN = "site,score,outcome\nZürich,0.5,yes\nKöln,1.25,no\nMalmö,1234.5,no\n"
SCORES, EVENTS = [0.5, 1.25, 1234.5], [True, False, False]


@pytest.fixture
def read(tmp_path):
    def read(content, event=None):
        path = tmp_path / "pilot.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_patients(path, Layout("score", "outcome", event))

    return read


VARIANTS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    "big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "headers": CLEAN.replace("score,outcome", " SCORE , Outcome\u00a0"),
    "title": '"Pilot, score and outcome\n\nExported 2020,,\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "write.csv": '"","score","outcome"\n"1",0.5,TRUE\n"2",1.25,FALSE\n"3",1234.5,FALSE\n',
    "write.table": '"score" "outcome"\n"1" 0.5 1\n"2" 1.25 0\n"4" 1234.5 0\n',
    "percent": "score,outcome\n50%,Y\n125 %,n\n123450%,N\n",
    "thousands": 'score,outcome\n0.5,1.0\n1.25,0.0\n"1,234.5",0\n',
    "german thousands": "score;outcome\n0,5;1\n1,250;0\n1.234,5;0\n",
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_every_way_of_saving_gives_the_clean_result(read, content):
    patients = read(content)
    assert (patients.score.tolist(), patients.event.tolist(), patients.notes) == (
        SCORES,
        EVENTS,
        [],
    )


@pytest.mark.parametrize(
    ("encoding", "delimiter", "given"),
    [
        ("utf-8", ",", None),
        ("utf-8-sig", ",", None),  # Excel's "CSV UTF-8"
        ("utf-16", "\t", None),  # its "Unicode Text"
        ("cp1252", ",", None),  # its plain "CSV"
        ("utf-8-sig", ",", "utf-8"),
        ("utf-16-be", ",", "utf-16-be"),
        ("mac_roman", ",", "mac_roman"),
    ],
)
def test_accents_in_headers_and_labels_survive(tmp_path, encoding, delimiter, given):
    content = "µg/L,état\r\n0.5,décédé\r\n1.25,guéri\r\n1234.5,guéri\r\n".replace(",", delimiter)
    path = tmp_path / "pilot.csv"
    path.write_bytes(content.encode(encoding))
    patients = read_patients(path, Layout("µg/L", "état", "décédé", encoding=given))
    assert (patients.score.tolist(), patients.event.tolist()) == (SCORES, EVENTS)
    assert bool(patients.notes) == (encoding == "cp1252")


def test_missing_values_drop_their_rows_and_each_line_is_reported(read):
    patients = read(CLEAN + "a,NA,yes\n\nb,#N/A,no\nc,2,n/a\nd,.,no\ne\n")
    assert patients.score.tolist() == SCORES and patients.dropped == ["5", "7", "8", "9", "10"]
    assert "line 5, 7, 8, 9, 10" in patients.notes[0]


def test_a_misspelt_outcome_is_not_silently_a_non_event(read):
    patients = read("score,outcome\n1,Poor\n2, poor\n3,Good\n4,Por\n", event="POOR")
    assert (
        patients.event.tolist() == [True, True, False, False]
        and "'good', 'por'" in patients.notes[0]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN + "a,<0.01,no\n",
            "line 5, column 'score': '<0.01' is not a number.*detection limit",
        ),
        (CLEAN + "a,1_0,no\n", "not a number"),
        (CLEAN + "a,inf,no\n", "not a number"),
        (CLEAN + "a,1e999,no\n", "infinite"),
        (CLEAN + "a,1,5,no\n", "line 5 has more fields"),
        ("score,outcome\n1,5,1\n1,7,0\n2,5,0\n", "line 2 has more fields"),
        (CLEAN + 'a,"1,5",no\n', "different decimal marks"),
        (CLEAN + 'a,"1,no\nb,2,no\n', "line 5: a quote"),
        ('score,outcome\n"1,234",1\n12,0\n', "thousands separator"),
        ("score;outcome\n1.234;1\n12;0\n", "thousands separator"),
        ("score,outcome\n82%,1\n75,0\n", "no % sign"),
        ("scor,outcome\n1,1\n", "did you mean 'scor'"),
        ("Score,SCORE,outcome\n1,2,1\n", "2 columns named"),
        ("score,outcome\n", "no rows"),
        ("", "empty"),
        (b"\x81\x8d\x00\xff", "not text.*--encoding"),
        (CLEAN.encode("utf-16-le"), "not text.*--encoding"),
        (CLEAN.encode("utf-16")[:-1], "not text.*--encoding"),
        (CLEAN.encode("utf-8-sig") + b"caf\xe9,1,no\n", "not text.*--encoding"),
        ((CLEAN + "東京、港区,1,no\n").encode("shift_jis", "replace"), "not text.*--encoding"),
        (b"\xd0\xcf\x11\xe0", "old or protected Excel"),
        (b"PK\x03\x04broken", "not an .xlsx"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(sj.InputError, match=message):
        read(content)


def test_a_workbook_with_a_cover_sheet_and_a_title(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "pilot.xlsx"
    book.active.append(["About", "this", "study"])
    sheet = book.create_sheet("data")
    for row in (
        ["Pilot"],
        [],
        ["Score", "Outcome"],
        [0.5, True],
        ["1.25", False],
        [1234.5, 0],
        [None, 1],
    ):
        sheet.append(row)
    book.save(path)
    patients = read_patients(path, Layout("score", "outcome"))
    assert (patients.score.tolist(), patients.event.tolist(), patients.dropped) == (
        SCORES,
        EVENTS,
        ["7"],
    )
    sheet.append([datetime.date(2020, 1, 2), 1])
    book.save(path)
    with pytest.raises(sj.InputError, match=r"row 8.* not a number"):
        read_patients(path, Layout("score", "outcome"))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(sj.InputError, match="on the sheets"):
        read_patients(path, Layout("score", "outcome"))


def test_a_dataframe_with_nullable_types():
    data = pd.DataFrame(
        {
            "score": pd.array([*SCORES, None, 3], "Float64"),
            "outcome": pd.array([*EVENTS, True, None], "boolean"),
        },
        index=list("abcde"),
    )
    patients = read_patients(data, Layout("score", "outcome"))
    np.testing.assert_array_equal(patients.score, SCORES)
    assert patients.dropped == ["d", "e"]


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(sj.InputError, match="limit of 2 rows"):
        read(CLEAN)
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(sj.InputError, match="past the limit"):
        read(CLEAN)
