"""Synthetic files that look sound, and would give a wrong answer if they were read as they are."""

import errno
import re
import struct
import tempfile

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import slow

import seds_jax as sj
from seds_jax._data_files.layout import Layout
from seds_jax._data_files.patients import read_patients

RANDOM = np.random.default_rng(5)
DIED = (RANDOM.random(120) < 0.3).astype(int)
CLEAN = pd.DataFrame(
    {"marker": (2.5 + 1.4 * DIED + RANDOM.normal(size=120)).round(1), "died": DIED}
)
USUAL = "--score marker --outcome died --estimand RD --bootstrap 20"
pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")


def read(data, **layout):
    return read_patients(data, Layout(**{"score": "marker", "outcome": "died", **layout}))


def is_clean(patients):
    return patients.score.tolist() == CLEAN.marker.tolist() and (patients.event == DIED).all()


@pytest.fixture
def readstat():
    return pytest.importorskip("pyreadstat")


def test_single_precision_is_read_as_it_was_typed(tmp_path, readstat):
    narrow = CLEAN.astype({"marker": "float32"})
    narrow.to_stata(tmp_path / "a.dta")
    narrow.to_parquet(tmp_path / "a.parquet")
    nullable = narrow.astype({"marker": "Float32"})
    assert all(is_clean(read(each)) for each in (narrow, nullable, *tmp_path.iterdir()))


@pytest.mark.parametrize(
    ("scores", "flags"),
    [
        (CLEAN.marker / 3 + 1e-9, ""),
        pytest.param(-CLEAN.marker * np.pi * 1e15, "--direction lower", marks=slow),
        pytest.param(CLEAN.marker.clip(1, 5).round().astype(int), "--levels 1,2,3,4,5", marks=slow),
        (pd.cut(CLEAN.marker, 3, labels=["low", "mid", "high"]), "--levels low,mid,high"),
    ],
    ids=["thirds", "large", "numbered grades", "named grades"],
)
def test_a_printed_cutoff_selects_the_same_patients(seds, tmp_path, scores, flags):
    CLEAN.assign(marker=scores).to_csv(data := tmp_path / "a.csv", index=False)
    printed = seds("pilot", data, USUAL, flags, "--out", cube := tmp_path / "a.zarr")[1]
    pilot = sj.open_cube(cube)
    for words, name in (("recommended", "recommended_cutoff"), ("Youden's", "youden_cutoff")):
        cutoff = re.search(rf"^  {words}  +(\S+)", printed, re.MULTILINE)[1]
        heading = seds("assurance --estimand RD --n 50 --pilot", cube, f"--cutoff={cutoff}")[1]
        there = pilot.sel(cutoff=float(pilot[name]))
        assert f"tp {int(there.tp)}, fn {int(there.fn)}, fp {int(there.fp)}," in heading


def visits(*, alike, numbered):
    """Three rows a patient. The event comes on the last."""
    random, rows = np.random.default_rng(1), CLEAN.loc[CLEAN.index.repeat(3)]
    visit = np.tile([1, 2, 3], len(CLEAN))
    later = rows.marker + random.normal(0, 0.3, 360) if alike else random.normal(3, 1, 360)
    table = pd.DataFrame(
        {
            "x7": rows.index * 7919 % 1009,
            "marker": np.where(visit == 1, rows.marker, later),
            "died": rows.died.to_numpy() * (visit == 3),
        }
    )
    return table.assign(round=visit) if numbered else table


@pytest.mark.parametrize("order", ["by patient", "by visit", "shuffled"])
@pytest.mark.parametrize(("alike", "numbered"), [(True, False), (False, True)])
@pytest.mark.parametrize("spelt", ["{}", "K-{:05}"])
def test_visits_whose_outcome_changes_are_found_by_their_behaviour(order, alike, numbered, spelt):
    table = visits(alike=alike, numbered=numbered)
    table["x7"] = table.x7.map(spelt.format)
    rows = {"by visit": np.arange(360).reshape(-1, 3).T.ravel(), "by patient": np.arange(360)}
    table = table.iloc[rows.get(order, np.random.default_rng(0).permutation(360))]
    with pytest.raises(sj.InputError, match="column 'x7' looks like a patient's ID"):
        read(table)


