"""One size to plan with, and one set of cautions, through every interface."""

import csv
import html
import json
import math
import re
import warnings

import numpy as np
import pytest
import xarray as xr
from support import CASE, CASE_FLAGS, meaning, slow, slow_if

import seds_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
LEADING = ["n_verified", "n_verified_enrol", "n_verified_power", "verified_by"]
SHORT = {"se": 0.4, "sp": 0.82, "prevalence": 0.05, "estimand": "logHR"}
# For each function, inputs of which it takes one.
OPTIONS = {
    "design": [
        {},
        {"analysis": "score"},
        {"null_ratio": 1.2},
        {"censoring": 0.05},
        {"sampling": "nested", "controls_per_case": 3},
        {"sampling": "case_control", "analysis": "wald"},
        {"r_squared": 0.2, "adjusted_effect": 1},
    ],
    "goals": [{"se_goal": 0.3, "sp_goal": 0.6}, {"ppv_goal": 0.2, "sampling": "case_control"}],
    "precision": [{"measure": "se", "interval": "exact"}, {"measure": "lr_negative"}],
    "optimize": [{"objective": "cost", "cost_per_patient": 100}],
    "compare": [{"se_old": 0.3, "sp_old": 0.8, "sp_margin": 0.1}],
    "exact": [{}],
}
MIXES = [(function, option) for function, options in OPTIONS.items() for option in options]


def flags_of(inputs):
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in inputs.items())


def in_one_line(text):
    return " ".join(text.split())


def row(table, name):
    return re.search(rf"^ *(?:{name})  +(.*)$", table, re.MULTILINE)[1]


def takes_clusters(option):
    return option.keys().isdisjoint(["censoring", "r_squared"]) and "nested" not in option.values()


def random_inputs(seed, function, option):
    random = np.random.default_rng(seed)
    ends = {"se": (0.45, 0.7), "sp": (0.8, 0.95), "prevalence": (0.15, 0.3), "dropout": (0.05, 0.3)}
    inputs = {name: round(random.uniform(*pair), 2) for name, pair in ends.items()} | option
    if function in ("design", "optimize", "exact"):
        inputs["estimand"] = random.choice(["logRR", "logOR", "logHR"]).item()
    if function not in ("exact", "compare") and takes_clusters(option) and random.random() < 0.5:
        inputs["design_effect"] = round(random.uniform(1, 2), 2)
    return inputs


@pytest.mark.parametrize("seed", slow_if(lambda seed: seed not in (0, 5, 8), range(len(MIXES))))
def test_every_interface_agrees(seed, seds, tmp_path):
    function, inputs = MIXES[seed][0], random_inputs(seed, *MIXES[seed])
    found, command = getattr(sj, function)(**inputs), f"{function} {flags_of(inputs)}"
    assert list(found)[:4] == LEADING
    size, enrol, power = (float(found[name]) for name in LEADING[:3])
    expected, cautions = [size, enrol, power, meaning(found.verified_by)], sj.cautions(found)
    assert enrol == math.ceil(size / (1 - inputs["dropout"]) - 1e-9)

    document = json.loads(seds(command, "--json")[1])
    assert [document["rows"][0][name] for name in LEADING] == pytest.approx(expected)
    assert document["warnings"] == cautions
    screens = [seds(command)[1]]
    screens += [seds(command, "--out", tmp_path / name)[1] for name in ("a.csv", "a.zarr")]
    for screen in screens:
        assert list(map(in_one_line, screen.split("Warning: ")[1:])) == cautions
    assert row(screens[0], "Total patients|Verified size") == f"{size:,.0f}"
    assert row(screens[0], ".* enrol, with .*dropout") == f"{enrol:,.0f}"
    assert screens[0].count(" enrol") == 1
    (line,) = csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    assert [*(float(line[name]) for name in LEADING[:3]), line["verified_by"]] == pytest.approx(
        expected
    )
    cube = sj.open_cube(tmp_path / "a.zarr")
    xr.testing.assert_allclose(cube[LEADING], found[LEADING])
    assert list(cube)[:4] == LEADING and sj.cautions(cube) == cautions

    if function in ("design", "goals", "precision", "compare"):
        paragraph, *beneath = map(in_one_line, seds(command, "--protocol")[1].split("Warning: "))
        assert beneath == cautions
        said = [f" {size:,.0f} evaluable patients", f" {enrol:,.0f} patients will be"]
        assert [words for words in said if words not in paragraph] == []
    if function in ("design", "goals", "compare") and seed % 2 == 0:
        assert seds("report", flags_of(inputs), "--out", tmp_path / "a.html")[0] == 0
        page = html.unescape((tmp_path / "a.html").read_text())
        assert (
            f"<strong>Enrol {enrol:,.0f} patients" in page and f"For {size:,.0f} evaluable" in page
        )
        assert re.findall("<li>(.*?)</li>", page) == cautions
        assert " ".join(re.findall('<p class="protocol">(.*?)</p>', page)) == paragraph


@slow
@pytest.mark.parametrize("seed", range(len(MIXES) - 2))
def test_more_dropout_or_clustering_never_lowers_the_size(seed):
    function, inputs = getattr(sj, MIXES[seed][0]), random_inputs(seed, *MIXES[seed])
    inputs.pop("design_effect", None)
    inputs.pop("objective", None)  # the cheapest threshold moves with the design effect
    axes = {"design_effect": [0.8, 1, 1.01, 1.2, 1.5], "dropout": [0, 0.01, 0.3]}
    if not takes_clusters(inputs):
        with pytest.raises(sj.InputError, match="no method verifies a size for clusters together"):
            function(**inputs | axes)
        axes["design_effect"] = [0.8, 1]
    found = function(**inputs | axes, variables=LEADING)
    plain = function(**inputs, variables="n_verified").n_verified
    assert (found.n_verified >= plain).all() and (
        found.n_verified.sel(design_effect=1) == plain
    ).all()
    assert all((found.n_verified_enrol.diff(dim) >= 0).all() for dim in axes)


