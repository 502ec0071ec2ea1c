"""The steps that wrap scanpy and statsmodels."""

import pickle
from functools import partial

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse, stats
from sklearn.metrics import adjusted_rand_score

import scmirror as scm
from scmirror.steps import scanpy_leiden, statsmodels_glm


@pytest.fixture(autouse=True)
def _without_umap(monkeypatch):
    """umap only weights the graph's edges, and can take minutes to import. The docstring's example runs with it."""
    monkeypatch.setattr(sc.pp, "neighbors", partial(sc.pp.neighbors, method="gauss"))


def two_types(n_cells=200, n_genes=60, effect=1.5):
    """The first third of the genes are up in the cells with obs["type"] 1."""
    rng = np.random.default_rng(0)
    label, depth = np.arange(n_cells) % 2, rng.lognormal(0, 0.2, n_cells)
    change = np.outer(label, np.arange(n_genes) < n_genes // 3)
    adata = ad.AnnData(sparse.csr_matrix(rng.poisson(3 * depth[:, None] * np.exp(effect * change)), dtype=np.float32))
    adata.obs["type"], adata.obs["size_factor"] = label, depth
    adata.obs["donor"] = pd.Categorical(rng.choice(["a", "b", "c"], n_cells))
    adata.obs["age"] = rng.normal(50, 10, n_cells)
    return adata


def statistic(half, formula="latent", **options):
    return statsmodels_glm(formula, **options)(half, half.obs["type"].to_numpy(float))


def assert_types_found(half, **options):
    labels = scanpy_leiden(half.copy(), np.random.default_rng(0), **options)
    assert adjusted_rand_score(labels, half.obs["type"]) > 0.95


@pytest.mark.parametrize("flavor", ["igraph", "leidenalg"])
def test_leiden_runs_in_the_package_asked_for(flavor, monkeypatch):
    import leidenalg

    calls, find = [], leidenalg.find_partition
    monkeypatch.setattr(leidenalg, "find_partition", lambda *args, **kw: calls.append(1) or find(*args, **kw))
    assert_types_found(two_types(), flavor=flavor, n_top_genes=50, n_pcs=5, n_neighbors=20)
    assert bool(calls) == (flavor == "leidenalg")


def test_a_half_above_the_size_at_which_scanpy_changes_its_search():
    assert_types_found(two_types(8200, 30), n_neighbors=8)


@pytest.mark.skipif(not hasattr(sc, "Preset"), reason="this scanpy has no presets")
@pytest.mark.parametrize("flavor", ["igraph", "leidenalg"])
def test_scanpys_version_2_preset(flavor, monkeypatch):
    # The preset asks for optional packages that this step never uses.
    monkeypatch.setattr("scanpy._settings.presets._missing_scanpy2_deps", list)
    with sc.settings.preset.override(sc.Preset.ScanpyV2Preview):
        assert_types_found(two_types(), flavor=flavor, n_top_genes=50)


def test_an_unknown_flavor_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'leidenalg'"):
        partial(scanpy_leiden, flavor="leidenalgo")(two_types(), np.random.default_rng(0))


def test_poisson_matches_the_closed_form():
    half = two_types(n_genes=12)
    groups = [(half.obs["type"] == label).to_numpy() for label in (0, 1)]
    counts = np.array([half.X[group].toarray().sum(0) for group in groups], float)
    rates = counts / np.array([[half.obs["size_factor"][group].sum()] for group in groups])
    expected = np.log(rates[1] / rates[0]) / np.sqrt((1 / counts).sum(0))
    np.testing.assert_allclose(statistic(half), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("latent", {}), ("latent + donor + bs(age, 3)", {"batch_key": "donor", "covariates": ["age"]})],
)
def test_poisson_matches_the_built_in_test(formula, options):
    own, built_in = two_types(), two_types()
    scm.tl.mds_de(own, test=statsmodels_glm(formula), n_splits=1, fdr=0.1, **options)
    scm.tl.mds_de(built_in, test="poisson", n_splits=1, fdr=0.1, **options)
    np.testing.assert_allclose(own.var["mds_de_mirror"], built_in.var["mds_de_mirror"], rtol=1e-3, atol=1e-3)
    assert own.var["mds_de_selected"].iloc[:20].all()


