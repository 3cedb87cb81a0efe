import jax
import numpy as np
import patients
import pytest
import reference
from scipy import special, stats
from support import meaning, slow

import seds_jax as sj
from seds_jax.core.posterior import POINTS, beta_log_odds


def monte_carlo(tp, fn, fp, tn, n, prior=1, prevalence=None, analysis="mid_p"):
    """The share of studies that succeed; with no analysis, the formula's mean power."""
    random, size = np.random.default_rng(0), 1_000_000
    se, sp, drawn = (
        random.beta(a + prior, b + prior, size).clip(1e-12, 1 - 1e-12)
        for a, b in ((tp, fn), (tn, fp), (tp + fn, fp + tn))
    )
    if analysis:
        events = random.binomial(int(n), prevalence or drawn, size)
        tp, tn = random.binomial(events, se), random.binomial(int(n) - events, sp)
        table = tp, int(n) - events - tn, events - tp, tn
        if analysis == "mid_p":
            return (reference.mid_p_value(*table) <= 0.025).mean()
        return (reference.verdicts("logHR", *table, analysis) > 0).mean()
    d = reference.design("logHR", se, sp, prevalence or drawn)
    return stats.norm.cdf(d.effect * np.sqrt(n / d.variance) - stats.norm.ppf(0.975)).mean()


@pytest.mark.parametrize(
    ("counts", "more"),
    [
        ((58, 13, 292, 618), {}),
        ((7, 3, 6, 14), {"analysis": "wald"}),
        ((9, 0, 6, 14), {"prior": 0.5}),
        ((26, 15, 14, 58), {"prevalence": 0.05}),
        ((7, 3, 6, 14), {"analysis": "score"}),
    ],
)
def test_assurance_and_its_size_against_monte_carlo(counts, more):
    given = dict(zip(("tp", "fn", "fp", "tn"), counts, strict=True))
    found = sj.assurance(**given, **more, n=150, estimand="logHR")
    assert float(found.assurance) == pytest.approx(monte_carlo(*counts, 150, **more), abs=1.5e-3)
    needed = int(found.n_assurance)
    below, at = (
        sj.assurance(**given, **more, n=n, estimand="logHR").assurance for n in (needed - 1, needed)
    )
    assert below < 0.8 <= at


@pytest.mark.parametrize("shape", [(59.0, 14.0), (9.5, 0.5), (0.5, 0.5), (1.0, 1e5), (3e6, 1e6)])
def test_the_posteriors_points_are_its_even_quantiles(shape, x64):
    log_odds = np.asarray(jax.jit(beta_log_odds, static_argnums=2)(*shape, 0))
    levels = stats.beta.cdf(special.expit(log_odds), *shape)
    np.testing.assert_allclose(levels, (np.arange(POINTS) + 0.5) / POINTS, rtol=0, atol=1e-5)


def test_a_target_above_the_chance_that_the_test_works_cannot_be_reached():
    found = sj.assurance(tp=5, fn=5, fp=9, tn=11, n=150, estimand="logHR")
    assert meaning(found.status) == "infeasible" and found.n_assurance.isnull()
    assert float(found.max_assurance) == pytest.approx(
        monte_carlo(5, 5, 9, 11, 1e14, analysis=None), abs=2e-3
    )


def test_an_empty_cell_has_no_plug_in_size_but_has_a_size_for_assurance():
    found = sj.assurance(tp=12, fn=0, fp=6, tn=14, estimand="logHR")
    assert meaning(found.status) == "out_of_range" and found.assurance.isnull()
    assert monte_carlo(12, 0, 6, 14, float(found.n_assurance)) == pytest.approx(0.8, abs=0.01)
    assert any("target assurance stands" in text for text in sj.cautions(found))


@slow
def test_an_empty_cell_is_not_blamed_on_the_agreement_of_two_tests():
    found = sj.assurance(tp=20, fn=0, fp=20, tn=60, se_old=0.7, se_discordance=0.3)
    (said,) = sj.cautions(found)
    assert "target assurance stands" in said and found.n_assurance > 0


