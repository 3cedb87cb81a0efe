"""`seds report`, as text and in a browser."""

import html
import re
import shlex
import warnings

import pytest
import reference
from support import CASE, CASE_FLAGS, ROOT, slow

import seds_jax as sj
from seds_jax import _cli
from seds_jax._report.subject import Subject
from seds_jax._report.what_if import what_if
from seds_jax._words.phrases import TimeWords


@pytest.fixture
def report(seds, tmp_path, monkeypatch):
    def text_of(*flags):
        code, _, errors = seds("report --overwrite --out r.html", *flags)
        assert code == 0 and not errors, errors
        body = (tmp_path / "r.html").read_text().partition("<body>")[2]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())

    monkeypatch.chdir(tmp_path)
    return text_of


def test_the_size_comes_first_and_the_command_remakes_the_file(report, tmp_path):
    text = report(CASE_FLAGS, "--estimand RD --analysis wald --dropout 0.2 --horizon 5y")
    assert text.startswith(
        "Size of a validation study For the risk difference Enrol 200 patients For 160 evaluable"
    )
    assert (
        "Horizon 5y" in text and "Test positive 9.4 47.5 57.0" in text and "horizon of 5y" in text
    )
    worse = sj.exact(se=0.77, sp=0.68, prevalence=0.072, estimand="RD", analysis="wald")
    power = reference.true_power("RD", 0.77, 0.68, 0.072, 160)
    needed = int(worse.n_verified)
    assert (
        f"Sensitivity 77% {power:.1%} No: enrol {-(-needed * 5 // 4)}, for {needed} evaluable"
        in text
    )
    assert "Sparse cells" in text and "by the true power" in text and sj.__version__ in text
    first = (tmp_path / "r.html").read_bytes()
    (tmp_path / "r.html").unlink()
    assert _cli.run(shlex.split(text.rpartition("command: seds ")[2])) == 0
    assert (tmp_path / "r.html").read_bytes() == first


@slow
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (
            "--se-goal 0.7 --sp-goal 0.6",
            "sensitivity and specificity Enrol 1,510 patients|co-primary",
        ),
        (
            "--estimand RD --sampling nested --controls-per-case 3",
            "225 patients|About 65 of them|All 16.2 48.6",
        ),
        ("--se-goal 0.7 --horizon 2y", "Horizon 2y|by the horizon of 2y"),
        (
            "--se-goal 0.7 --sampling case_control --controls-per-case 2",
            "evaluable: 113 cases and 226 controls",
        ),
        ("--estimand RD --n 100", "100 patients|the recommended one is 160|underpowered"),
        (
            "--estimand RD,OR --design-effect 2",
            "Only the primary estimand counts|For the odds ratio|by simulation|Dirichlet",
        ),
    ],
)
def test_other_studies(report, flags, words):
    text = report(CASE_FLAGS, flags)
    assert all(part in text for part in words.split("|")), text


@pytest.mark.parametrize(
    ("times", "said"),
    [
        ({"unit": "months"}, "have the outcome."),
        ({"horizon": 24, "unit": "months"}, "horizon of 24 months."),
        ({"horizon": "24 months", "unit": "months"}, "horizon of 24 months."),
        ({"horizon": "discharge", "unit": "months"}, "horizon of discharge."),
    ],
)
@pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
def test_a_unit_is_not_taken_for_a_horizon(times, said):
    for study in ({"se_goal": 0.7}, {"estimand": "RD"}, {"se_old": 0.6}):
        assert said in sj.protocol(**CASE, **study, **times)


@slow
def test_a_horizon_is_not_taken_for_a_unit(report):
    two_tests = f"{CASE_FLAGS} --se-old 0.6 --accrual-rate 20"
    assert "20 per time unit" in report(two_tests, "--horizon discharge")
    text = report(two_tests, "--horizon 5years --unit months")
    assert re.search(r"Enrolment takes [\d.]+ months", text) and "Horizon 5years" in text


def test_words_that_cannot_apply_are_refused():
    with pytest.raises(sj.InputError, match="horizon is in years and unit is months"):
        sj.protocol(**CASE, horizon="2 years", accrual_rate=20, unit="months")
    for unused in ({"horizon": "2 years"}, {"unit": "years"}, {"pilot": "pilot.zarr"}):
        with pytest.raises(sj.InputError, match=f"precision takes no {min(unused)}"):
            sj.protocol(**CASE, measure="se", half_width=0.1, **unused)


