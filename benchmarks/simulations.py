"""Cells with known types, and clusters as users make them. The benchmarks of many labels share these."""

import random

import anndata as ad
import igraph
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.neighbors import kneighbors_graph


def types(rng, sizes, *, n_lineages=1, n_genes=3000, n_markers=30, fold=4.0, depth=2500.0):
    """Overdispersed counts. A lineage shifts a tenth of the genes, and a type raises a few of middling abundance."""
    shares = np.sort(rng.lognormal(0, 1.3, n_genes))[::-1]
    shifted = rng.random((n_lineages, n_genes)) < 0.1
    rates = (shares / shares.sum() * np.exp(shifted * rng.normal(size=shifted.shape)))[
        np.arange(len(sizes)) % n_lineages
    ]
    for own in rates:
        own[rng.choice(np.arange(n_genes // 30, n_genes // 2), n_markers, replace=False)] *= fold
    codes, parts = rng.permutation(np.repeat(np.arange(len(sizes)), sizes)), []
    for start in range(0, len(codes), 2000):
        means = rates[codes[start : start + 2000]]
        means = means * depth * rng.lognormal(0, 0.3, (len(means), 1))
        parts.append(sparse.csr_matrix(rng.negative_binomial(10, 10 / (10 + means)).astype(np.float32)))
    adata = ad.AnnData(sparse.vstack(parts, format="csr"))
    adata.obs["type"], adata.var["marker"] = pd.Categorical(codes.astype(str)), np.ptp(rates, axis=0) > 0
    return adata


class Leiden:
    """The usual pipeline: log values, 2,000 dispersed genes, scaling, 20 PCs and 15 neighbours."""

    def __init__(self, adata, seed=0):
        counts = adata.X.toarray()
        totals = np.maximum(1, counts.sum(1, keepdims=True))
        values = np.log1p(counts * np.median(totals) / totals)
        values = values[:, values.std(0) > 0]
        values = values[:, np.argsort(values.var(0) / values.mean(0))[-2000:]]
        values = np.minimum((values - values.mean(0)) / values.std(0), 10)
        graph = kneighbors_graph(PCA(20, random_state=seed).fit_transform(values), min(15, len(values) - 1))
        self.graph, self.seed = igraph.Graph.Weighted_Adjacency((graph + graph.T).tocsr(), mode="upper"), seed

    def at(self, resolution):
        random.seed(self.seed)
        return np.array(self.graph.community_leiden("modularity", "weight", resolution=resolution).membership)

    def into(self, n_clusters):
        """The nearest to `n_clusters` that a search over the resolution finds."""
        low, high, tried = 0.01, 100.0, []
        for _ in range(14):
            tried.append(self.at(middle := np.sqrt(low * high)))
            low, high = (middle, high) if tried[-1].max() + 1 < n_clusters else (low, middle)
        return min(tried, key=lambda labels: abs(labels.max() + 1 - n_clusters))
