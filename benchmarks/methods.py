"""The methods under comparison. Each maps an AnnData and a seed to `select(fdr)`, which gives a boolean per gene."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, stats
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA

import scmirror as scm


def mirror(adata, seed, **options):
    adata = adata.copy()
    scm.tl.mds_de(adata, rng=seed, n_jobs=1, progress=False, **options)

    def select(fdr, **changes):
        scm.tl.reselect(adata, fdr, **changes)
        return adata.var["mds_de_selected"].to_numpy()

    select.verdict = scm.get.mds_de_summary(adata)["verdict"].iloc[0]
    return select


def paper(adata, seed, *, latent="kmeans", test=None, **options):
    """The paper's settings: log values, totals as size factors, Welch's t, the original rule."""
    if is_counts(adata):
        options |= {"normalize": "log1p", "size_factors": "total"}
    test = test or ("poisson" if latent == "pca" else "welch")
    return mirror(adata, seed, latent=latent, test=test, rule="original", **options)


def double_dip(adata, seed, *, latent="kmeans", test="t-test"):
    values = dense(adata)
    counts = is_counts(adata)
    return by_pvalue(pvalues(values, find_latent(values, counts, latent, seed), counts, test))


def count_split(adata, seed, *, latent="kmeans"):
    """Poisson thinning (Neufeld et al., 2024): find the latent variable in half of each count, test the other."""
    values = dense(adata)
    train = np.random.default_rng(seed).binomial(values.astype(np.int64), 0.5)
    return by_pvalue(pvalues(values - train, find_latent(train, True, latent, seed), True, "poisson"))


def cluster_de(adata, seed):
    """`clusterde-py` tests one direction per call; both are joined here, against one synthetic null."""
    import torch
    from clusterde_py import clipper, de_pvalues, null_clustering, null_model

    values = dense(adata)
    seen = values.any(0)
    data = AnnData(values[:, seen].astype(np.float32))
    data.obs["cluster"] = pd.Categorical(find_latent(values, True, "kmeans", seed).astype(str))
    # Its full covariance is singular when genes outnumber cells, and `find_markers` does not pass `top_k` on.
    # The default of 500 epochs takes minutes per data set; the fit starts from moment estimates.
    torch.manual_seed(seed)
    simulator = null_model.NegBinCopula("~ 1", "~ 1", "~ 1", top_k=min(data.n_vars, data.n_obs // 2))
    simulator.fit(data, max_epochs=20, verbose=False)
    null = simulator.sample(obs=data.obs)
    null.obs["cluster"] = null_clustering.null_two_clusters(null, seed=seed)
    null_pvalues = de_pvalues.rank_pvalues(null, "cluster", "0", "1")
    qvalues = np.ones(len(seen))
    for group, reference in ("01", "10"):
        target = de_pvalues.rank_pvalues(data, "cluster", group, reference, filter_upregulated=True)
        found = clipper.clipper_q(clipper.contrast_scores(target, null_pvalues, method="diff"), threshold="DS")
        qvalues[np.flatnonzero(seen)[found.index.astype(int)]] = found.to_numpy()
    return lambda fdr: qvalues <= fdr


def is_counts(adata):
    return sparse.issparse(adata.X)


def dense(adata):
    return (adata.X.toarray() if is_counts(adata) else adata.X).astype(np.float64)


def logged(counts):
    totals = np.maximum(1, counts.sum(1, keepdims=True))
    return np.log1p(counts * np.median(totals) / totals)


def find_latent(values, counts, latent, seed):
    scores = PCA(10, random_state=seed).fit_transform((logged(values) if counts else values).astype(np.float32))
    return scores[:, 0] if latent == "pca" else KMeans(2, n_init=10, random_state=seed).fit_predict(scores)


def pvalues(values, latent, counts, test):
    if test == "poisson":
        # The Poisson score test, with totals as offset: Wald's test for large samples, with no fit.
        totals = values.sum(1)
        centred = latent - np.average(latent, weights=totals)
        variance = values.sum(0) / totals.sum() * (totals @ centred**2)
        return 2 * stats.norm.sf(np.abs(centred @ values) / np.sqrt(np.maximum(variance, 1e-300)))
    values = logged(values) if counts else values
    run = stats.mannwhitneyu if test == "wilcoxon" else partial(stats.ttest_ind, equal_var=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nan_to_num(run(values[latent == 1], values[latent == 0]).pvalue, nan=1)


def by_pvalue(values):
    adjusted = stats.false_discovery_control(values)
    return lambda fdr: adjusted <= fdr
