"""Screening studies: several classes, a wait for cases, and goals that share their errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import slow

import seds_jax as sj

CANCER = {
    "se": 0.83,
    "sp": 0.9,
    "prevalence": 0.005,
    "se_goal": 0.65,
    "sp_goal": 0.87,
    "power": 0.9,
}
ADENOMA = {"name": ["Advanced adenoma"], "prevalence": [0.04], "se": [0.42], "se_goal": [0.35]}
FLAGS = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in CANCER.items())
STUDIES = 20_000


def passes(right, wrong, goal):
    return stats.binom.sf(right - 1, right + wrong, goal) <= 0.025


def test_the_check_values():
    alone = sj.goals(**CANCER)
    assert alone.n_verified == 13_514
    assert float(sj.goals(**CANCER | {"prevalence": 0.003}, n=13_514).exact_power) == pytest.approx(
        0.67, abs=0.005
    )
    both = sj.goals(**CANCER, case_classes=ADENOMA, n=[16_078, 16_079])
    assert (both.n_verified == 16_079).all()
    np.testing.assert_allclose(both.exact_power, [0.899995, 0.900019], atol=5e-7)
    np.testing.assert_allclose(both.advanced_adenoma_cases, 0.04 * both.n)
    np.testing.assert_allclose(both.se_power, sj.goals(**CANCER, n=both.n).exact_power, atol=1e-9)
    until = sj.goals(**CANCER, enrol_until="cases", accrual_rate=500)
    assert [until.n_verified_cases, until.n_verified, until.n_verified_high] == [69, 13_800, 15_962]
    assert float(until.n_verified_power) == pytest.approx(0.93205, abs=5e-6)
    assert [until.duration, until.duration_high] == [13_800 / 500, 15_962 / 500]
    assert not sj.cautions(until)


def random_design(random):
    count = random.integers(0, 9)
    se = random.uniform(0.4, 0.97, count + 2)
    goals = se - random.uniform(0.08, 0.3, count + 2)
    shares = np.exp(random.uniform(np.log(0.005), np.log(0.1), count + 1))
    design = {"se": se[0], "sp": se[-1], "prevalence": shares[0]}
    design |= {"se_goal": goals[0], "sp_goal": goals[-1], "power": random.choice([0.8, 0.9])}
    if count:
        further = {"prevalence": shares[1:], "se": se[1:-1], "se_goal": goals[1:-1]}
        design["case_classes"] = {"name": [f"stage {k}" for k in range(count)], **further}
    if not count or random.random() < 0.4:
        design["enrol_until"] = "cases"
    if random.random() < 0.3:
        design |= {"reference_se": 0.95, "reference_sp": 0.999}
    return design, np.append(shares, 1 - shares.sum()), se, goals


def simulated(random, design, shares, rates, goals, found):
    """Returns whether each study meets each goal, and its size. The last class is the non-cases."""
    read_as = np.diag(np.append(np.full(shares.size - 1, design.get("reference_se", 1.0)), 0))
    read_as[-1, :-1] = (1 - design.get("reference_sp", 1)) * shares[:-1] / shares[:-1].sum()
    read_as[:, -1] = 1 - read_as.sum(axis=1)
    positive = np.append(rates[:-1], 1 - rates[-1])
    cells = np.stack([(shares * positive) @ read_as, (shares * (1 - positive)) @ read_as], axis=1)
    if "enrol_until" in design:
        cases, chance = int(found.n_verified_cases), cells[0].sum()
        of_cases = random.multinomial(cases, cells[0] / chance, STUDIES)
        others = random.negative_binomial(cases, chance, STUDIES)
        counts = np.hstack([of_cases, random.multinomial(others, cells[1:].ravel() / (1 - chance))])
    else:
        counts = random.multinomial(int(found.n_verified), cells.ravel(), STUDIES)
    counts = counts.reshape(STUDIES, -1, 2)
    counts[:, -1] = counts[:, -1, ::-1].copy()
    return passes(counts[..., 0], counts[..., 1], goals), counts.sum(axis=(1, 2))


@pytest.mark.parametrize("seeds", [range(5), pytest.param(range(5, 100), marks=slow)], ids=str)
def test_random_designs_against_simulated_patients(seeds):
    errors = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        design, *truth = random_design(random)
        found = sj.goals(**design)
        if found.status != 1:  # a false case may hide a rare class's Se
            assert "reference_se" in design and sj.cautions(found)
            continue
        met, sizes = simulated(random, design, *truth, found)
        power = float(found.n_verified_power)
        assert power >= design["power"]
        errors.append((met.all(axis=1).mean() - power) / np.sqrt(power * (1 - power) / STUDIES))
        each = [found[name] for name in found if name.startswith(("se_p", "stage_", "sp_p"))]
        powers = [float(own) for own in each if own.name.endswith("_power")]
        np.testing.assert_allclose(met.mean(axis=0), powers, atol=0.012)
        assert sizes.mean() == pytest.approx(float(found.n_verified), rel=0.01)
        if "enrol_until" in design:
            assert np.quantile(sizes, 0.9) == pytest.approx(float(found.n_verified_high), rel=0.01)
    assert len(errors) > 0.9 * len(seeds) - 1 and np.abs(errors).max() < 4
    assert abs(np.mean(errors)) < 4 / np.sqrt(len(errors))


SMALL = {"se": 0.9, "sp": 0.85, "prevalence": 0.3}


@pytest.mark.parametrize(
    "more",
    [
        {"se_goal": 0.6, "sp_goal": 0.6, "case_classes": "early: 0.3, 0.8, 0.4"},
        {"se_goal": 0.6, "sp_goal": 0.7, "enrol_until": "cases"},
        {"sp_goal": 0.65, "ppv_goal": 0.45},
        {"se_goal": 0.6, "npv_goal": 0.8},
    ],
    ids=str,
)
def test_the_size_is_the_least_from_which_the_power_stays(more):
    n = int(sj.goals(**SMALL, **more).n_verified)
    powers = sj.goals(
        **SMALL, **more, n=np.arange(n - 1, 3 * n), variables="exact_power"
    ).exact_power
    assert powers[0] < 0.8 and (powers[1:] >= 0.8).all()


@pytest.mark.parametrize("goals", [{"sp": 0.65, "ppv": 0.45}, {"se": 0.6, "npv": 0.8}], ids=str)
@pytest.mark.parametrize("n", [3, 60])
def test_goals_that_share_their_errors_against_every_table(goals, n):
    tp, fp, fn = np.indices([n + 1] * 3).reshape(3, -1)
    tables = np.stack([tp, fp, fn, n - tp - fp - fn])[:, tp + fp + fn <= n]
    tp, fp, fn, tn = tables
    counts = {"se": (tp, fn), "sp": (tn, fp), "ppv": (tp, fp), "npv": (tn, fn)}
    met = np.all([passes(*counts[rate], goal) for rate, goal in goals.items()], axis=0)
    chances = stats.multinomial.pmf(tables.T, n, [0.27, 0.105, 0.03, 0.595])
    found = sj.goals(**SMALL, **{f"{rate}_goal": goal for rate, goal in goals.items()}, n=n)
    assert float(found.exact_power) == pytest.approx(chances @ met, abs=1e-9)


@slow
def test_shared_errors_in_a_large_study_and_in_the_other_questions():
    rare = {"se": 0.83, "sp": 0.99, "prevalence": 0.005, "sp_goal": 0.985, "ppv_goal": 0.2}
    found = sj.goals(**rare)
    cells = [0.005 * 0.83, 0.995 * 0.01, 0.005 * 0.17, 0.995 * 0.99]
    tp, fp, _, tn = np.random.default_rng(0).multinomial(int(found.n_verified), cells, 200_000).T
    met = passes(tn, fp, 0.985) & passes(tp, fp, 0.2)
    assert met.mean() == pytest.approx(float(found.n_verified_power), abs=0.003)
    goals = {"sp_goal": 0.65, "ppv_goal": 0.45}
    power = float(sj.goals(**SMALL, **goals, n=60).exact_power)
    sure = {"tp": 27e4, "fp": 10.5e4, "fn": 3e4, "tn": 59.5e4}
    assert float(sj.assurance(**sure, **goals, n=60).assurance) == pytest.approx(power, abs=0.01)
    least = sj.boundary(n=80, se=0.9, prevalence=0.3, **goals).sp_min
    there = sj.goals(**SMALL | {"sp": float(least)}, **goals, n=80)
    assert float(there.exact_power) == pytest.approx(0.8, abs=0.002)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"case_classes": "a: 0.6, 0.5, 0.3; b: 0.399, 0.5, 0.3"}, "add up to 1.004"),
        ({"case_classes": "a: 0.1, 0.5, 0.6"}, "goal 0.6 for a is not below its se"),
        ({"case_classes": "Stage I: 0.1, 0.5, 0.3; stage-i: 0.1, 0.5, 0.3"}, "is repeated"),
        ({"case_classes": "exact: 0.1, 0.5, 0.3"}, "clash"),
        ({"case_classes": "a: 0.1, 50, 0.3"}, "did you mean 0.5"),
        ({"case_classes": "adenoma: 0.1"}, "as text"),
        ({"case_classes": ";".join(f"a{k}: 0.01, 0.5, 0.3" for k in range(9))}, "1 to 8 rows"),
        ({"case_classes": {"name": ["a"], "se": [0.5]}}, "column 'prevalence'"),
        ({"case_classes": ADENOMA, "design_effect": 1.2}, "together with design_effect"),
        ({"case_classes": ADENOMA, "interval": "wilson"}, "together with interval"),
        ({"enrol_until": "cases", "censoring": 0.1}, "together with censoring"),
        ({"enrol_until": "cases", "sampling": "nested"}, "together with sampling"),
        ({"enrol_until": "events"}, "choose from cases"),
        ({"enrol_until": "cases", "se_goal": None}, "give that goal"),
        ({"ppv_goal": 0.02}, "share patients"),
        ({"ppv_goal": 0.02, "se_goal": None, "clusters": 9}, "together with clusters"),
    ],
)
def test_what_is_wrong_or_unverified_is_refused(more, message):
    with pytest.raises(sj.InputError, match=message):
        sj.goals(**CANCER | more)


def test_files_cubes_and_the_explorer(seds, tmp_path):
    (classes := tmp_path / "classes.csv").write_text("Name;Prevalence;Se;Se goal\nlate;4%;0,4;0,35")
    (rows := tmp_path / "rows.csv").write_text("prevalence,enrol_until\n0.005,cases\n0.02,cases\n")
    flags = FLAGS.replace("--prevalence 0.005", "")
    cube = tmp_path / "a.zarr"
    assert (
        seds("goals", flags, "--scenarios", rows, "--case-classes", classes, "--out", cube)[0] == 0
    )
    text = "late: 0.04, 0.4, 0.35"
    expected = sj.goals(
        **CANCER | {"prevalence": [0.005, 0.02]}, case_classes=text, enrol_until="cases"
    )
    np.testing.assert_array_equal(sj.open_cube(cube).n_verified_cases, expected.n_verified_cases)
    sj.export(cube, table := tmp_path / "a.csv")
    assert pd.read_csv(table).binding_goal.tolist() == ["late", "late"]
    sj.export(cube, page := tmp_path / "a.html")
    assert "--case-classes" in page.read_text("utf-8")
    assert seds("goals", FLAGS, "--case-classes", classes, "--out", classes, "--overwrite")[0] == 2


@slow
def test_the_report_sets_the_wait_beside_the_fixed_design():
    page = sj.report(**CANCER, enrol_until="cases", accrual_rate=500, unit="months")
    for words in (
        "Enrol until 69 cases",
        "at most 15,962",
        "Power against the prevalence",
        "27.6 months",
    ):
        assert words in page
    assert '<th scope="row">Prevalence 0.4%</th><td>93.2%</td><td>Yes</td>' in page
    page = sj.report(**CANCER, case_classes=ADENOMA)
    assert "Enrol 16,079 patients" in page and "Sensitivity for Advanced adenoma" in page


def test_analyse_judges_each_class_from_counts_or_a_file():
    counts = {"cancer": (60, 5), "advanced adenoma": (250, 400), "none": (900, 8100)}
    rows = [
        (kind, result, n) for kind in counts for result, n in zip("+-", counts[kind], strict=True)
    ]
    data = pd.DataFrame(rows, columns=["finding", "test", "n"])
    goals = {"se_goal": 0.65, "sp_goal": 0.87}
    from_file = sj.analyse(
        data,
        score="test",
        outcome="finding",
        event="cancer",
        count="n",
        case_classes=ADENOMA,
        **goals,
    )
    table = ADENOMA | {"tp": [250], "fn": [400]}
    for found in (from_file, sj.analyse(tp=60, fn=5, fp=900, tn=8100, case_classes=table, **goals)):
        test = stats.binomtest(250, 650, 0.35, "greater")
        assert float(found.advanced_adenoma_se_p_value) == pytest.approx(test.pvalue)
        assert float(found.advanced_adenoma_se_low) == pytest.approx(
            stats.binomtest(250, 650).proportion_ci().low
        )
        assert found.sp == 0.9 and found.se_goal_met and found.sp_goal_met and not found.goals_met
        assert "Advanced adenoma was 38.5%" in found.sentence and "Not every goal" in found.sentence
    with pytest.raises(sj.InputError, match="class 'polyp' is not in column 'finding'"):
        sj.analyse(
            data, score="test", outcome="finding", event="cancer", case_classes="polyp:.1,.5,.3"
        )