@pytest.mark.parametrize("order", [None, "marker", "age", "rounded"])
def test_columns_that_only_go_with_the_score_are_no_ids(order):
    random = np.random.default_rng(2)
    marker, row = random.normal(size=600), np.arange(600)
    table = pd.DataFrame(
        {
            "marker": marker,
            "died": row % 2,
            "rounded": marker.round(1),
            "other": (30 * marker + random.normal(size=600)).round(),
            "age": (age := random.integers(20, 90, 600)),
            "decade": age // 10,
            "pair": row // 2,
            "group": np.where(row % 2, "case", "control"),
            "plate": row // 24,
            "well": row % 24,
            "hospital": [f"H{k}" for k in random.integers(0, 40, 600)],
        }
    )
    assert read(table if order is None else table.sort_values(order)).notes == []


def test_ever_takes_an_event_on_any_row():
    table = visits(alike=True, numbered=True)
    with pytest.raises(sj.InputError, match=r"disagree about the outcome.*--ever"):
        read(table, id="x7", keep="first")
    assert is_clean(read(table, id="x7", keep="first", ever=True))
    timed = pd.DataFrame(
        {"p": list("aaabbbcc"), "marker": 1, "died": [0, 1, 1, 0, 0, None, 0, 2], "t": range(1, 9)}
    )
    found = read(timed, id="p", ever=True, time="t", event=1, competing=2)
    assert found.event.tolist() == [1, 0, 0] and found.competing.tolist() == [0, 0, 1]
    assert found.time.tolist() == [2, 5, 8]
    with pytest.raises(sj.InputError, match="needs id"):
        read(table, ever=True)


@pytest.mark.parametrize("place", [0, 2])
def test_ditto_marks_that_swallow_rows(tmp_path, place):
    def with_notes(notes, **layout):
        rows = [[str(m), str(d)] for m, d in CLEAN.itertuples(index=False)]
        for number, row in enumerate([header := ["marker", "died"], *rows]):
            row.insert(place, notes.get(number, "") if number else "notes")
        (path := tmp_path / "a.csv").write_text("\n".join(map(",".join, [header, *rows])))
        return read(path, **layout)

    for rows in ([20], [20, 21], [20, 80], [1, 50, 120]):
        patients = with_notes(dict.fromkeys(rows, '"'))
        assert is_clean(patients) and "ditto mark" in patients.notes[0]
    stray = {20: '"large lump', 80: 'about 2"'}
    with pytest.raises(sj.InputError, match=r"line 21, quotes in column 'notes'.*remove.*as_is"):
        with_notes(stray)
    assert with_notes(stray, as_is="notes").score.size == 60
    for text in ('"seen twice,\nthen lost"', '"\nlost\n"', '","', '"lost, "', '""'):
        patients = with_notes({20: text})
        assert is_clean(patients) and not patients.notes


def test_a_ditto_mark_means_the_cell_above(tmp_path):
    (path := tmp_path / "a.csv").write_text('marker;died\n3;1\n";"\n1;0\n2;"\n')
    patients = read(path)
    assert patients.score.tolist() == [3, 3, 1, 2] and patients.event.tolist() == [1, 1, 0, 0]


def test_labelled_codes(tmp_path, readstat):
    data, labels = (
        CLEAN.assign(marker=(10 * CLEAN.marker.abs()).round()),
        {-1: "Refused", 97: "Lost"},
    )
    data.loc[:4, "marker"] = [-1, -1, 97, 0, 0]
    data.loc[data.index > 4, "marker"] = data.marker.clip(0, 40)
    labels |= {0: "Not detected", 40: "Highest"}
    readstat.write_dta(data, path := tmp_path / "a.dta", variable_value_labels={"marker": labels})
    with pytest.raises(sj.InputError, match=r"'97 = Lost'.*--missing marker=97.*--as-is marker"):
        read(path)
    assert read(path, missing="marker=97").score.size == 117  # "Refused" needs no asking
    assert read(path, as_is="marker").score.size == 120


