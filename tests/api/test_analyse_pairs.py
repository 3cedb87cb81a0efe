"""`analyse` for two tests: statsmodels, pROC's figures, and the tables that the power counted."""

import itertools

import numpy as np
import pandas as pd
import patients
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar
from support import meaning

import seds_jax as sj

COLUMNS = {"score": "new", "score_old": "old", "outcome": "ill"}


@pytest.fixture
def study():
    """Synthetic, with ties."""
    random = np.random.default_rng(0)
    ill, shared = random.random(150) < 0.4, random.normal(size=150)
    new, old = ((shared + random.normal(size=150) + shift * ill).round(1) for shift in (2, 1.2))
    return pd.DataFrame({"new": new, "old": old, "ill": ill.astype(int)})


@pytest.mark.parametrize("analysis", ["score", "exact"])
def test_superiority_is_mcnemars_test(analysis):
    found = sj.analyse(
        paired_cases=[70, 15, 5, 10], paired_non_cases=[20, 8, 12, 160], analysis=analysis
    )
    for rate, table in (("se", [[70, 15], [5, 10]]), ("sp", [[160, 12], [8, 20]])):
        expected = mcnemar(table, exact=analysis == "exact", correction=False).pvalue / 2
        assert found[f"{rate}_p_value"] == pytest.approx(expected)
    assert [float(found[n]) for n in ("se", "se_old", "sp", "sp_old")] == [0.85, 0.75, 0.86, 0.84]
    assert [meaning(found[n]) for n in ("se_goal_met", "sp_goal_met", "goals_met")] == [
        "yes",
        "no",
        "no",
    ]
    assert "superiority was shown" in found.sentence and "superiority was not" in found.sentence


@pytest.mark.parametrize("counts", [(43, 0, 1, 0), (70, 15, 5, 10), (30, 0, 0, 2)])
def test_the_interval_ends_where_the_score_test_begins_to_reject(counts):
    found = sj.analyse(paired_cases=counts)
    ends = np.array([found.se_difference_low, found.se_difference_high])
    z = patients.tango_z(counts[1], counts[2], sum(counts), -ends)
    assert z == pytest.approx(stats.norm.ppf([0.975, 0.025]))


@pytest.mark.parametrize("plan", [{"analysis": "exact"}, {"se_margin": 0.15, "sides": 1}])
def test_it_shows_the_claim_for_exactly_the_tables_that_the_power_counted(plan):
    cases, power = 12, 0
    for b, c in itertools.combinations_with_replacement(range(cases + 1), 2):
        counts = [cases - c, b, c - b, 0]
        shown = int(sj.analyse(paired_cases=counts, **plan).goals_met)
        power += shown * stats.multinomial.pmf(counts[:3], cases, [0.55, 0.4, 0.05])
    rates = {"se": 0.9, "se_old": 0.55, "se_discordance": 0.45, "prevalence": 0.5}
    planned = sj.compare(**rates, **plan, sampling="case_control", n=2 * cases)
    assert planned.exact_power == pytest.approx(power)


def test_a_file_with_cutoffs_is_its_paired_counts(study):
    new, old, ill = study.new >= 1, study.old >= 0.5, study.ill == 1
    counts = {
        name: [(who & (new == a) & (old == b)).sum() for a, b in ((1, 1), (1, 0), (0, 1), (0, 0))]
        for name, who in (("paired_cases", ill), ("paired_non_cases", ~ill))
    }
    expected = sj.analyse(**counts, sp_margin=0.1)
    assert sj.analyse(study, **COLUMNS, cutoff=1, cutoff_old=0.5, sp_margin=0.1).equals(expected)
    graded = study.assign(old=np.where(old, "high", np.where(study.old < 0, "none", "low")))
    grades = {"levels": ["none", "low", "high"], "cutoff_old": "high"}
    assert sj.analyse(graded, **COLUMNS, cutoff=1, **grades, sp_margin=0.1).equals(expected)
    worded = study.assign(new=np.where(new, "positive", "negative"), old=old.astype(int))
    assert sj.analyse(worded, **COLUMNS, sp_margin=0.1).equals(expected)


def test_two_scores_are_compared_by_delongs_test(study):
    scores, ill = study[["new", "old"]].to_numpy().T, study.ill.to_numpy() == 1
    found, (z, degrees) = (
        sj.analyse(study, **COLUMNS),
        patients.delong(scores[:, ill], scores[:, ~ill]),
    )
    assert found.auc_p_value == pytest.approx(stats.t.sf(z, degrees))
    reach = stats.t.isf(0.025, degrees) / z * found.auc_difference
    assert found.auc_difference_high - found.auc_difference == pytest.approx(float(reach))
    by_normal = sj.analyse(study, **COLUMNS, analysis="delong")
    assert by_normal.auc_p_value == pytest.approx(stats.norm.sf(z)) and found.analysis == "delong_t"
    area = stats.mannwhitneyu(scores[1, ill], scores[1, ~ill]).statistic / ill.sum() / (~ill).sum()
    assert found.auc_old == pytest.approx(area)
    mirrored = sj.analyse(
        study.assign(new=-study.new, old=-study.old), **COLUMNS, direction="lower"
    )
    assert mirrored.equals(found)
    same = sj.analyse(study.assign(old=study.new), **COLUMNS)
    assert meaning(same.status) == "out_of_range" and "cannot be tested" in same.sentence


def test_a_patient_who_lacks_either_score_is_dropped_and_visits_count_once(study):
    expected = sj.analyse(study[1:], **COLUMNS)
    with pytest.warns(sj.DesignWarning, match="dropped 1 of 150"):
        lacking = study.assign(old=study.old.mask(study.index == 0, -999))
        assert sj.analyse(lacking, **COLUMNS, missing="old=-999").equals(expected)
    visits = pd.concat([study[1:], study[1:].assign(old=0, new=0)]).reset_index(names="who")
    assert sj.analyse(visits, **COLUMNS, id="who", keep="first").equals(expected)


def test_against_proc_on_asah(shared, seds):
    flags = "--score s100b --score-old ndka --outcome outcome --event Poor --analysis delong"
    text = " ".join(seds("analyse", shared / "data" / "asah.csv", flags)[1].split())
    assert "0.731 and the old test's 0.612" in text and "(95% CI -0.049 to 0.288)" in text
    assert "AUC 0.08215" in text  # half of pROC's 0.1643


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--paired-cases 1,2,3", "is four counts"),
        ("--paired-cases 0,0,0,0", "not all 0"),
        ("--paired-cases 1,2,3,4.5", "whole number"),
        ("--paired-cases 1,2,3,4 --sp-margin 0.1", "sp_margin needs"),
        ("--paired-cases 1,2,3,4 --se-margin 0.1 --analysis exact", "superiority only"),
        ("--paired-cases 1,2,3,4 --se-goal 0.5", "takes no se_goal"),
        ("--paired-cases 1,2,3,4 --cutoff-old 2", "is for a file"),
        ("--score-old old", "give the study's file"),
        ("--tp 1 --fn 2 --fp 3 --tn 4 --se-margin 0.1", "is for two tests"),
    ],
)
def test_bad_input(flags, message, seds):
    code, _, errors = seds("analyse", flags)
    assert code == 2 and message in errors


def test_one_cutoff_is_not_enough_for_two_scores(study):
    with pytest.raises(sj.InputError, match="give the cutoff_old"):
        sj.analyse(study, **COLUMNS, cutoff=1)
