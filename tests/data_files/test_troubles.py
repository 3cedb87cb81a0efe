"""What a pilot file's rows and values mean, in each kind of trouble and its other spellings."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from support import ROOT, slow_if

import seds_jax as sj
from seds_jax._data_files.layout import Layout
from seds_jax._data_files.patients import read_patients

FILES = ROOT / "tests" / "data" / "pilots"
BASE = pd.read_csv(FILES / "base.csv")
USUAL = "--score marker --outcome outcome --estimand HR --bootstrap 100 --variables n_final"
COMPETING = "--outcome status --event 1 --time months --horizon 60"
CNSR = "--outcome CNSR --time AVAL --horizon 730"
VERIFY = "--time days --horizon 730"
ALSO_TESTED_WITHOUT_THE_COMMAND = {
    "redcap_repeats.csv",
    "missing_minus99.csv",
    "missing_999.csv",
    "counts.csv",
    "labelled.sav",
    "spss_null.csv",
    "stata_ext.csv",
    "strict.xlsx",
}


def read(data, **layout):
    return read_patients(data, Layout(**{"score": "marker", "outcome": "outcome", **layout}))


def same(patients, expected=BASE):
    return (
        patients.score.tolist() == expected.marker.tolist()
        and patients.event.tolist() == (expected.outcome == 1).tolist()
    )


def quietly(data, **more):
    how = {"score": "marker", "outcome": "outcome", "estimand": "HR", "variables": "n_final"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.DesignWarning)
        return sj.pilot(data, **{**how, "bootstrap": 100, **more})


# A file, the command's flags, its exit code, and what it must say.
TROUBLES = [
    ("base.csv", "", 0, "Read 80 rows: 80 patients, 20 with the event|AUC 0.801"),
    ("redcap_repeats.csv", "", 2, "column 'record_id' looks like a patient's ID"),
    ("redcap_repeats.csv", "--id record_id --keep first", 0, "120 rows: 80 patients|AUC 0.801"),
    ("missing_minus99.csv", "", 2, "holds -99 (6 times)"),
    ("missing_minus99.csv", "--missing -99", 0, "74 patients|AUC 0.785|dropped 6 of 80"),
    ("missing_999.csv", "", 2, "holds 999 ("),
    ("missing_999.csv", "--missing 999", 0, "AUC 0.789"),
    ("counts.csv", "", 2, "column 'n' looks like a number of patients"),
    ("counts.csv", "--count n", 0, "24 rows: 80 patients|AUC 0.798"),
    (
        "competing.csv",
        COMPETING,
        0,
        "'2' in column 'status' are all treated as censored|--competing",
    ),
    ("competing.csv", f"{COMPETING} --competing 2", 0, "0.1768 (the cumulative incidence)"),
    ("adtte_cnsr.csv", CNSR, 2, "may mark the censored|--event"),
    ("adtte_cnsr.csv", f"{CNSR} --event 0", 0, "AUC 0.72|prevalence 0.3432"),
    ("blank_time.csv", VERIFY, 0, "dropped 57 of|every dropped row is a non-event"),
    ("posneg.csv", "", 0, "AUC 0.742|no fitted curve|observed positive"),
    ("spss_null.csv", "", 0, "78 patients|AUC 0.800"),
    ("stata_ext.csv", "", 0, "78 patients|AUC 0.800"),
    ("labelled.sav", "", 0, "outcome = yes|AUC 0.801"),
    ("hidden.xlsx", "", 0, "40 rows of|hidden|80 patients"),
    ("formula.xlsx", "", 2, "row 2, column 'marker'|formula with no saved value"),
    ("strict.xlsx", "--score score", 0, "50 patients"),
    ("separated.csv", "", 0, "perfectly separated"),
    (
        "three_events.csv",
        "--score s --outcome y --time t --horizon 24",
        0,
        "resamples had no event",
    ),
]


@pytest.mark.parametrize(
    "case",
    slow_if(lambda case: case[0] in ALSO_TESTED_WITHOUT_THE_COMMAND, TROUBLES),
    ids=lambda case: f"{case[0]} {case[1]}",
)
def test_each_file_is_read_rightly_or_its_trouble_is_named(seds, case):
    file, flags, code, words = case
    found, printed, errors = seds("pilot", FILES / file, USUAL, flags)
    text = " ".join((errors + printed).split())
    assert found == code and all(part in text for part in words.split("|")), text
    assert "none is better than chance" not in text and (code or printed.startswith("Read "))


@pytest.mark.parametrize(
    ("file", "score", "patients"),
    [
        ("spss_null.csv", "marker", 78),
        ("stata_ext.csv", "marker", 78),
        ("strict.xlsx", "score", 50),
    ],
)
def test_other_programs_spellings_are_read(file, score, patients):
    assert read(FILES / file, score=score).score.size == patients


def test_scenario_files_have_the_same_reader(seds):
    code, _, errors = seds("design --scenarios", FILES / "scen_formula.xlsx")
    assert code == 2 and "formula with no saved value" in errors
    command = "design --variables n_final --scenarios", FILES / "scenarios_cp1251.csv"
    assert "Windows-1252 was assumed" in seds(*command)[2] and "--encoding" in seds(*command)[2]
    name = (FILES / "scenarios_cp1251.csv").read_text("cp1251").split("\n")[1].split(",")[0]
    _, printed, errors = seds(*command, "--encoding cp1251")
    assert name in printed and not errors
    assert "unknown encoding" in seds(*command, "--encoding rot13")[2]


def test_the_cumulative_incidence_is_rs_and_aalen_johansens_with_ties():
    how = {"outcome": "status", "event": 1, "competing": 2, "time": "months", "horizon": 60}
    assert float(quietly(FILES / "competing.csv", **how).prevalence) == pytest.approx(0.176789503)
    data = pd.read_csv(FILES / "competing.csv").assign(months=lambda d: np.ceil(d.months / 12) * 12)
    free, incidence = 1.0, 0.0
    for time in range(12, 61, 12):
        at_risk, now = (data.months >= time).sum(), data.status[data.months == time]
        incidence += free * (now == 1).sum() / at_risk
        free *= 1 - (now > 0).sum() / at_risk
    assert float(quietly(data, **how).prevalence) == pytest.approx(incidence, rel=1e-12)


def test_the_cumulative_incidence_for_pbc_and_no_false_alarm_on_public_data(shared):
    pbc, asah = (shared / "data" / name for name in ("pbc.csv", "asah.csv"))
    how = {"outcome": "status", "event": 2, "competing": 1, "time": "time"}
    found = quietly(pbc, score="bili", horizon=1826, **how)
    assert float(found.prevalence) == pytest.approx(0.291714830, abs=1e-9)
    for score, direction in (("bili", "higher"), ("albumin", "lower"), ("chol", "higher")):
        notes = read(pbc, score=score, direction=direction, **how).notes
        assert [note for note in notes if "dropped 134" not in note] == []
        assert read(pbc, score="bili", **{**how, "time": None}).notes == []
    for score in ("s100b", "ndka", "wfns"):
        assert read(asah, score=score, event="Poor").notes == []


def test_no_false_alarm_on_ordinary_columns():
    example = ROOT / "scripts" / "examples" / "synthetic-pilot.csv"
    assert read(example, outcome="relapse").notes == []
    assert read(example, outcome="relapse", time="months").notes == []
    random = np.random.default_rng(0)
    for ordering in ("record_id", "outcome", "marker"):
        data = BASE.sort_values(ordering).assign(
            site_id=np.arange(80) // 8,
            plate=np.arange(80) // 4,
            study_id="A1",
            patient_age=random.integers(40, 60, 80),
            case=BASE.outcome,
            weight=random.integers(50, 99, 80),
            platelet_count=random.integers(150, 400, 80),
            n=np.arange(1, 81),
            comment=["see notes", *[None] * 79],
        )
        assert read(data).notes == []
    assert read(data[["marker", "outcome"]].assign(T=2, N=BASE.index % 4, M=0)).notes == []
    assert read(data[["marker", "outcome", "n", "weight"]]).notes == []
    for scores in (
        random.integers(60, 100, 80),
        random.integers(-1, 2, 80),
        random.integers(6, 10, 80),
    ):
        assert read(BASE.assign(marker=scores)).notes == []


VISITS = BASE.loc[BASE.index.repeat(BASE.index % 3 + 1)].reset_index(drop=True)
LATER = VISITS.record_id.duplicated()


@pytest.mark.parametrize("name", ["Patient ID", "USUBJID", "mrn", "subject", "study_id", "NHC"])
@pytest.mark.parametrize("blank", [False, True])
def test_visits_are_asked_about_by_name_and_reduced(name, blank):
    ids = VISITS.record_id.map("S-{}".format).mask(LATER & blank)
    data = pd.DataFrame({name: ids, "marker": VISITS.marker + LATER, "outcome": VISITS.outcome})
    with pytest.raises(sj.InputError, match=f"id={name!r}.*as_is={name!r}"):
        read(data)
    assert read(data, as_is=name).score.size == len(data)
    patients = read(data.assign(outcome=data.outcome.mask(LATER & blank)), id=name, keep="first")
    assert same(patients) and not patients.notes


@pytest.mark.parametrize(
    ("keep", "scores"),
    [("first", [4, 7]), ("last", [1, 7]), ("max", [10, 7]), ("min", [1, 7]), ("mean", [5, 7])],
)
def test_keep_chooses_among_the_recorded_scores(keep, scores):
    long = 12345678901234567890
    ids = [f"{long}", f"{long + 1}", f"{long} ", f"{long}", f"{long}", f"{long}", "x"]
    data = pd.DataFrame(
        {"p": ids, "marker": [None, 7, 4, 10, 1, None, None], "outcome": [1, 0, 1, 1, 1, 1, 0]}
    )
    patients = read(data.set_index("p", drop=False), id="p", keep=keep)
    assert patients.score.tolist() == scores and "dropped 1 of 3 patients" in patients.notes[0]


@pytest.mark.parametrize("name", ["Freq", "number of patients", "Anzahl", "w"])
def test_counts_are_asked_about_by_name_and_expanded(name):
    data = pd.DataFrame(
        {"marker": ["+", "+", "-", "-"], "outcome": [1, 0, 1, 0], name: [9, 3, 0, 8]}
    )
    with pytest.raises(sj.InputError, match=f"count={name!r}.*as_is={name!r}"):
        read(data)
    assert read(data, as_is=name).score.size == 4
    assert read(data, count=name).score.tolist() == [1] * 12 + [0] * 8


@pytest.mark.parametrize("code", [-1, -9, -999, 99, 99.9, 888, 998, 9999])
def test_codes_are_asked_about_and_can_be_named(code):
    data = BASE.assign(marker=BASE.marker.mask(BASE.index < 2, code).astype("float32"))
    with pytest.raises(sj.InputError, match=rf"holds {code} \(2 times.*marker={code}.*as_is"):
        read(data)
    assert read(data, as_is="Marker").score.size == 80
    for missing in (code, [str(code), "ND"], {"Marker": code}, f"marker={code},5000"):
        assert read(data, missing=missing).dropped == ["0", "1"]


def test_a_code_may_be_text_and_belong_to_one_column():
    data = BASE.astype(object)
    data.loc[0, "marker"], data.loc[1, "outcome"], data.loc[2, "days"] = "<LOD", 9, 9999
    data.loc[3, "days"] = 9
    assert read(data, time="days", missing=["<lod", "outcome=9"]).dropped == ["0", "1"]
    assert read(data, time="days", missing=["<lod", 9, 9999]).dropped == ["0", "1", "2", "3"]


def test_durations_are_days_whatever_their_ticks():
    plain = quietly(BASE, time="days", horizon=730)
    durations = pd.to_timedelta(BASE.days, "D")
    for column in (durations, durations.astype("timedelta64[s]"), durations.astype(object)):
        found = quietly(BASE.assign(days=column), time="days", horizon=datetime.timedelta(730))
        assert found.prevalence == plain.prevalence and "days" not in found.attrs["notes"]
    data = BASE.assign(days=durations)
    with pytest.raises(sj.InputError, match=r"has no unit.*'730 days'.*as_is='days'"):
        quietly(data, time="days", horizon=730)
    for how in ({"horizon": "730 days"}, {"horizon": 730, "as_is": "days"}):
        assert quietly(data, time="days", **how).prevalence == plain.prevalence
    with pytest.raises(sj.InputError, match="has no units"):
        quietly(BASE, time="days", horizon=np.timedelta64(730, "D"))


HIGH = BASE.marker > 9


@pytest.mark.parametrize(
    "words",
    [
        (False, True),
        ("Negative", " POSITIVE"),
        ("-", "+"),
        ("not detected", "Detected"),
        ("no", "yes"),
    ],
)
def test_two_valued_tests_need_no_levels(words):
    patients = read(BASE.assign(marker=[words[high] for high in HIGH]))
    assert patients.score.tolist() == HIGH.tolist() and not patients.notes


def test_a_two_valued_test_has_one_cutoff_no_fit_and_no_optimism():
    found = quietly(BASE.assign(marker=HIGH))
    se, sp = HIGH[BASE.outcome == 1].mean(), 1 - HIGH[BASE.outcome == 0].mean()
    assert found.cutoff.values.tolist() == [1] and found.fitted_auc.isnull()
    assert [found.corrected_se, found.corrected_sp, found.auc] == pytest.approx(
        [se, sp, (se + sp) / 2]
    )
    assert sj.assurance(pilot=found, estimand="HR").n_final == found.recommended_n_final
    assert (
        quietly(BASE.assign(marker=~HIGH), direction="lower").recommended_n == found.recommended_n
    )
    assert sj.plots.plot(found).flat[0].lines[0].get_xdata().tolist() == [1, 1 - sp, 0]


def test_grades_take_their_order_from_levels_or_from_the_categorical():
    order = ["-", "none", "Trace", "1+"]
    grades = pd.cut(BASE.marker, [0, 5, 8, 12, 99], labels=order)
    ranks = grades.cat.codes.tolist()
    assert read(BASE.assign(marker=grades)).score.tolist() == ranks
    assert read(BASE.assign(marker=grades.astype(str)), levels=order).score.tolist() == ranks
    numbers = pd.Categorical(BASE.marker, ordered=True)
    assert same(read(BASE.assign(marker=numbers)))


@pytest.mark.parametrize(
    ("data", "layout", "message"),
    [
        (
            VISITS.assign(outcome=LATER),
            {"id": "record_id"},
            "row 2.* patient '2' disagree about the outcome",
        ),
        (
            VISITS.assign(days=VISITS.index),
            {"id": "record_id", "time": "days"},
            "disagree about the time",
        ),
        (VISITS.assign(marker=VISITS.index), {"id": "record_id"}, "several scores.*keep="),
        (
            VISITS.assign(record_id=VISITS.record_id.mask(VISITS.index == 6)),
            {"id": "record_id"},
            "row 6.*ID is missing",
        ),
        (BASE, {"keep": "first"}, "needs id"),
        (BASE, {"id": "record_id", "keep": "frist"}, "did you mean 'first'"),
        (BASE, {"id": "record_id", "count": "days"}, "not both"),
        (BASE.assign(days=1.5), {"count": "days"}, "whole number"),
        (BASE.assign(days=1e12), {"count": "days"}, "limit of 5,000,000"),
        (BASE, {"event": 1, "competing": 1}, "both the event and a competing"),
        (BASE, {"competing": 2}, "competing outcome 2 is not in"),
        (BASE, {"missing": {"markr": 9}}, "did you mean 'marker'"),
        (BASE.assign(is_censored=BASE.outcome), {"outcome": "is_censored"}, "event="),
        (BASE.assign(**{"OS.cens": BASE.outcome}), {"outcome": "OS.cens"}, "event="),
        (
            BASE.assign(marker=["pos", "neg", "equivocal", "neg"] * 20),
            {},
            "row 2.*'equivocal'.*levels=",
        ),
        (BASE.assign(marker=["low", "high"] * 40), {}, "not a number.*levels="),
        (BASE.assign(marker=["a", "b"] * 40), {"levels": ["a", "A"]}, "distinct grades"),
        (BASE.assign(days=pd.Timestamp("2020-01-01")), {"time": "days"}, "holds dates.*entry="),
    ],
)
def test_what_cannot_be_meant_is_named(data, layout, message):
    with pytest.raises(sj.InputError, match=message):
        read(data, **layout)
