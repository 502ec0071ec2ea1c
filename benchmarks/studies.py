"""What is simulated, and which methods run on it."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import anndata as ad
import methods
import numpy as np
from scipy import sparse

import scmirror as scm

ZHENG, PBMC = ("zheng_sorted_pbmc", "celltype"), ("pbmc3k", "seurat_annotations")
NAIVE_CD4, NAIVE_CD8 = "CD4+/CD45RA+/CD25- Naive T", "CD8+/CD45RA+ Naive Cytotoxic"
MEMORY_CD4 = "CD4+/CD45RO+ Memory"
SINGLE = {
    "293T line": ("hek293t",),
    "ERCC spike-ins": ("ercc_droplets",),
    "B": (*ZHENG, "CD19+ B"),
    "NK": (*ZHENG, "CD56+ NK"),
    "naive CD4": (*ZHENG, NAIVE_CD4),
    "naive CD8": (*ZHENG, NAIVE_CD8),
    "memory CD4": (*ZHENG, MEMORY_CD4),
    "CD14 monocytes": (*PBMC, "CD14+ Mono"),
}
PAIRS = {
    "naive CD4 / naive CD8": (*ZHENG, NAIVE_CD4, NAIVE_CD8),
    "naive CD4 / memory CD4": (*ZHENG, NAIVE_CD4, MEMORY_CD4),
    "CD8 T / NK": (*PBMC, "CD8 T", "NK"),
}
LEVELS = (0.01, 0.05, 0.1, 0.2)


@dataclass(frozen=True)
class Setting:
    study: str
    factors: dict
    make: object
    """Maps a generator and the data folder to an AnnData with the truth in `var["marker"]`."""
    methods: dict
    levels: tuple = (0.05,)


@cache
def population(folder, name, column=None, *labels):
    """Real cells, with the genes seen in over 1% of them."""
    adata = ad.read_h5ad(folder / f"{name}.h5ad")
    adata = adata[adata.obs[column].isin(labels)] if labels else adata
    return adata[:, np.asarray((adata.X > 0).mean(0)).ravel() > 0.01].copy()


def simulated(model, rng, _folder, **options):
    return model(rng=rng, **options)


def synthetic(rng, folder, *, log2_fold_change, n_markers, ratio):
    """998 negative binomial cells with the gene means, dispersions and depths of real naive cytotoxic T cells."""
    real = population(folder, *ZHENG, NAIVE_CD8).X.toarray().astype(np.float64)
    depth, share = real.sum(1), real.sum(0) / real.sum()
    fitted = np.outer(depth, share)
    dispersion = np.clip(((real - fitted) ** 2 - fitted).sum(0) / (fitted**2).sum(0), 1e-3, 5)
    means = np.outer(rng.choice(depth, 998), share)
    group = rng.random(998) < 1 / (1 + ratio)
    markers = np.argsort(-share, kind="stable")[:n_markers]
    means[:, markers] *= 2.0 ** (log2_fold_change * (group[:, None] == (rng.random(n_markers) < 0.5)))
    counts = rng.poisson(means * rng.gamma(1 / dispersion, dispersion, means.shape))
    truth = {"marker": np.isin(np.arange(len(share)), markers)}
    return ad.AnnData(sparse.csr_matrix(counts.astype(np.float32)), var=truth)


def real(source, _rng, folder):
    """One population has no markers. For a pair, they are what Wilcoxon's test finds with the known labels."""
    adata = population(folder, *source).copy()
    adata.var["marker"] = False
    if len(source) == 4:
        labels = (adata.obs[source[1]] == source[2]).to_numpy()
        adata.var["marker"] = methods.by_pvalue(methods.pvalues(methods.dense(adata), labels, True, "wilcoxon"))(0.05)
    return adata


def autoregressive(n_genes, correlation):
    return correlation ** np.abs(np.subtract.outer(np.arange(n_genes), np.arange(n_genes)))


def side_by_side(*, counts=True, **options):
    peers = {"count splitting": partial(methods.count_split, **options)} if counts else {}
    return {
        "scmirror": partial(methods.mirror, **options),
        "paper, 10 splits": partial(methods.paper, **options),
        "paper, 1 split": partial(methods.paper, n_splits=1, **options),
        "double dip": partial(methods.double_dip, **options, test="poisson" if options else "t-test"),
        **peers,
    }


def settings():
    for correlation, noise in product((0.0, 0.5, 0.9), (0.1, 0.5)):
        shared = {"correlation": correlation, "noise": noise}
        for effect in (0.0, 0.4, 0.6, 1.0):
            known = autoregressive(1000, correlation) + noise**2 * np.eye(1000)
            compared = side_by_side(counts=False) | {"estimated whitening": partial(methods.mirror, whiten=True)}
            compared |= {"known whitening": partial(methods.paper, whiten=known)} if correlation else {}
            make = partial(simulated, scm.datasets.gaussian, n_cells=500, n_genes=1000, effect=effect, **shared)
            yield Setting("gaussian", shared | {"effect": effect}, make, compared)
        for effect in (0.0, 0.3, 0.6):
            make = partial(simulated, scm.datasets.poisson, effect=effect, **shared)
            yield Setting("poisson", shared | {"effect": effect}, make, side_by_side())
        for effect in (0.0, 0.15, 0.3):
            make = partial(simulated, scm.datasets.trajectory, effect=effect, **shared)
            yield Setting("trajectory", shared | {"effect": effect}, make, side_by_side(latent="pca"))

    base = {"log2_fold_change": 0.5, "n_markers": 200, "ratio": 1}
    changes = [{}, *({"log2_fold_change": each} for each in (0.1, 0.3)), {"n_markers": 400}, {"n_markers": 800}]
    for change in (*changes, {"ratio": 2}, {"ratio": 4}):
        compared = side_by_side() | {"ClusterDE": methods.cluster_de}
        for test in ("t-test", "wilcoxon", "poisson") if not change else ():
            compared[f"scmirror, {test}"] = partial(methods.mirror, test=test)
        yield Setting("synthetic", base | change, partial(synthetic, **base | change), compared, LEVELS)

    compared = side_by_side() | {"estimated whitening": partial(methods.mirror, whiten=True)}
    for study, sources in (("single", SINGLE), ("pairs", PAIRS)):
        for name, source in sources.items():
            yield Setting(study, {"cells": name}, partial(real, source), compared | {"ClusterDE": methods.cluster_de})
