"""A finished study's file: dates, several endpoints, a test that runs the other way, and notes."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu, norm
from support import slow

import seds_jax as sj
from seds_jax._data_files.direction import trend_deviate
from seds_jax._data_files.layout import Layout
from seds_jax._data_files.patients import read_patients

RANDOM = np.random.default_rng(3)
MARKER = RANDOM.normal(10, 2, 150).round(1)
EVENT_TIME, LAST_SEEN = (
    RANDOM.exponential(900 * np.exp(4 - 0.4 * MARKER)),
    RANDOM.uniform(500, 1100, 150),
)
STUDY = pd.DataFrame(
    {
        "marker": MARKER,
        "days": np.ceil(np.minimum(EVENT_TIME, LAST_SEEN)),
        "died": (EVENT_TIME < LAST_SEEN).astype(int),
    }
)
ENTRY = pd.Series(pd.Timestamp("2016-01-01") + pd.to_timedelta(RANDOM.integers(0, 1500, 150), "D"))
END = ENTRY + pd.to_timedelta(STUDY.days, "D")
HOW = {"score": "marker", "outcome": "died", "cutoff": 11}
FLAGS = "--score marker --outcome died --cutoff 11"
pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")


def read(data, **layout):
    return read_patients(data, Layout(**{"score": "marker", "outcome": "died", **layout}))


def since(day, unit):
    return lambda dates: (
        (dates.astype("datetime64[s]") - np.datetime64(day, "s")) / np.timedelta64(1, unit)
    )


def written(form):
    return lambda dates: dates.dt.strftime(form)


KEPT_AS = {
    "pandas": lambda dates: dates,
    "zoned": lambda dates: dates.dt.tz_localize("Asia/Tokyo"),
    "Python": lambda dates: dates.dt.date,
    "Excel": since("1899-12-30", "D"),
    "SAS and Stata": since("1960-01-01", "D"),
    "R": since("1970-01-01", "D"),
    "SPSS": since("1582-10-14", "s"),
    "Unix": since("1970-01-01", "s"),
    "Stata's clock": since("1960-01-01", "ms"),
    "digits": lambda dates: dates.dt.strftime("%Y%m%d").astype(int),
    **{
        form: written(form)
        for form in (
            *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y"),
            *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%Y-%m-%dT08:30:00Z", "%d%b%Y:00:00:00"),
            "%m/%d/%Y 12:00 AM",
        )
    },
}


@pytest.mark.parametrize("kind", KEPT_AS)
def test_dates_are_never_durations_and_entry_makes_them_so(kind, tmp_path):
    data = STUDY.drop(columns="days").assign(start=KEPT_AS[kind](ENTRY), last=KEPT_AS[kind](END))
    data.to_csv(path := tmp_path / "a.csv", index=False)
    for source in (data, path):
        with pytest.raises(sj.InputError, match=r"'last'.*dates.*--entry"):
            read(source, time="last")
        patients = read(source, time="last", entry="start")
        np.testing.assert_allclose(patients.time, STUDY.days, atol=1e-6)
        assert patients.in_days and not patients.notes


@pytest.mark.parametrize("ending", ["xlsx", "dta", "sav", "parquet"])
def test_dates_in_files_with_types(ending, tmp_path):
    data, path = (
        STUDY.assign(start=ENTRY, last=END.mask(STUDY.index == 5)),
        tmp_path / f"a.{ending}",
    )
    if ending == "sav":
        pytest.importorskip("pyreadstat").write_sav(data, path)
    else:
        getattr(data, {"xlsx": "to_excel", "dta": "to_stata"}.get(ending, "to_parquet"))(path)
    assert read(path, time="last", entry="start").time.tolist() == STUDY.days.drop(5).tolist()


def test_a_horizon_among_dates_has_a_unit_unless_it_can_only_be_days():
    data, dated = STUDY.assign(start=ENTRY, last=END), {"time": "last", "entry": "start"}
    expected = sj.analyse(STUDY, **HOW, time="days", horizon=730.5).ppv
    for horizon in ("2 years", "24 Months", 730.5, np.timedelta64(17532, "h")):
        assert sj.analyse(data, **HOW, **dated, horizon=horizon).ppv == expected
    for horizon in (2, 24, 104):
        with pytest.raises(sj.InputError, match=r"has no unit.*as_is='last'"):
            sj.analyse(data, **HOW, **dated, horizon=horizon)


def test_ages_at_entry_and_exit_keep_their_unit():
    patients = read(STUDY.assign(start=40, last=40 + STUDY.days), time="last", entry="start")
    assert patients.time.tolist() == STUDY.days.tolist() and not patients.in_days


EARLY = pd.Series(["01/02/2020", "03/04/2020", "05/06/2020"] * 50)


@pytest.mark.parametrize(
    ("start", "last", "message"),
    [
        (EARLY, EARLY.str.replace("2020", "2021"), "day or its month first"),
        (END, ENTRY, "row 0.*ends before the entry"),
        (ENTRY, STUDY.days, "holds dates, but 'last' holds plain numbers"),
        (ENTRY, KEPT_AS["Excel"](END), "holds dates, but 'last' holds numbers of days"),
        (ENTRY, END.astype(str).mask(STUDY.index == 7, "9999-12-31"), "row 7.*missing="),
        (ENTRY, END.astype(str).mask(STUDY.index == 7, "2021-03"), "row 7.*not a date"),
        (ENTRY, END.astype(object).mask(STUDY.index == 7, "13/03/2021"), "row 7.*not a date"),
        (KEPT_AS["Excel"](ENTRY).mask(STUDY.index == 7, 0), KEPT_AS["Excel"](END), "row 7"),
    ],
)
def test_dates_that_cannot_be_trusted(start, last, message):
    with pytest.raises(sj.InputError, match=message):
        read(STUDY.assign(start=start, last=last), time="last", entry="start")


def test_one_column_of_dates_tells_the_order_in_the_other():
    patients = read(STUDY.assign(start="01/02/2020", last="13/02/2020"), time="last", entry="start")
    assert set(patients.time) == {12}


@pytest.mark.parametrize("scale", [1 / 365, 1, 24, 86400])
def test_durations_in_any_unit_are_no_dates(scale):
    assert not read(STUDY.assign(days=STUDY.days * scale), time="days").notes


@pytest.mark.parametrize(
    ("header", "values"),
    [("PARAMCD", ("OS", "PFS")), ("Endpoint", ("death", "relapse")), ("kind", ("OS", "DFS"))],
)
@pytest.mark.parametrize("more", [{}, {"id": "USUBJID", "keep": "first", "ever": True}])
def test_several_endpoints_are_never_pooled(header, values, more):
    first = STUDY.assign(USUBJID=STUDY.index, **{header: values[0]})
    data = pd.concat([first, first.assign(days=first.days / 2, **{header: values[1]})])
    with pytest.raises(sj.InputError, match=f"--where {header}={values[0]}.*--as-is {header}"):
        read(data, time="days", **more)
    for where in ({header: values[0]}, f"{header.lower()}={values[0].lower()}"):
        assert read(data, time="days", where=where, **more).time.tolist() == STUDY.days.tolist()


def test_where_takes_alternatives_and_several_columns():
    data = STUDY.assign(site=STUDY.index % 3, arm=["a, b", "c"] * 75)
    expected = data.query("site < 2 and arm != 'c'").marker.tolist()
    for where in ({"site": [0, 1.0], "arm": "A, b"}, ["site=0,1", "arm=a, b"]):
        assert read(data, where=where).score.tolist() == expected
    for where, message in (("site=7", "no row has site = 7"), ("site", "as in PARAMCD=OS")):
        with pytest.raises(sj.InputError, match=message):
            read(data, where=where)


def test_a_score_that_runs_the_other_way_is_a_question():
    data, pair = STUDY.assign(old=30 - MARKER), {"score": "marker", "outcome": "died"}
    with pytest.raises(sj.InputError, match=r"'old' does clearly worse.*--direction-old lower"):
        sj.analyse(data, **pair, score_old="old")
    areas = sj.analyse(data, **pair, score_old="old", direction_old="lower")
    assert areas.auc_difference == pytest.approx(0)
    cutoffs = {"cutoff": 11, "cutoff_old": 19}
    tables = sj.analyse(data, **pair, **cutoffs, score_old="old", direction_old="lower")
    assert tables.se_difference == tables.sp_difference == 0
    assert "worse than chance" in sj.analyse(data, **pair, score_old="old", as_is="old").notes
    for function, more in ((sj.pilot, {"horizon": 365}), (sj.analyse, {"cutoff": 19})):
        with pytest.raises(sj.InputError, match=r"--direction lower.*--as-is old"):
            function(data, score="old", outcome="died", time="days", **more)


def test_without_times_the_trend_is_mann_and_whitneys():
    is_case = STUDY.died.to_numpy() == 1
    test = mannwhitneyu(MARKER[is_case], MARKER[~is_case], False, "greater", method="asymptotic")
    assert trend_deviate(MARKER, is_case, np.zeros(150)) == pytest.approx(norm.isf(test.pvalue))


@pytest.mark.parametrize(
    "change", [{"days": STUDY.days.clip(upper=400)}, {"marker": MARKER + 0.01}], ids=str
)
def test_a_cube_is_identified_by_all_its_data(tmp_path, change):
    how = {**HOW, "time": "days", "horizon": 365, "store": tmp_path / "a.zarr"}
    sj.analyse(STUDY, **how, se_goal=0.3)
    with pytest.raises(sj.CubeError, match="cannot be extended: data is 150 patients"):
        sj.analyse(STUDY.assign(**change), **how, se_goal=[0.3, 0.4], extend=True)
    assert sj.analyse(STUDY, **how, se_goal=[0.3, 0.4], extend=True).sizes["se_goal"] == 2


def said_in(path):
    if path.suffix == ".xlsx":
        return str(list(openpyxl.load_workbook(path)["Cautions"].values))
    if path.suffix == ".parquet":
        return str(pd.read_parquet(path).attrs["cautions"])
    return pd.read_csv(path).file_notes[0]


@pytest.mark.parametrize("source", ["patients", "roc", "scenarios"])
def test_what_was_said_of_a_file_reaches_every_output(seds, tmp_path, source):
    path = tmp_path / "in.csv"
    if source == "patients":
        STUDY.assign(marker=STUDY.marker.mask(STUDY.index == 3)).to_csv(path, index=False)
        command, words = ("analyse", path, FLAGS), "dropped 1 of 150"
    elif source == "roc":
        path.write_text("cutoff,se,sp\n1,0.9,0.5\n2,0.92,0.6\n3,0.6,0.9\n")
        command, words = ("sweep --prevalence 0.1 --variables n_final --roc", path), "turns back"
    else:
        path.write_text("se,sp,prevalence,power\n0.8,0.7,0.1,\n")
        command, words = ("design --variables n_final --scenarios", path), "power is empty"
    assert words in str(json.loads(seds(*command, "--json")[1])["warnings"])
    assert seds(*command, "--out", cube := tmp_path / "a.zarr")[2].count(words) == 1
    assert words in seds("info", cube)[1] and words in str(sj.cautions(sj.open_cube(cube)))
    for ending in ("csv", "xlsx", "parquet"):
        seds(*command, "--out", direct := tmp_path / f"a.{ending}")
        assert words in seds("export", cube, "--out", exported := tmp_path / f"b.{ending}")[2]
        assert words in said_in(direct) and words in said_in(exported)


@slow
def test_what_was_said_of_a_pilots_file_reaches_the_plan():
    data = STUDY.assign(marker=STUDY.marker.mask(STUDY.index == 3))
    pilot = sj.pilot(data, score="marker", outcome="died", estimand="RD", bootstrap=20)
    assert "dropped 1 of 150" in sj.report(pilot=pilot)
    for result in (
        sj.assurance(pilot=pilot, cutoff=11, estimand="RD"),
        sj.optimize(roc=pilot, prevalence=0.2, estimand="RD"),
    ):
        assert "dropped 1 of 150" in str(sj.cautions(result))


ADAM = "--score MARKER --cutoff 11 --outcome CNSR --event 0 --time AVAL"
DATED = f"{FLAGS} --time last_date"
OLD = "--score new --score-old egfr --outcome disease"


@pytest.mark.parametrize(
    ("name", "flags", "code", "words"),
    [
        ("inputs/opposite.csv", OLD, 2, "--direction-old lower"),
        ("inputs/opposite.csv", f"{OLD} --direction-old lower", 0, "0.847, a difference of -0.110"),
        ("data/pbc.csv", "--score bili --score-old albumin --outcome status --event 2", 2, "worse"),
        ("inputs/serial_dates.csv", DATED, 2, "--entry"),
        ("inputs/serial_dates.csv", f"{DATED} --entry entry_date", 0, "3.91 (95% CI 2.4 to 6.36)"),
        ("inputs/iso_dates.csv", f"{DATED} --entry entry_date", 0, "3.91 (95% CI 2.4 to 6.36)"),
        ("inputs/adtte_two.csv", ADAM, 2, "--where PARAMCD=OS"),
        ("inputs/adtte_two.csv", f"{ADAM} --where PARAMCD=OS", 0, "3.91 (95% CI 2.4 to 6.36)"),
        ("inputs/not_available.tsv", f"{FLAGS} --time days", 0, "dropped 2 of 120"),
    ],
)
def test_the_reference_files(seds, shared, name, flags, code, words):
    found, printed, errors = seds("analyse", shared / name, flags)
    assert found == code and words in " ".join((errors + printed).split())