def test_gaussian_matches_the_t_test():
    half = two_types(n_genes=12)
    half.X = np.log1p(half.X.toarray().astype(float))
    expected = stats.ttest_ind(half.X[1::2], half.X[::2]).statistic
    np.testing.assert_allclose(statistic(half, family="gaussian"), expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["quasi-poisson", "negbinom"])
def test_overdispersed_noise_is_standard_normal(family):
    half = two_types(n_genes=100)
    half.X = np.random.default_rng(1).negative_binomial(1, 1 / 9, half.shape).astype(np.float32)
    assert 0.8 < statistic(half, family=family).std() < 1.2


@pytest.mark.parametrize("family", ["poisson", "quasi-poisson", "negbinom"])
def test_diverging_fits_get_sensible_values(family):
    half = two_types(n_genes=6, effect=0)
    x = half.X.toarray()
    x[::2, 0] = x[1::2, 1] = x[:, 2] = x[:, 3] = 0
    x[1, 3] = 80
    x[half.obs["donor"] == "a", 4] = 0
    half.X = x
    up, down, absent, burst, not_in_a_donor, _ = statistic(half, "latent + donor", family=family)
    assert 8 < up < 30
    assert -30 < down < -8
    assert absent == 0
    assert 0 < burst < 3
    assert 0 < abs(not_in_a_donor) < 3


def test_absent_levels_and_repeated_terms_change_nothing():
    half = two_types(n_genes=6)
    expected = statistic(half, "latent + donor")
    half.obs["unused"] = half.obs["donor"].cat.set_categories(["first", "a", "b", "c", "last"])
    half.obs["as text"] = half.obs["donor"].astype("string")
    half.obs["code"], half.obs["site"] = half.obs["donor"].cat.codes.astype("Int64"), "one"
    for terms in ("unused", "Q('as text')", "C(code)", "donor + site", "donor + unused + code"):
        np.testing.assert_allclose(statistic(half, f"latent + {terms}"), expected, rtol=1e-6)


def test_the_step_is_pickled_with_its_name():
    half = two_types(n_genes=3)
    step = pickle.loads(pickle.dumps(statsmodels_glm("latent + np.log(age)", family="quasi-poisson")))
    assert step.__name__ == "statsmodels_glm('latent + np.log(age)', family='quasi-poisson')"
    np.testing.assert_array_equal(
        step(half, half.obs["type"]), statistic(half, "latent + np.log(age)", family="quasi-poisson")
    )


@pytest.mark.parametrize(
    ("formula", "family", "match"),
    [
        ("donor", "poisson", "no term 'latent'"),
        ("latent:donor", "poisson", "no term 'latent'"),
        ("y ~ latent", "poisson", "left-hand side"),
        ("latent +", "poisson", "can't be read"),
        ("latent + cell type", "poisson", r"Q\('the name'\)"),
        ("0 + latent", "poisson", "no intercept"),
        ("latent", "Poison", "Did you mean 'poisson'"),
    ],
)
def test_a_bad_model_is_refused_at_once(formula, family, match):
    with pytest.raises(ValueError, match=match):
        statsmodels_glm(formula, family)


@pytest.mark.parametrize(
    ("formula", "match"),
    [
        ("latent + donr", "'donr'.*Did you mean 'donor'"),
        ("latent + Q('no such')", "'no such', which is not a column"),
        ("latent + donor + C(type)", r"collinear with 'C\(type\)', so"),
        ("latent + gaps", "'gaps'.*missing values"),
        ("latent + np.log(age - 50)", "NaN or infinite"),
        ("latent + C(age)", "as many coefficients"),
        ("latent + nothing(age)", "can't be evaluated"),
    ],
)
def test_a_model_that_does_not_suit_the_half_is_refused(formula, match):
    half = two_types(n_genes=3)
    half.obs["gaps"] = half.obs["age"].where(half.obs["age"] > 40)
    with pytest.raises(ValueError, match=match):
        statistic(half, formula)


def test_values_must_suit_the_family():
    half = two_types(n_genes=3)
    with pytest.raises(ValueError, match="holds raw counts"):
        statistic(half, family="gaussian")
    half.X = half.X.log1p()
    with pytest.raises(ValueError, match="needs raw counts"):
        statistic(half)
