"""Each statistic against scipy, scanpy or statsmodels, on the same labels."""

import warnings

import numpy as np
import pytest
import scanpy as sc
import statsmodels.api as sm
from helpers import core_cells, counts, draw
from scipy import stats

from scmirror import _association
from scmirror._association import rank, thinning
from scmirror._association.contrast import contrast_along
from scmirror._association.score import plain_score

N = 240
ABSENT, EMPTY, CONSTANT, PERFECT, ONE_COUNT = range(5)
ORDINARY = slice(5, None)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    group = (np.arange(N) < 80).astype(float)
    x = draw(rng, np.outer(group, rng.normal(0, 0.4, 40)) + rng.normal(0, 0.5, (N, 40)) - 3 * (np.arange(40) > 30))
    x[:, ABSENT] *= group == 0
    x[:, EMPTY], x[:, CONSTANT], x[:, PERFECT], x[:, ONE_COUNT] = 0, 3, 5 * group, np.arange(N) == 0
    return x.astype(np.float32), group, rng.normal(size=N) + group, rng.integers(3, size=N)


def statistic(x, latent, test, size_factors="total", **nuisance):
    cells, tester = core_cells(x, **nuisance), _association.Tester(test, size_factors)
    if np.isin(latent, (0, 1)).all():
        return tester.between(cells, latent.astype(int), [([1], [0])])[0].values[:, 0]
    return tester.along(cells, latent).values[:, 0]


def logged(x):
    totals = x.sum(1, keepdims=True, dtype=np.float64)
    return np.log1p(x / totals * np.median(totals))


def design(latent, strata=None, covariates=None):
    columns = [latent, np.ones(N) if strata is None else np.eye(3)[strata]]
    return np.column_stack(columns if covariates is None else [*columns, covariates, covariates**2, covariates**3])


@pytest.fixture(params=["groups", "pseudotime", "batches", "batches and covariate"])
def model(request, data):
    x, group, time, batch = data
    nuisance = {"strata": batch} if "batches" in request.param else {}
    nuisance |= {"covariates": time[:, None]} if "covariate" in request.param else {}
    return x, time if request.param == "pseudotime" else group, nuisance


def test_t_test_equals_least_squares(model):
    x, latent, nuisance = model
    expected = [sm.OLS(y, design(latent, **nuisance)).fit().tvalues[0] for y in logged(x).T[ORDINARY]]
    np.testing.assert_allclose(statistic(x, latent, "t-test", **nuisance)[ORDINARY], expected, atol=1e-4)


def test_welch_equals_scanpy(data):
    x, group, *_ = data
    adata = counts(x[:, ORDINARY], group=np.where(group, "a", "b"))
    adata.obs["group"] = adata.obs["group"].astype("category")
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "group", method="t-test")
    expected = sc.get.rank_genes_groups_df(adata, "a").set_index("names")["scores"][adata.var_names]
    np.testing.assert_allclose(statistic(x[:, ORDINARY], group, "welch"), expected, atol=1e-4)


def test_welch_in_batches_is_a_weighted_mean_of_their_differences(data):
    x, group, _, batch = data
    y = logged(x)[:, 10]
    parts = [[y[(batch == b) & (group == g)] for b in range(3)] for g in (0, 1)]
    weights = np.array([len(a) * len(b) / (len(a) + len(b)) for a, b in zip(*parts, strict=True)])
    difference = weights @ [b.mean() - a.mean() for a, b in zip(*parts, strict=True)]
    pooled = [sum(len(p) * p.var() for p in side) / sum(len(p) - 1 for p in side) for side in parts]
    variance = sum(v * (weights**2 @ [1 / len(p) for p in side]) for v, side in zip(pooled, parts, strict=True))
    assert statistic(x, group, "welch", strata=batch)[10] == pytest.approx(difference / np.sqrt(variance), abs=1e-4)