def warnings_of(function, **inputs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(**inputs), [str(each.message) for each in caught]


@slow
@pytest.mark.parametrize(
    ("function", "inputs"),
    [
        (sj.design, {**SHORT, "se": np.linspace(0.4, 0.9, 10_001)}),
        (sj.goals, {**CASE, "se_goal": np.linspace(0.4, 0.7, 10_001)}),
        (sj.precision, {**CASE, "measure": "lr_positive", "half_width": np.linspace(0.2, 0.5, 17)}),
        (sj.design, {**CASE, "estimand": "RD", "censoring": np.linspace(0.01, 0.1, 17)}),
    ],
)
def test_past_the_default_one_warning_says_how_to_ask(function, inputs):
    found, (warning,) = warnings_of(function, **inputs)
    assert "n_verified" not in found and 'variables=["n_verified"]' in warning


@slow
def test_up_to_the_default_and_on_asking_every_cell_is_verified(capsys):
    ratios = {**CASE, "measure": ["sp", "lr_positive"], "half_width": np.linspace(0.2, 0.5, 17)}
    found, (warning,) = warnings_of(sj.precision, **ratios)
    assert meaning(found.verified_by) == [["enumeration"] * 17, ["nothing"] * 17]
    assert "17 cells need simulating" in warning
    asked = sj.precision(**ratios, variables="n_verified", progress=True)
    assert "of 34.0 cells" in capsys.readouterr().err
    found, raised = warnings_of(sj.precision, **ratios | {"half_width": ratios["half_width"][:16]})
    assert not raised and found.n_verified.equals(asked.n_verified[:, :16])
    assert (
        sj.design(**CASE, estimand="RD", dropout=np.linspace(0, 0.5, 10_000)).n_verified.min()
        == 160
    )


@slow
def test_what_stands_beside_the_size_belongs_to_it(seds):
    header, first = (
        seds("design", flags_of(SHORT), "--se 0.4,0.5")[1].split("\n\n")[1].splitlines()[:2]
    )
    shown = dict(zip(header.split(), first.split(), strict=True))
    assert shown["n_verified_events"] == "34.05" and "events" not in shown
    priced = "--analysis wald --objective cost --cost-per-patient 100 --dropout 0.1"
    table = seds("optimize --auc 0.7 --prevalence 0.05 --estimand HR", priced)[1]
    assert row(table, "Verified size to enrol, with dropout") == "534"
    assert re.findall("Total cost.*  (.*)", table) == ["53,400"]
    top, below = seds("goals", CASE_FLAGS, "--se-goal 0.7 --dropout 0.1")[1].split("\n\n")[1:]
    assert [top.count(word) for word in ("Verified size  ", "enrol", "power")] == [1, 1, 1]
    assert below.startswith("By the formula") and "1,440" in below
    censored = sj.design(**CASE, estimand="RD", censoring=0.05)
    by_formula = sj.design(**CASE, estimand="RD", censoring=0.05, variables=["n_final", "events"])
    share = float(by_formula.events / by_formula.n_final)
    assert float(censored.n_verified_events / censored.n_verified) == pytest.approx(share)


def test_a_test_that_exceeds_its_level_gets_fishers_size():
    inputs = {**SHORT, "sp": [0.5, 0.95], "se": 0.6}
    found, fisher = (
        sj.design(**inputs, analysis="wald"),
        sj.design(**inputs, analysis="fisher").n_verified,
    )
    np.testing.assert_array_equal(found.n_verified_fisher, fisher.where(found.type1_inflated == 1))
    assert found.type1_inflated.values.tolist() == [0, 1]
    several = " ".join(sj.cautions(sj.design(se=0.4, sp=0.95, prevalence=0.05, analysis="wald")))
    assert "holds its level, and needs 352 patients for RD; 232 for logRR, logOR, logHR." in several


def test_the_terminal_tells_the_hazard_ratios_test_from_coxs(seds):
    assert "not Cox's" in in_one_line(seds("design", CASE_FLAGS, "--analysis wald")[1])
    assert "Cox" not in seds("design", CASE_FLAGS, "--analysis wald --estimand OR")[1]


@slow
def test_a_null_ratio(seds, tmp_path):
    inputs = {**CASE, "estimand": ["logOR", "logHR"]}
    xr.testing.assert_identical(
        sj.design(**inputs, null_ratio=2), sj.design(**inputs, null=math.log(2))
    )
    found, logs = sj.sweep(**inputs, null_ratio=[1, 2]), sj.sweep(**inputs, null=[0, math.log(2)])
    assert found.n_final.dims == ("estimand", "null_ratio")
    np.testing.assert_array_equal(found.n_final, logs.n_final)
    (path := tmp_path / "s.csv").write_text("Null ratio\n2\n")
    rows = json.loads(seds("design", CASE_FLAGS, "--estimand HR --json --scenarios", path)[1])[
        "rows"
    ]
    assert rows[0]["n_final"] == logs.n_final[1, 1]
    for flags, error in {
        "--estimand HR --null-ratio 2 --null 0": "not both",
        "--estimand RD,HR --null-ratio 2": "RD is no ratio",
        "--null-ratio 2": "choose the estimand",
        "--estimand HR --null-ratio 0": "null_ratio must be positive",
    }.items():
        for command in ("design", f"report --out {tmp_path / 'r.html'}"):
            code, _, said = seds(command, CASE_FLAGS, flags)
            assert code == 2 and error in said
