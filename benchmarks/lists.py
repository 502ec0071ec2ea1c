"""The FDR of the lists that users read, for clusters that Leiden made from the same cells, beside Wilcoxon's test.

python benchmarks/lists.py DATA_FOLDER [--replicates 20]

Real naive T cells are dealt at random into four types, each of which keeps four times as much of 100 genes as the
others do. Real cells have gradients of their own, along which Leiden may cut; a gene that follows those counts as false
here, so the rates are too high if anything. In the simulated cells nothing else varies.
"""

import argparse
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
import simulations
import studies
from clusters import RESULTS, summarise
from scipy import sparse

import scmirror as scm

N_TYPES, N_MARKERS, FOLD, FEWEST_CELLS = 4, 100, 4, 10


def planted(counts, rng):
    """The cells, their types, and each type's share of each gene's counts."""
    kind, kept = rng.integers(N_TYPES, size=len(counts)), np.ones((N_TYPES, counts.shape[1]))
    abundant = np.argsort(-counts.sum(0), kind="stable")[:1000]
    for own, genes in enumerate(rng.choice(abundant, (N_TYPES, N_MARKERS), replace=False)):
        kept[np.ix_(np.arange(N_TYPES) != own, genes)] = 1 / FOLD
    return ad.AnnData(sparse.csr_matrix(rng.binomial(counts, kept[kind]).astype(np.float32))), kind, kept


def wilcoxon(adata):
    logs = adata.copy()
    sc.pp.normalize_total(logs)
    sc.pp.log1p(logs)
    sc.tl.rank_genes_groups(logs, "leiden", method="wilcoxon")
    table = sc.get.rank_genes_groups_df(logs, None)
    return table[table["pvals_adj"] <= 0.05]


def rates(table, is_true):
    """The mean over the clusters of the share of false genes, and of the number of true ones."""
    found = pd.Series(is_true[table["group"].astype(int), table["names"].astype(int)]).groupby(
        table["group"].to_numpy()
    )
    return {"fdr": (1 - found.mean()).sum() / len(is_true), "true genes": found.sum().sum() / len(is_true)}


def replicate(counts, seed, resolution):
    adata, kind, kept = planted(counts, np.random.default_rng(seed))
    clusters = simulations.Leiden(adata, seed).at(resolution)
    # Leiden leaves stray cells in clusters of their own, which Wilcoxon's test refuses.
    is_kept = np.bincount(clusters)[clusters] >= FEWEST_CELLS
    adata, kind, clusters = adata[is_kept].copy(), kind[is_kept], np.unique(clusters[is_kept], return_inverse=True)[1]
    adata.obs["leiden"] = pd.Categorical(clusters.astype(str))
    scm.tl.mds_de(adata, "leiden", rng=seed)
    # A cluster stands for the type of most of its cells.
    own = kept[pd.crosstab(clusters, kind).idxmax(axis=1)]
    higher, lower = own > kept.min(0), own < kept.max(0)
    ours = scm.get.mds_de_df(adata).query("selected")
    for method, table in (("scmirror", ours), ("Wilcoxon", wilcoxon(adata))):
        yield {"method": method, "list": "higher"}, rates(table[table["scores"] > 0], higher)
        yield {"method": method, "list": "lower"}, rates(table[table["scores"] < 0], lower)
    yield {"method": "scmirror", "list": "specific"}, rates(ours[ours["specific"]], higher)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data sets; see docs/benchmarks.md")
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--resolution", type=float, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    real = studies.population(arguments.data, *studies.PBMC, "Naive CD4 T").X.toarray().astype(int)
    real = real[:, np.sort(np.argsort(-(real > 0).sum(0), kind="stable")[:3000])]
    means = np.outer(real.sum(1), real.sum(0)) / real.sum()
    rows = []
    for seed in range(arguments.replicates):
        simulated = np.random.default_rng([seed, 1]).negative_binomial(10, 10 / (10 + means))
        for cells, counts in (("real", real), ("simulated", simulated)):
            rows += [({"cells": cells} | key, found) for key, found in replicate(counts, seed, arguments.resolution)]
    table = summarise(rows)
    table.to_csv(RESULTS / "lists.csv")
    print(table.to_string())