@slow
def test_true_power_is_averaged_where_enumeration_reaches_and_the_result_says_so():
    wald = {"estimand": "HR", "analysis": "wald"}
    first = sj.assurance(tp=58, fn=13, fp=292, tn=618, n=80, censoring=[0, 1e-9], **wald)
    assert first.assurance[0].round(3) == 0.353  # where the formula says 0.509
    assert float(first.assurance[1]) == pytest.approx(float(first.assurance[0]), abs=0.007)
    assert float(first.n_assurance[1]) == pytest.approx(float(first.n_assurance[0]), abs=3)
    assert meaning(first.assurance_method) == ["enumeration", "simulation"]
    assert meaning(first.n_assurance_method) == ["enumeration", "simulation"]
    second = sj.assurance(tp=19, fn=1, fp=20, tn=80, prevalence=0.1, n=100, **wald)
    assert second.assurance.round(4) == 0.9665
    wide = sj.assurance(tp=6, fn=4, fp=8, tn=12, n=[6000, 30_000], target=0.825, estimand="HR")
    assert meaning(wide.assurance_method) == ["enumeration", "formula"]
    truth = monte_carlo(6, 4, 8, 12, 6000), monte_carlo(6, 4, 8, 12, 30_000, analysis=None)
    assert wide.assurance.values == pytest.approx(truth, abs=1.2e-3)
    assert (wide.n_assurance > 20_000).all() and meaning(wide.n_assurance_method) == ["formula"] * 2


RARE = {"tp": 40, "fn": 60, "fp": 342, "tn": 1558}


@slow
def test_clusters_and_censoring_raise_the_size_and_lower_the_assurance():
    def found(**options):
        result = sj.assurance(**RARE, n=600, estimand="logHR", **options)
        return np.array([result.n_assurance, -result.assurance])

    plain = found()
    assert (found(design_effect=0.8) == plain).all()
    assert (found(design_effect=1.2) > plain).all() and (found(censoring=0.2) > plain).all()


@slow
def test_a_size_under_censoring_has_its_assurance():
    test = {"estimand": "logHR", "analysis": "wald", "censoring": 0.1, "alpha": 0.025, "sides": 1}
    found, random = sj.assurance(**RARE, **test), np.random.default_rng(0)
    assert not sj.cautions(found)
    drawn = random.beta([41, 1559, 101], [61, 343, 1901], (2000, 3))
    successes = [
        patients.censored(
            random, {**test, "se": se, "sp": sp, "prevalence": p}, int(found.n_assurance), 4
        )
        for se, sp, p in drawn
    ]
    assert np.mean(successes) == pytest.approx(0.8, abs=0.015)


@slow
def test_the_target_follows_the_power_unless_it_is_given():
    counts = {"tp": 25, "fn": 9, "fp": 13, "tn": 49}
    for aim in ({"estimand": "RD"}, {"se_goal": 0.45}):
        found = sj.assurance(**counts, **aim, power=[0.8, 0.9])
        asked = sj.assurance(**counts, **aim, target=[0.8, 0.9])
        assert found.n_assurance.values.tolist() == asked.n_assurance.values.tolist()
        assert found.target.values.tolist() == [0.8, 0.9]
        assert sj.assurance(**counts, **aim, power=0.9, target=0.8).target == 0.8


@slow
@pytest.mark.parametrize(
    ("counts", "aim", "succeeds"),
    [
        ((106, 44, 1429, 2297), {"se_goal": 0.405, "sp_goal": 0.434}, patients.goals),
        ((35, 15, 90, 1340), {"estimand": "logOR", "analysis": "wald"}, patients.association),
    ],
)
def test_a_size_with_clusters_has_its_assurance(counts, aim, succeeds):
    (tp, fn, fp, tn), random = counts, np.random.default_rng(0)
    test = {**aim, "design_effect": 1.6, "clusters": 15, "alpha": 0.025, "sides": 1}
    found = sj.assurance(tp=tp, fn=fn, fp=fp, tn=tn, **test, n=200, target=[0.8, 0.5])
    assert found.assurance[0] == found.assurance[1]
    n, levels = int(found.n_assurance[0]), stats.qmc.Sobol(3, seed=0).random(512)
    drawn = stats.beta.ppf(levels, [tp + 1, tn + 1, tp + fn + 1], [fn + 1, fp + 1, fp + tn + 1])
    successes = [
        succeeds(random, {**test, "se": se, "sp": sp, "prevalence": p}, n, 150)
        for se, sp, p in drawn
    ]
    assert 0.79 < np.mean(successes) < 0.83


def test_the_formulas_size_is_the_least_one_when_it_runs_to_millions():
    pilot = {"tp": 58, "fn": 13, "fp": 292, "tn": 618, "estimand": "RD"}
    for prevalence in (1e-4, 1e-5, 1e-7):
        needed = float(sj.assurance(**pilot, prevalence=prevalence).n_assurance)
        below, at = sj.assurance(**pilot, prevalence=prevalence, n=[needed - 1, needed]).assurance
        assert below < 0.8 <= at and needed > 8 / prevalence
