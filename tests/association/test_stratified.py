"""The compiled comparisons and descriptions, against the plain ones and other libraries."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import core_cells, draw
from scipy import stats
from scipy.stats import fisher_exact, ttest_ind
from sklearn.metrics import roc_auc_score

from scmirror import _association
from scmirror._association.joint import joint_test
from scmirror._association.label_sample import LabelSample
from scmirror._association.marking import log_sums, marker_scores, replicates
from scmirror._association.on_off import _fisher, on_off_gene
from scmirror._association.score_kernel import _quantile
from scmirror._association.separability import separability
from scmirror._association.specific import GroupSums
from scmirror._association.stratified import StratifiedCounts
from scmirror._base.ranks import ranks_of

SIDES = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [1, 0, -1, -1], [0, 1, 1, -1], [1, 1, 1, 0]], np.int8)


def sample(seed, n_genes=300):
    rng = np.random.default_rng(seed)
    groups = rng.choice(4, 400, p=[0.4, 0.3, 0.25, 0.05])
    x = draw(rng, 1.5 * (groups[:, None] == np.arange(n_genes) // 20) - rng.exponential(1.5, n_genes))
    x[:, -1], x[groups != 3, -2], x[groups == 3, -2] = 0, 0, rng.geometric(0.05, (groups == 3).sum())
    return rng, x, groups


@pytest.mark.parametrize(("seed", "n_genes"), [(0, 300), (1, 300), (2, 2600)])
@pytest.mark.parametrize("size_factors", ["robust", "total"])
def test_the_compiled_score_test_equals_the_plain_one(seed, n_genes, size_factors):
    _, x, groups = sample(seed, n_genes)
    tester, cells = _association.Tester("score", size_factors), core_cells(x)
    plain = tester.between(cells, groups, [(np.flatnonzero(row == 1), np.flatnonzero(row == 0)) for row in SIDES])
    for ours, theirs in zip(tester.among(cells, groups, SIDES, len(SIDES)), plain, strict=True):
        np.testing.assert_allclose(ours.values, theirs.values, atol=1e-3)
        np.testing.assert_allclose(ours.change, theirs.change, atol=0.01)
        assert ours.share == pytest.approx(theirs.share)


@pytest.mark.parametrize("n_batches", [3, 60])
def test_the_weighted_counts_give_the_rate_ratio_of_mantel_and_haenszel(n_batches):
    rng, x, groups = sample(0)
    batches = np.unique((rng.integers(n_batches, size=400) + 2 * groups) // 2, return_inverse=True)[1]
    tables = StratifiedCounts.of(core_cells(x, batches), groups, SIDES, "total")
    for row, weighted, exposures in zip(SIDES, tables.weighted, tables.weighted_exposures, strict=True):
        above = below = 0
        for batch in range(batches.max() + 1):
            reference, group = (x[(batches == batch) & (row[groups] == side)].sum(0) for side in (0, 1))
            both = max(1, reference.sum() + group.sum())
            above, below = above + group * reference.sum() / both, below + reference * group.sum() / both
        known = below > 0
        ratio = (weighted[1, known] / exposures[1]) / (weighted[0, known] / exposures[0])
        np.testing.assert_allclose(ratio, above[known] / below[known], rtol=1e-6)


def test_null_genes_stay_standard_normal_in_batches_of_unequal_mixes():
    rng = np.random.default_rng(0)
    batches = rng.integers(5, size=1000)
    groups = (rng.random(1000) < np.linspace(0.05, 0.8, 5)[batches]).astype(int)
    cells = core_cells(draw(rng, rng.normal(0, 0.15, (5, 2000))[batches]), batches)
    (found,) = _association.Tester("score", "robust").among(cells, groups, np.array([[0, 1]]), 0)
    assert abs(found.values.mean()) < 0.08
    assert 0.9 < found.values.std() < 1.05


@pytest.mark.parametrize("seed", range(5))
def test_quantiles_equal_numpy(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.integers(30, size=101) * 1.0, rng.random(101)
    assert [_quantile(values.copy(), np.ones(101), 101, rank + 0.5) for rank in range(101)] == np.sort(values).tolist()
    expected = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    assert _quantile(values, weights.copy(), 101, weights.sum() / 2) == expected


def test_marker_scores_are_correlations_shrunk_by_the_fold():
    _, x, groups = sample(0)
    logs = np.log1p(x / x.sum(1, keepdims=True) * np.median(x.sum(1)))[:, :80]
    for row, scores in zip(SIDES, marker_scores(log_sums(core_cells(x), groups), SIDES), strict=True):
        side = row[groups]
        varies = logs[side >= 0].any(0)
        means = np.array([logs[side == each][:, varies].mean(0) for each in (0, 1)])
        correlations = np.corrcoef(side[side >= 0], logs[side >= 0][:, varies].T)[0, 1:]
        expected = correlations * np.sqrt(1 - means.min(0) / means.max(0)) * np.ptp(means, axis=0) ** (1 / 16)
        np.testing.assert_allclose(scores[:80][varies], expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_clear_change_in_a_batch_is_one_that_both_t_tests_see():
    rng, x, groups = sample(0)
    batches, expected = rng.integers(3, size=400), 0
    found = replicates(core_cells(x), groups, SIDES[:1], batches)
    for batch in range(3):
        own = x[batches == batch]
        logs, side = np.log1p(own / own.sum(1, keepdims=True) * np.median(own.sum(1))), groups[batches == batch] == 0
        t = [stats.ttest_ind(logs[side], logs[~side], equal_var=each).statistic for each in (True, False)]
        expected += np.array([np.max(t, axis=0) < -2, np.min(t, axis=0) > 2])
    assert found.n_tested.tolist() == [3]
    assert expected.sum() > 100
    assert (found.n_changed[0] != expected).mean() < 0.01


def test_separability_is_near_the_area_of_the_true_genes_and_near_a_half_for_noise():
    rng = np.random.default_rng(0)
    labels = np.arange(600) % 3
    x = rng.poisson(np.where(np.outer(labels == 0, np.arange(400) < 5), 2.2, 1))
    sample = LabelSample.of(core_cells(x), labels)
    best = roc_auc_score(labels[labels < 2] == 0, np.log1p(x[labels < 2, :5]).sum(1))
    assert separability(sample, np.array([1, 0, -1])) == pytest.approx(best, abs=0.03)
    assert separability(sample, np.array([-1, 0, 1])) < 0.6


def test_an_on_off_gene_has_fishers_pvalue_and_depth_alone_makes_none():
    rng, labels = np.random.default_rng(0), np.arange(300) % 2
    x = rng.multinomial(200, np.append(0, np.full(299, 1 / 299)), 300)
    x[:, 0] = rng.random(300) < np.where(labels, 0.5, 0.05)
    x[:, 1] += 1 - x[:, 0]  # equal totals
    found = on_off_gene(LabelSample.of(core_cells(x), labels), np.array([0, 1]), 0.25, 4)
    table = [[(x[labels == side, 0] == seen).sum() for seen in (1, 0)] for side in (1, 0)]
    assert found.gene == 0
    assert found.pvalue == pytest.approx(300 * fisher_exact(table, alternative="greater").pvalue)
    deeper = rng.poisson(np.outer(np.where(labels, 0.8, 0.08), np.ones(300)))
    assert on_off_gene(LabelSample.of(core_cells(deeper), labels), np.array([0, 1]), 0.25, 4) is None


def test_the_least_lead_is_the_least_of_welchs_t():
    rng, labels = np.random.default_rng(0), np.arange(150) % 3
    x = rng.poisson(3, (150, 20))
    values = x - 2.5
    expected = np.min([ttest_ind(values[labels == 0], values[labels == k], equal_var=False)[0] for k in (1, 2)], 0)
    sums = GroupSums.of(core_cells(values), labels, 3, "robust")
    rates = sums.rates(np.eye(3, dtype=bool), sums.adjusted_exposures())
    np.testing.assert_allclose(rates.least_lead(np.zeros(20, int)), expected, atol=1e-3)


def test_the_joint_test_is_near_the_wald_test_of_a_poisson_regression():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(2000, 2)) @ [[1, 0.6], [0, 0.8]]
    x = rng.poisson(5 * np.exp(np.outer(scores[:, 0], np.linspace(-0.05, 0.05, 8))))
    expected = [
        sm.GLM(gene, sm.add_constant(scores), sm.families.Poisson()).fit(scale="X2").tvalues[1:] for gene in x.T
    ]
    np.testing.assert_allclose(joint_test(core_cells(x), scores, "none").T, expected, atol=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_ranks_and_fishers_tail_equal_scipy(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(20, size=100)
    np.testing.assert_array_equal(ranks_of(values), stats.rankdata(values))
    size_on = rng.choice([150, 40], 50)
    n_on, n_off = rng.integers(size_on + 1), rng.integers(190 - size_on + 1)
    expected = stats.hypergeom.sf(n_on - 1, 190, n_on + n_off, size_on)
    np.testing.assert_allclose(_fisher(n_on, n_on + n_off, size_on, 190), expected, rtol=1e-9)


def test_the_log_sums_equal_numpy():
    _, x, groups = sample(0)
    logs, found = np.log1p(x / x.sum(1, keepdims=True) * np.median(x.sum(1))), log_sums(core_cells(x), groups)
    for sums, expected in ((found.sums, logs), (found.squares, logs**2)):
        np.testing.assert_allclose(sums, np.eye(4)[groups].T @ expected, rtol=1e-5)