@pytest.mark.parametrize(
    "words",
    ["[Not Available]", "unknown", "Not done", "(missing)", "'--", "N/A", "Don\u2019t know"],
)
@pytest.mark.parametrize("column", ["marker", "died"])
def test_words_for_no_value_are_dropped_and_listed(words, column):
    data = CLEAN.astype(object)
    data.loc[[4, 9], column] = words
    assert read(data).dropped == ["4", "9"]


def test_an_outcome_that_may_be_no_value_is_not_taken_for_no_event(tmp_path, readstat):
    for code in (9, -1, 99, "result pending"):
        data = CLEAN.assign(died=CLEAN.died.mask(CLEAN.index < 3, code))
        with pytest.raises(sj.InputError, match=f"'{code}', which would count as no event"):
            read(data, event=1)
        assert read(data, event=1, missing={"died": code}).score.size == 117
    labels = {"died": {0: "No", 1: "Yes", 8: "Unknown"}}
    data = CLEAN.assign(died=CLEAN.died.mask(CLEAN.index < 3, 8))
    readstat.write_sav(data, path := tmp_path / "a.sav", variable_value_labels=labels)
    assert read(path).dropped == ["1", "2", "3"]
    assert is_clean(read(CLEAN.assign(died=np.where(DIED, "refused", "took it")), event="refused"))


def weighted(readstat, path, data, **how):
    """Saves an SPSS file that is weighted by its column wt."""
    readstat.write_sav(data, path, **how)
    content = path.read_bytes()
    records = re.findall(rb"(?s)\x02\0\0\0.{4}[\0\1]\0\0\0.{12}(.{8})", content[176:])
    place = records.index(b"WT      ") + 1
    path.write_bytes(content[:76] + struct.pack("<i", place) + content[80:])
    return path


@pytest.mark.parametrize("width", [3, 22, 255, 256, 600, 3000])
def test_an_spss_files_own_weight_is_applied(tmp_path, readstat, width):
    data = CLEAN.assign(remark="x" * width, wt=4.0 - 3 * DIED, age=50.0, dose=2.0, more="y" * 300)
    path = weighted(readstat, tmp_path / "a.sav", data, column_labels={"died": "Died in a year"})
    patients = read(path)
    assert patients.score.size == data.wt.sum() and "each row stands for wt" in str(
        patients.assumed
    )
    assert is_clean(read(path, as_is="wt"))


def test_a_sampling_weight_is_a_question(tmp_path, readstat):
    path = weighted(readstat, tmp_path / "a.sav", CLEAN.assign(wt=1.5))
    with pytest.raises(sj.InputError, match=r"weighted by 'wt'.*--count.*--as-is wt"):
        read(path)
    assert is_clean(read(path, as_is="wt"))


@pytest.mark.parametrize("ending", ["xlsx", "csv"])
@pytest.mark.parametrize(
    "foot",
    [
        [["Total", CLEAN.marker.sum(), DIED.sum()]],
        [["Mean:", CLEAN.marker.mean(), DIED.mean()], ["SD", 1.2, 0.4]],
        [[None, "Grand total", DIED.sum()]],
    ],
)
def test_rows_of_totals_are_left_out(tmp_path, ending, foot):
    rows = [[f"P{i}", *row] for i, row in enumerate(CLEAN.itertuples(index=False))]
    table, path = pd.DataFrame(rows + foot, columns=["who", *CLEAN]), tmp_path / f"a.{ending}"
    (table.to_excel if ending == "xlsx" else table.to_csv)(path, index=False)
    patients = read(path, event=1)
    assert is_clean(patients) and ["122" in n and "left out" in n for n in patients.notes] == [True]


def test_total_may_be_a_patients_value():
    patients = read(CLEAN.assign(surgery=["partial", "total"] * 60))
    assert is_clean(patients) and not patients.notes


def test_a_portable_file_and_a_stray_byte(tmp_path, readstat):
    readstat.write_por(CLEAN, tmp_path / "a.por")
    np.testing.assert_array_equal(read(tmp_path / "a.por").score, CLEAN.marker)
    readstat.write_dta(CLEAN.assign(note="cafex"), path := tmp_path / "a.dta")
    path.write_bytes(path.read_bytes().replace(b"cafex", b"caf\xe9x", 1))
    with pytest.raises(sj.InputError, match="--encoding"):
        read(path)
    for name in ("latin1", "latin-1", "Latin_1", "L1", "iso8859_15", "cp1252", "mac_roman"):
        assert is_clean(read(path, encoding=name))


