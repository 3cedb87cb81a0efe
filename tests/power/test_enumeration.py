"""The shortcuts of the enumeration, each against a sum or a scan that takes none."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import reference
from scipy import stats
from support import ESTIMANDS, slow, slow_if

from seds_jax import core
from seds_jax._arguments.choices import estimand_named
from seds_jax._power.enumeration import Lines, edges, lines, power_curves
from seds_jax._power.table_sum.cohort import CohortTableSum
from seds_jax._power.table_sum.distribution import BetaBinomial, TableDistribution
from seds_jax._power.table_sum.judge import Judge
from seds_jax._power.table_sum.posterior import averaged_power
from seds_jax.core.counts import poisson_mass

TESTS = [
    *(("wald", name) for name in ESTIMANDS),
    *((analysis, "RD") for analysis in ("score", "fisher", "mid_p")),
    ("r_star", "logHR"),
]


def judge_of(analysis, estimand, **test):
    return Judge(analysis, estimand_named(estimand), "cohort", {"alpha": 0.05, "sides": 2, **test})


def cells_of(se, sp, prevalence):
    healthy = 1 - prevalence
    return np.array([se * prevalence, (1 - sp) * healthy, (1 - se) * prevalence, sp * healthy])


def curves(analysis, estimand, cells, first_n, sizes, left_out=1e-10, alpha=0.05, sides=2, null=0):
    estimand = estimand_named(estimand) if isinstance(estimand, str) else estimand
    test = np.array([[stats.norm.isf(alpha / sides)], [sides], [null]]).repeat(first_n.size, 1)
    return power_curves(
        Lines.of(analysis, estimand, cells, test, first_n), first_n, sizes, left_out
    )


def test_single_tables_against_scipy():
    random = np.random.default_rng(0)
    tables = random.integers(1, random.choice([6, 30, 400], 150), (4, 150))
    tp, fp, fn, tn = np.column_stack([tables, [1, 0, 0, 39], [1, 0, 0, 38]]).astype(float)
    score, fisher = (judge_of(a, "RD").verdicts(tp, fn, fp + tn, fp) for a in ("score", "fisher"))
    for index, table in enumerate(np.reshape([tp, fp, fn, tn], (2, 2, -1)).transpose(2, 0, 1)):
        pearson = stats.chi2_contingency(table, correction=False).pvalue
        assert (score[index] != 0) == (pearson < 0.05)
        up, down = (stats.fisher_exact(table, side).pvalue for side in ("greater", "less"))
        assert fisher[index] == int(up < 0.025 + 1e-12) - int(down < 0.025 + 1e-12)
    given = stats.hypergeom(tp + fp + fn + tn, tp + fn, tp + fp)
    up = given.sf(tp) + given.pmf(tp) / 2
    mid_p = judge_of("mid_p", "RD").verdicts(tp, fn, fp + tn, fp)
    np.testing.assert_array_equal(mid_p, 1 * (up <= 0.025) - (up >= 0.975))
    np.testing.assert_allclose(reference.conditional_p_values("mid_p", tp, fp, fn, tn)[0], up)
    assert fisher[-2:].tolist() == [1, 0] and set(fisher) == set(score) == {-1, 0, 1}


@pytest.mark.parametrize(("analysis", "estimand"), TESTS[:4])
def test_verdicts_keep_their_order_from_the_edge_on(analysis, estimand):
    few, many = np.r_[0:8, 11, 16, 40, 300, 5000.0], np.r_[0:40, 60, 150, 900, 9000.0]
    tp, fn, fp, tn = (x.ravel() for x in np.meshgrid(few, few, many, many))
    for alpha, null in ((0.05, 0), (0.05, 0.2), (1e-5, 0), (1e-5, -0.3), (0.4, 0.5)):
        judge = judge_of(analysis, estimand, alpha=alpha, null=null)
        ordered = np.minimum(fp, tn) >= judge.edge(tp, fn)
        here, more_fp, more_tn = (
            judge.verdicts(*(x[ordered] for x in (tp, fn, fp + tn + a + b, fp + a)))
            for a, b in ((0, 0), (1, 0), (0, 1))
        )
        assert (more_fp <= here).all() and (more_tn >= here).all() and ordered.sum() > 10_000


@pytest.mark.parametrize(("analysis", "estimand"), TESTS[:5])
def test_verdicts_keep_their_order_along_a_stratum(analysis, estimand):
    few, many = np.r_[0:6, 11, 40, 300, 5000.0], np.r_[0:30, 60, 150, 900, 9000.0]
    a, b, x, y = (each.ravel() for each in np.meshgrid(few, few, many, many))
    for alpha, null in ((0.05, 0), (0.05, 0.2), (1e-5, 0), (1e-5, -0.3), (0.4, 0.5), (0.05, 2.5)):
        critical, nulls = np.array([stats.norm.isf(alpha / 2)]), np.array([null])
        edge = edges(analysis, estimand_named(estimand), critical, nulls)[:, 0]
        for row, cells in (
            (1, lambda a, b, x, y: (a, b, x, y)),
            (2, lambda a, b, x, y: (y, x, a, b)),
        ):
            own = [each[np.minimum(x, y) >= edge[row]] for each in (a, b, x, y)]
            here, more_x, more_y = (
                reference.verdicts(
                    estimand, *cells(*own[:2], own[2] + dx, own[3] + dy), analysis, alpha, 2, null
                )
                for dx, dy in ((0, 0), (1, 0), (0, 1))
            )
            assert (more_x <= here).all() and (more_y >= here).all() and len(set(here)) > 1


@pytest.mark.parametrize("estimand", slow_if(lambda name: name != "logHR", ESTIMANDS))
def test_r_star_keeps_its_order_in_every_cell(estimand):
    counts = np.r_[0:6, 8, 11, 16, 23, 40, 300, 9000.0]
    tp, fn, fp, tn = cells = np.reshape(np.meshgrid(*[counts] * 4), (4, -1))
    for alpha, null in ((0.05, 0), (0.05, 0.2), (1e-5, -0.3), (0.4, 0.5)):
        judge = judge_of("r_star", estimand, alpha=alpha, null=null)
        here = judge.verdicts(tp, fn, fp + tn, fp)
        for cell, direction in enumerate((1, -1, -1, 1)):
            a, c, b, d = cells + (np.arange(4) == cell)[:, None]
            assert (direction * (judge.verdicts(a, c, b + d, b) - here) >= 0).all()
        assert set(here) == {-1, 0, 1}


@slow
@pytest.mark.parametrize("analysis", ["fisher", "mid_p"])
def test_conditional_cuts_on_long_lines_and_beside_the_null(analysis):
    designs = np.array([[0.3, 0.99, 0.1, 0.5], [0.9, 0.2, 0.999, 0.5], [0.004, 0.02, 0.02, 0.01]])
    found = curves(analysis, "RD", cells_of(*designs), np.full(4, 1500.0), 32).either
    for step in (0, 31):
        truth = [
            reference.true_power("RD", *each, 1500 + step, analysis=analysis) for each in designs.T
        ]
        assert found[:, step] == pytest.approx(truth, abs=1e-7)


@slow
@pytest.mark.parametrize("arrangement", range(3))
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_each_arrangement_gives_the_same_sum(arrangement, estimand, monkeypatch):
    work = iter(np.arange(3) != arrangement)
    monkeypatch.setattr(lines, "_work", lambda counts, edge: 0 * edge + next(work))
    designs = np.array([[0.3, 0.999, 0.02, 0.7], [0.9, 0.2, 0.999, 0.6], [0.05, 0.5, 0.4, 0.97]])
    found = curves("wald", estimand, cells_of(*designs), np.full(4, 300.0), 32).either
    for step in (0, 31):
        truth = [reference.true_power(estimand, *each, 300 + step) for each in designs.T]
        assert found[:, step] == pytest.approx(truth, abs=1e-7)


@slow
def test_wide_tables_and_strips_that_need_several_calls_against_the_shared_region(x64):
    designs, n = np.array([[0.52], [0.51], [0.4]]), 4000
    strata = core.strata(core.operating_point(*designs[:2]), designs[2])
    truth = core.exact_power(core.RD, strata, n)
    assert curves("wald", "RD", cells_of(*designs), np.array([n]), 1).either[0] == pytest.approx(
        np.asarray(truth), abs=1e-9
    )
    rare = 0.8, 0.5, 2e-5, 900_000
    found = curves("wald", "logRR", cells_of(*np.array(rare[:3])[:, None]), np.array(rare[3:]), 1)
    assert found.either[0, 0] == pytest.approx(reference.true_power("logRR", *rare), abs=1e-7)


def test_poisson_masses_against_mpmath(x64):
    counts, means = np.array([[0, 1, 3, 40, 7, 1e6, 999_000], [1e-9, 0.3, 3, 20, 90, 1e6, 1e6]])
    with mpmath.workdps(40):
        truth = [
            float(mpmath.exp(k * mpmath.log(m) - m - mpmath.loggamma(k + 1)))
            for k, m in zip(map(mpmath.mpf, counts), map(mpmath.mpf, means), strict=True)
        ]
    for given in (counts, jnp.asarray(counts)):
        np.testing.assert_allclose(poisson_mass(given, means), truth, 2e-12)
    assert not poisson_mass(np.array([-1.0, -30]), 2.0).any()


@pytest.mark.parametrize(("analysis", "estimand"), TESTS)
def test_curves_against_every_table(analysis, estimand):
    random = np.random.default_rng(1)
    for alpha, sides, null in ((0.05, 2, 0), (0.3, 1, 0.2), (1e-4, 2, -0.2)):
        test = {"alpha": alpha, "sides": sides, "null": null * (analysis in ("wald", "r_star"))}
        designs, firsts = random.uniform(0.02, 0.98, (3, 6)), np.array([1.0, 1, 4, 4, 9, 9])
        cells = cells_of(*designs)
        found, rough = (
            curves(analysis, estimand, cells, firsts, 32, e, **test) for e in (1e-10, 0.3)
        )
        for step in (0, 6, 19):
            for n in np.unique(firsts + step):
                tables = reference.every_table(int(n))
                verdicts = reference.verdicts(estimand, *tables, analysis, **test)
                for row in np.flatnonzero(firsts + step == n):
                    mass = stats.multinomial.pmf(tables.T, n, cells_of(*designs[:, row]))
                    favour, either = mass[verdicts > 0].sum(), mass[verdicts != 0].sum()
                    assert found.favour[row, step] == pytest.approx(favour, abs=1e-10)
                    assert found.either[row, step] == pytest.approx(either, abs=1e-10)
                    gap, missed = either - rough.either[row, step], rough.missed[row, step]
                    assert -1e-12 <= gap <= missed + 1e-12 <= 0.3


@slow
def test_a_users_contrast_is_not_assumed_to_be_ordered(x64):
    wavy = core.contrast(lambda p1, p0: p1 - p0 + 0.05 * jnp.sin(40 * p1), "wavy")
    found = curves("wald", wavy, cells_of(0.7, 0.6, 0.3)[:, None], np.array([60.0]), 32).either[
        0, 2
    ]
    truth = jax.jit(
        lambda se: core.exact_power(wavy, core.strata(core.operating_point(se, 0.6), 0.3), 62)
    )
    assert found == pytest.approx(float(truth(0.7)), abs=1e-10)


@pytest.mark.parametrize(("analysis", "estimand"), [TESTS[0], TESTS[1], TESTS[6]])
def test_the_search_against_a_scan_of_every_size(analysis, estimand):
    random = np.random.default_rng(2)
    se, sp = random.uniform(0.1, 0.99, 200), 1 - np.exp(random.uniform(-5, -1, 200))
    prevalence = np.exp(random.uniform(-3.5, -0.5, 200))
    chosen = (se + sp > 1.05) & (reference.design(estimand, se, sp, prevalence).wald < 250)
    cells = cells_of(se, sp, prevalence)[:, chosen][:, :14]
    target, start = random.choice([0.06, 0.3, 0.8, 0.9], 14), random.choice([1.0, 1, 90], 14)
    rates = zip(
        ("se", "sp", "prevalence", "alpha", "sides"),
        np.broadcast_arrays(se, sp, prevalence, 0.05, 2.0),
        strict=True,
    )
    designs = {name: values[chosen][:14] for name, values in rates}
    sums = CohortTableSum(designs, np.ones(14, bool), estimand_named(estimand), analysis)
    sums.search_limit = np.full(14, 350)
    found = sums.least_size(target, start, random.uniform(1, 900, 14))
    every = cells.repeat(12, axis=1), np.tile(np.arange(1.0, 384, 32), 14)
    passes = curves(analysis, estimand, *every, 32).either.reshape(14, -1) >= target[:, None]
    runs = np.lib.stride_tricks.sliding_window_view(passes, 21, axis=1).all(axis=2)[:, :350]
    runs &= np.arange(1, 351) >= start[:, None]
    np.testing.assert_array_equal(
        found, np.where(runs.any(axis=1), runs.argmax(axis=1) + 1, np.nan)
    )
    assert np.isfinite(found).sum() > 7


@pytest.mark.parametrize(("a", "b"), [(0.25, 0.25), (1.5, 300), (59, 14), (900, 2)])
def test_beta_binomial_counts_against_scipy(a, b):
    counts, truth = BetaBinomial(a, b), stats.betabinom.pmf(np.arange(3001), 3000, a, b)
    np.testing.assert_allclose(
        counts.mass(np.array([3000.0]), np.arange(3001.0)), truth, 1e-8, 1e-30
    )
    low, high = (int(end[0]) for end in counts.window(np.array([3000.0]), np.array([6e-4])))
    assert max(truth[:low].sum(), truth[high + 1 :].sum()) < 1e-4


@pytest.mark.parametrize(("analysis", "estimand"), [TESTS[0], TESTS[3], TESTS[6]])
def test_averaged_power_against_every_table(analysis, estimand):
    shapes, n = ((3, 9), (4, 2), (1.5, 6)), 30
    tp, fp, fn, tn = tables = reference.every_table(n)
    counts = (tp + fn, n), (tp, tp + fn), (fp, fp + tn)
    mass = np.prod([stats.betabinom.pmf(*c, *s) for c, s in zip(counts, shapes, strict=True)], 0)
    posterior = TableDistribution(*(BetaBinomial(*each) for each in shapes))
    for null in (0, 0.1 * (analysis == "wald")):
        truth = mass[reference.verdicts(estimand, *tables, analysis, null=null) > 0].sum()
        found = averaged_power(judge_of(analysis, estimand, null=null), posterior, n, 1e-10)
        assert found == pytest.approx(truth, abs=1e-9)