@pytest.mark.parametrize("shift", [0, -2], ids=["counts", "negative values"])
def test_wilcoxon_equals_scipy(data, shift, monkeypatch):
    monkeypatch.setattr(rank, "_MAX_ENTRIES", 1000)
    x, group, *_ = data
    x = np.delete(x, [EMPTY, CONSTANT], axis=1) + shift
    values = x if shift else x / x.sum(1, keepdims=True)
    values = values.astype(np.float64)
    result = stats.mannwhitneyu(values[group == 1], values[group == 0], use_continuity=False, method="asymptotic")
    expected = stats.norm.isf(result.pvalue / 2) * np.sign(result.statistic - 80 * 160 / 2)
    np.testing.assert_allclose(statistic(x, group, "wilcoxon"), expected, atol=1e-4)


def test_rank_test_along_a_pseudotime_is_spearman(data):
    x, _, time, _ = data
    expected = [stats.spearmanr(y, time).statistic * np.sqrt(N - 1) for y in (x / x.sum(1, keepdims=True)).T[ORDINARY]]
    np.testing.assert_allclose(statistic(x, time, "wilcoxon")[ORDINARY], expected, atol=1e-4)


def test_wilcoxon_in_batches_ignores_a_shift_between_them(data):
    x, group, _, batch = data
    plain = statistic(x - 0.5, group, "wilcoxon", strata=batch)
    shifted = statistic(x - 0.5 + 7 * batch[:, None], group, "wilcoxon", strata=batch)
    np.testing.assert_allclose(shifted, plain, atol=1e-5)
    assert np.corrcoef(plain, statistic(x - 0.5, group, "wilcoxon"))[0, 1] > 0.98