def test_a_workbooks_escapes_are_decoded_once(tmp_path):
    texts = [f"{marker}_x000D_" for marker in CLEAN.marker]
    data = CLEAN.assign(marker=texts, **{"note_x000D_": "_x005F_x0041_"})
    data.to_excel(path := tmp_path / "a.xlsx", index=False)
    assert is_clean(read(path, where={"note": "_x0041_"}))


def test_a_full_temporary_folder_is_named(tmp_path, readstat, monkeypatch, seds):
    readstat.write_sav(CLEAN, path := tmp_path / "a.sav")
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))

    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "mkdtemp", no_room)
    monkeypatch.setattr("openpyxl.worksheet._writer.NamedTemporaryFile", no_room)
    sweep = "sweep --se 0.8 --sp 0.7 --prevalence 0.1 --variables n_final --out"
    for command in (("pilot", path, USUAL), (sweep, tmp_path / "a.xlsx")):
        code, _, errors = seds(*command)
        assert code == 2 and f"temporary folder {folder}" in errors and "TMPDIR" in errors


def test_a_portable_files_own_weight_is_applied(tmp_path, readstat):
    readstat.write_por(CLEAN.assign(wt=2), path := tmp_path / "a.por")
    assert not read(path).notes
    text = b"".join(path.read_bytes().splitlines()).replace(b"5C/7", b"5C/62/WT7", 1)
    path.write_bytes(
        b"".join(text[at : at + 80].ljust(80, b"Z") + b"\r\n" for at in range(0, len(text), 80))
    )
    assert read(path).score.size == 240


def test_the_fitted_curve_is_drawn_across_a_large_tie():
    random = np.random.default_rng(0)
    died = random.random(600) < 0.25
    marker = random.lognormal(2 * died) * (random.random(600) < np.where(died, 0.6, 0.08))
    data = pd.DataFrame({"marker": marker, "died": died})
    pilot = sj.pilot(data, score="marker", outcome="died", estimand="RD", bootstrap=20)
    assert "cannot support the fitted curve between the specificities 0.00 and 0.9" in pilot.notes
    roc = sj.plots.plot(pilot)[0, 0]
    (x, y), (band,) = roc.lines[1].get_data(), roc.patches
    pyplot.close(roc.figure)
    assert -np.trapezoid(y, x) == pytest.approx(float(pilot.fitted_auc), abs=1e-3)
    assert "no data for the fit" in band.get_label()


@slow
@pytest.mark.parametrize(
    ("name", "flags", "code", "words"),
    [
        ("float_cutoff.dta", "", 0, "recommended 2.6 0.971"),
        ("visits_outcome_changes.csv", "--outcome icu", 2, "'PATIENT_VISIT_IDENTIFIER' looks like"),
        (
            "visits_outcome_changes.csv",
            "--outcome icu --id PATIENT_VISIT_IDENTIFIER --keep first --ever",
            0,
            "120 patients, 34 with the event",
        ),
        ("ditto_quotes.csv", "", 0, "120 patients, 34|AUC 0.853"),
        ("labelled_negative_codes.dta", "", 0, "110 patients|AUC 0.840"),
        ("weighted.sav", "", 0, "378 patients|prevalence 0.08995"),
        ("total_row.xlsx", "--event 1", 0, "120 patients, 34|AUC 0.853|'Total'"),
        ("bad_byte_unused_column.dta", "", 2, "--encoding"),
        ("portable.por", "", 0, "120 patients, 34|AUC 0.853"),
        ("undetected.csv", "--score mtm --outcome recur", 0, "cannot support the fitted curve"),
    ],
)
def test_the_reference_files(seds, shared, name, flags, code, words):
    found, printed, errors = seds("pilot", shared / "inputs" / name, USUAL, flags)
    text = " ".join((errors + printed).split())
    assert found == code and all(part in text for part in words.split("|")), text
