import json
import re

import numpy as np
import pandas as pd
import pytest
from support import CASE_FLAGS, ROOT, python, slow

from seds_jax._cli.values import parse_axis

HR = f"design {CASE_FLAGS} --estimand HR --analysis wald"


def row(table, name):
    return re.search(rf"^ *{name}  +(.*)$", table, re.MULTILINE)[1]


def test_design_labels_its_numbers_and_warns(seds):
    code, table, _ = seds(HR, "--dropout 20%")
    expected = {
        "Total patients": "155",
        "expected events": "11.2",
        "expected test-positives": "55.2",
        "To enrol, with 20% dropout": "194",
        "size that binds": "Wald",
        "exact power": "0.868",
        "exact type I error": "0.024",
    }
    assert code == 0 and {name: row(table, name) for name in expected} == expected
    assert "Two-sided Wald test at alpha 0.05" in table and "Sparse cells" in table
    assert "Very large effect" in seds(HR, "--se 0.95 --sp 0.95")[1]
    assert "Warning" not in seds(HR, "--se 0.6 --sp 0.6 --prevalence 0.3")[1]
    assert "exact power" not in seds(HR, "--se 0.51 --sp 0.51")[1]


def test_commands_lead_with_the_verified_size_or_say_that_there_is_none(seds):
    table = seds(HR, "--se 0.4 --sp 0.82 --prevalence 0.05 --dropout 0.2")[1]
    lines = ["Total patients", "verified by", "To enrol, with 20% dropout", "The paper's size"]
    assert [row(table, name) for name in lines] == ["634", "enumeration", "793", "568"]
    assert table.index("634") < table.index("568") and "Plan with the verified size" in table
    table = seds("optimize --auc 0.7 --prevalence 0.05 --estimand HR --analysis wald")[1]
    assert [row(table, name) for name in ("Verified size", "Final size")] == ["503", "447"]
    assert row(seds(HR, "--se 0.51 --sp 0.51")[1], "verified by") == "expansion"
    assert row(seds(HR, "--se 0.501 --sp 0.501")[1], "verified by") == "nothing"
    for command in (
        f"{HR} --se 0.501 --sp 0.501",
        f"{HR} --variables n_final",
        f"sweep {CASE_FLAGS}",
    ):
        assert "Not verified" in seds(command)[1]
    document = json.loads(seds(HR, "--se 0.4 --sp 0.82 --prevalence 0.05 --json")[1])
    assert [document["rows"][0][name] for name in ("n_verified", "n_final")] == [634, 568]
    assert "Plan with the verified size" in document["warnings"][-1]


def test_an_error_that_all_favours_the_test_is_warned_of_with_its_mend(seds):
    printed = seds("exact --se 0.4 --sp 0.95 --prevalence 0.05 --estimand HR --analysis wald")[1]
    assert row(printed, "Type I error in the test's favour") == "0.04055"
    assert "Fisher's test" in " ".join(printed.split())