@pytest.mark.parametrize("test", ["poisson", "negbinom"])
def test_wald_equals_statsmodels(model, test):
    x, latent, nuisance = model
    found, offset, n_compared = statistic(x, latent, test, **nuisance), np.log(x.sum(1, dtype=np.float64)), 0
    for y, z in zip(x.T[ORDINARY].astype(np.float64), found[ORDINARY], strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = sm.GLM(y, design(latent, **nuisance), sm.families.Poisson(), offset=offset).fit(tol=1e-12)
            alpha = ((y - fit.mu) ** 2 - fit.mu).sum() / (fit.mu**2).sum()
            if test == "negbinom" and alpha > 0:
                family = sm.families.NegativeBinomial(alpha=alpha)
                fit = sm.GLM(y, design(latent, **nuisance), family, offset=offset).fit(tol=1e-12)
        if fit.converged and fit.mu.min() > 1e-9:
            assert z == pytest.approx(fit.tvalues[0], abs=5e-3)
            n_compared += 1
    assert n_compared >= 28


@pytest.mark.parametrize("test", ["poisson", "negbinom"])
def test_fits_that_diverge_take_the_score_statistic(data, test):
    x, group, *_ = data
    diverging = [ABSENT, PERFECT, ONE_COUNT]
    np.testing.assert_array_equal(statistic(x, group, test)[diverging], statistic(x, group, "score")[diverging])


@pytest.mark.parametrize("use_time", [False, True])
def test_plain_score_equals_statsmodels(data, use_time):
    x, group, time, _ = data
    latent, offset = time if use_time else group, np.log(x.sum(1, dtype=np.float64))
    z = plain_score(contrast_along(core_cells(x), latent[:, None], "total"))[1][0]
    for gene in (ABSENT, *range(5, 40)):
        null = sm.GLM(x[:, gene].astype(float), np.ones(N), sm.families.Poisson(), offset=offset).fit(tol=1e-12)
        chi2 = np.squeeze(null.score_test(exog_extra=latent[:, None])[0])
        assert z[gene] ** 2 == pytest.approx(chi2 / (null.pearson_chi2 / (N - 1)), rel=1e-5)


def test_score_is_less_skewed_than_the_plain_statistic_for_sparse_genes_in_a_small_group():
    x = np.random.default_rng(0).poisson(0.05, (600, 4000)).astype(np.float32)
    group = (np.arange(600) < 15).astype(float)
    plain = plain_score(contrast_along(core_cells(x), group[:, None], "total"))[1][0]
    assert (plain > 3).mean() > 5 * stats.norm.sf(3)
    assert (statistic(x, group, "score") > 3).mean() <= stats.norm.sf(3)


@pytest.mark.parametrize("test", ["score", "t-test", "welch", "wilcoxon", "poisson", "negbinom"])
@pytest.mark.parametrize("size_factors", ["robust", "none"])
def test_edge_genes(data, test, size_factors):
    found = statistic(*data[:2], test, size_factors)
    assert np.isfinite(found).all()
    assert found[EMPTY] == found[CONSTANT] == 0
    assert found[PERFECT] > 8
    assert found[ABSENT] < -3


@pytest.mark.parametrize("test", ["score", "t-test", "welch", "wilcoxon", "poisson", "negbinom"])
def test_guard_keeps_null_genes_centred(test):
    group = (np.arange(400) < 200).astype(float)
    x = draw(np.random.default_rng(1), 1.2 * np.outer(group, np.arange(400) < 80)).astype(np.float32)
    assert statistic(x, group, test)[80:].mean() < -2
    assert abs(statistic(x, group, test, "robust")[80:].mean()) < 0.2


@pytest.mark.parametrize("test", ["score", "t-test", "negbinom"])
def test_groups_picked_from_one_tally_equal_those_cells_alone(data, test):
    x, _, time, batch = data
    groups = np.arange(N) % 5
    cells, tester = core_cells(x, batch, time[:, None]), _association.Tester(test, "total")
    together = tester.between(cells, groups, [([0], [4]), ([1, 2], [3])])[1]
    kept = np.isin(groups, (1, 2, 3))
    alone = tester.along(core_cells(x[kept], batch[kept], time[kept, None]), 1.0 * (groups[kept] != 3))
    np.testing.assert_allclose(together.values[ORDINARY], alone.values[ORDINARY], atol=1e-4)


@pytest.mark.parametrize("test", ["t-test", "welch", "wilcoxon"])
def test_sparse_genes_stay_centred_when_one_group_is_deeper(test):
    rng, group = np.random.default_rng(0), (np.arange(1000) < 300).astype(float)
    x = rng.poisson(np.outer(rng.lognormal(group, 0.3), rng.lognormal(-1.5, 1, 600))).astype(np.float32)
    assert statistic(x, group, test).mean() > 1
    assert abs(statistic(x, group, test, "robust").mean()) < 0.15


def test_thinning_draws_binomial_quantiles():
    rng = np.random.default_rng(0)
    n, share = rng.integers(1, 30, 5000), rng.uniform(0.05, 1, 5000)
    uniform = thinning._uniform(np.arange(5000) // 50, np.arange(5000) % 50)
    assert stats.kstest(uniform, "uniform").pvalue > 0.01
    np.testing.assert_allclose(thinning._binomial(1.0 * n, share, uniform), stats.binom.ppf(uniform, n, share))


def test_guard_holds_in_a_panel_whose_markers_have_most_counts():
    rng = np.random.default_rng(0)
    label, means = rng.integers(8, size=1000), np.sort(rng.lognormal(-2, 1.3, 300))[::-1]
    owner = np.r_[rng.permutation(np.r_[np.arange(80) % 8, np.full(70, -1)]), np.full(150, -1)]
    x = rng.poisson(means * np.where(label[:, None] == owner, 8, 1)).astype(np.float32)
    assert abs(statistic(x, 1.0 * (label == 0), "score", "robust")[owner < 0].mean()) < 0.15


def test_a_gene_in_most_cells_of_a_small_group_beats_one_outlier():
    rng = np.random.default_rng(0)
    x, group = rng.poisson(0.3, (800, 300)).astype(np.float32), (np.arange(800) < 8).astype(float)
    x[:, :2] = 0
    x[:8, 0], x[0, 1] = [3, 9, 20, 150, 40, 2, 70, 11], 305
    exclusive, outlier = statistic(x, group, "score", "robust")[:2]
    assert exclusive > 6
    assert outlier < 4.5