@slow
def test_a_pilots_report_has_the_pilots_recommended_size(report):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.DesignWarning)
        how = {"score": "marker", "outcome": "outcome", "estimand": "RD", "power": 0.9}
        pilot = sj.pilot(ROOT / "tests/data/pilots/base.csv", **how, store="p.zarr")
    text = report("--pilot p.zarr")
    assert (
        f"difference Enrol {int(pilot.recommended_n)} patients" in text
        and "Target power 90%" in text
    )
    assert f"If its rates were true, {int(pilot.corrected_n_verified)} would do" in text
    assert "Sensitivity 70%" in (text := report("--pilot p.zarr --cutoff 10.2"))
    assert "marker >= 10.2 is positive" in text and "are optimistic" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{CASE_FLAGS} --out r.pdf", "must end in .html"),
        (f"{CASE_FLAGS} --power 0.8,0.9 --out r.html", "give power a single value"),
        (f"{CASE_FLAGS} --se-goal 0.9 --out r.html", "se_goal is not below"),
        (f"{CASE_FLAGS} --se-old 0.7 --censoring 0.1 --out r.html", "takes no censoring"),
        (f"{CASE_FLAGS} --cutoff 2 --out r.html", "needs --pilot"),
        (f"--pilot {ROOT}/tests/data/format-1.zarr --out r.html", "written by seds pilot"),
    ],
)
def test_bad_input_writes_nothing(seds, flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, _, errors = seds("report", flags)
    assert code == 2 and message in errors and not list(tmp_path.iterdir())


def test_in_a_browser_it_loads_nothing_keeps_text_as_text_and_prints(page, tmp_path):
    title, path, requests = '<img src=x onerror="alert(1)"> & Köln', tmp_path / "r.html", []
    flags = [*CASE_FLAGS.split(), "--estimand", "RD", "--title", title, "--horizon", "<b>5</b>"]
    assert _cli.run(["report", *flags, "--out", str(path)]) == 0
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert (
        page.title() == page.locator("h1").inner_text() == title and not page.locator("b").count()
    )
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 2
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 2
    page.set_viewport_size({"width": 320, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 320


def test_a_what_if_row_gives_a_size_only_where_the_study_does_not_survive():
    subject = Subject(
        {"se": 0.5, "sp": 0.995, "prevalence": 0.002, "estimand": "logOR"}, TimeWords()
    )
    rows = what_if(subject, subject.row, subject.size)[1:]
    assert {"Specificity 99.25%", "Prevalence 0.25%", "Prevalence 0.16%"} < {row[0] for row in rows}
    subject = Subject({**CASE, "estimand": "logHR", "analysis": "wald"}, TimeWords())
    rows = what_if(subject, subject.row, 155)[1:]
    assert {verdict[:2] for _, _, verdict in rows} == {"Ye", "No"}
    for _, power, verdict in rows:
        assert (float(power[:-1]) >= 80) == verdict.startswith("Yes") == ("enrol" not in verdict)


def test_the_tests_that_would_be_enough_are_those_with_the_power():
    subject = Subject({**CASE, "estimand": "logHR", "analysis": "wald"}, TimeWords())
    margin, truly = subject.power_margin(subject.row, 155)
    assert truly and float(margin.interp(se=0.9, sp=0.63)) == pytest.approx(0.035, abs=0.005)
    assert (margin.sel(sp=slice(0, 0.5)) < 0).all()


def test_python_gives_what_the_commands_give(seds, tmp_path):
    seds(
        "report", CASE_FLAGS, "--dropout 0.1 --estimand RD --horizon 5y --out", tmp_path / "a.html"
    )
    inputs = {"horizon": "5y", "estimand": "RD", "dropout": 0.1, **CASE}
    page = sj.report(**inputs, out=tmp_path / "b.html")
    assert page == (tmp_path / "b.html").read_text()
    assert page.replace("b.html", "a.html") == (tmp_path / "a.html").read_text()
    assert page._repr_html_().startswith("<iframe") and page.count('class="protocol"') == 3
    for command, keywords in (
        ("design --estimand RD --dropout 0.1 --horizon 5y", inputs),
        ("goals --se-goal 0.7", {**CASE, "se_goal": 0.7}),
        ("precision --measure se", {**CASE, "measure": "se"}),
    ):
        text, printed = sj.protocol(**keywords), seds(command, CASE_FLAGS, "--protocol")[1]
        assert text.split() == printed.partition("\n\n")[0].split()
    assert "&lt;b&gt;" in sj.protocol(**{**inputs, "horizon": "<b>"})._repr_html_()
    with pytest.raises(TypeError, match="sensitivity"):
        sj.report(**CASE, sensitivity=0.8)