@slow
@pytest.mark.parametrize(
    "command",
    [
        f"design {CASE_FLAGS} --variables effect",
        f"design {CASE_FLAGS}",
        f"sweep {CASE_FLAGS} --out a.zarr",
        "assurance --tp 58 --fn 13 --fp 292 --tn 618",
        pytest.param(
            f"pilot {ROOT}/scripts/examples/synthetic-pilot.csv --score marker --outcome relapse",
            marks=slow,
        ),
    ],
    ids=["any table", "design", "cube", "assurance", "pilot"],
)
def test_headings_show_the_null_as_a_ratio_and_the_censoring(command, seds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heading = " ".join(
        seds(command, "--estimand HR --null 0.2 --censoring 0.25")[1].split("\n\n")[0].split()
    )
    assert "(a ratio of 1.221)" in heading and re.search("censoring 0.25|25% censoring", heading)


def test_json_is_strict(seds):
    printed = seds("sweep --se 0.3,0.82 --sp 0.68 --prevalence 0.072 --estimand HR --json")[1]
    rows = json.loads(printed, parse_constant=pytest.fail)["rows"]
    assert [(r["se"], r["n_final"], r["status"]) for r in rows] == [
        (0.3, None, "no_better_than_chance"),
        (0.82, 155, "ok"),
    ]


def test_axes():
    assert parse_axis("0.6:0.9:4").tolist() == [0.6, 0.7, 0.8, 0.9]
    assert parse_axis("-1:3:401")[[0, 100, 130, 400]].tolist() == [-1, 0, 0.3, 3]
    assert parse_axis("log:1e-6:0.1:6").tolist() == [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1]
    assert (parse_axis("7.2%"), parse_axis("1,2")) == (0.072, [1, 2])


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{HR} --se 82", "did you mean 0.82?"),
        (f"{HR} --se 0,82", "decimal comma, but commas separate values: write 0.82"),
        (f"{HR} --dropout 0,2", "write 0.2"),
        (f"{HR} --se abc", "'abc' is not a number"),
        (f"{HR} --se 0.6:0.9", "start:stop:count"),
        (f"{HR} --se 0.6:0.9:0.1", "count is a whole number"),
        (f"{HR} --se 0.6:0.9:1e12", "count is a whole number"),
        (f"{HR} --se 0.6:0.9:9999 --sp 0.6:0.9:9999 --out t.csv", "past the limit"),
        (f"{HR} --out t.xls", ".zarr"),
        (f"{HR} --out nowhere/t.csv", "no folder"),
        (f"{HR} --repair", "--out"),
        (f"{HR} --protocol --json", "--protocol"),
        (f"{HR} --prevalance 0.1", "--prevalence"),
        ("design --se 0.8 --sp 0.7", "prevalence is required"),
        ("info absent.zarr", "no cube at absent.zarr"),
        ("pilot absent.csv --score a --outcome b", "cannot read absent.csv"),
        ("optimize --auc 0.8 --prevalence 0.1 --se-range 0.9:0.1", "swap its ends"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(command, cause, seds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, printed, errors = seds(command)
    assert (code, printed, errors.count("\n")) == (2, "", 1) and cause in errors
    assert not list(tmp_path.iterdir())


def test_help_imports_nothing_heavy():
    code = "import sys; from seds_jax._cli import run; run(['--help']); print(*sys.modules)"
    assert not {"jax", "numpy", "xarray"} & set(python(code).split())


SPEC = """
SE = 0.82
sp = [0.68, 0.9]
prevalence = { start = 0.072, stop = 0.72, count = 3, scale = "log" } # café
min-events = "5:10:2"
estimand = "RD"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_sweep_files_from_any_editor(encoding, seds, tmp_path):
    (tmp_path / "s.toml").write_bytes(SPEC.replace("\n", "\r\n").encode(encoding))
    assert seds("sweep", tmp_path / "s.toml", "--estimand HR --out", tmp_path / "t.csv")[0] == 0
    table = pd.read_csv(tmp_path / "t.csv")
    np.testing.assert_allclose(table.prevalence.unique(), [0.072, 0.072 * 10**0.5, 0.72])
    assert len(table) == 12 and table.n_final[1] == 155


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("powr = 0.9", "did you mean 'power'"),
        ("power = { start = 0.8, stop = 0.9, cont = 2 }", "did you mean 'count'"),
        ("se = 0.8", "gives se twice"),
        ("power = 0,9", "line 7"),
        ('out = "C:\\new.zarr"', "single quotes"),
        ('overwrite = "no"', "true or false"),
    ],
)
def test_bad_sweep_files(line, cause, seds, tmp_path):
    (tmp_path / "s.toml").write_text(SPEC + line, "utf-8")
    code, _, errors = seds("sweep", tmp_path / "s.toml")
    assert code == 2 and cause in errors


@slow
@pytest.mark.parametrize(
    "spec", sorted((ROOT / "scripts" / "examples").glob("*.toml")), ids=lambda p: p.stem
)
def test_the_example_sweep_files(spec, seds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert seds("sweep", spec)[1].startswith(f"Wrote {spec.stem}.")


def test_a_carried_column_has_no_bearing_on_the_verified_size(seds, tmp_path):
    (path := tmp_path / "s.csv").write_text("se,sp,nested,case_control\n0.4,0.82,1,2\n")
    _, out, _ = seds("design --prevalence 0.05 --estimand HR --json --scenarios", path)
    assert [row["n_verified"] for row in json.loads(out)["rows"]] == [681]


def test_scenarios_keep_their_other_columns(seds, tmp_path):
    (tmp_path / "s.csv").write_text(
        "Plans\nStudy name;Sensitivity;Sp;Prevalence;Estimand;status;Powr\n"
        "=one;82%;0,68;0,072;HR;draft;007\ntwo;0,82;0,68;0,072;rd;final;x\nthree;0,3;0,68;0,1;RD;;\n"
    )
    code, _, errors = seds(
        "design --variables n_final --scenarios", tmp_path / "s.csv", "--out", tmp_path / "t.csv"
    )
    assert code == 0 and "did you mean 'power'" in errors
    table = pd.read_csv(tmp_path / "t.csv", dtype=str, keep_default_na=False)
    assert table[["Study name", "line", "n_final", "input_status", "Powr"]].values.tolist() == [
        ["'=one", "3", "155", "draft", "007"],
        ["two", "4", "160", "final", "x"],
        ["three", "5", "", "", ""],
    ]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("82,0.7,0.8,HR", "line 3, column 'se': se must be"),
        ("0.8,,0.8,HR", "line 3, column 'sp': sp is missing"),
        ("0.8,0.7,0.01,HR", "line 3, column 'power': power must be above alpha"),
        ("0.8,0.7,0.8,XY", "line 3, column 'estimand': unknown estimand"),
    ],
)
def test_a_bad_scenario_is_named_by_line_and_column(bad, cause, seds, tmp_path):
    (tmp_path / "s.csv").write_text(f"se,sp,power,estimand\n0.8,0.7,0.8,HR\n{bad}\n")
    code, _, errors = seds("design --prevalence 0.1 --scenarios", tmp_path / "s.csv")
    assert code == 2 and cause in errors
