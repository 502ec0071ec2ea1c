"""The flag for doublets beside scanpy's Scrublet, in real cells with doublets added.

python benchmarks/flags.py DATA_FOLDER [--replicates 3] [--seed 0]

Scrublet calls cells and not clusters. It is told the true rate, and a cluster counts as called if most of its cells
are among that share of the highest scores.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
import simulations
import studies
from clusters import RESULTS, summarise
from scipy import sparse

import scmirror as scm

RATE, RESOLUTION = 0.1, 4
SETS = {"pbmc3k": ("seurat_annotations", None), "kang_ctrl_donors": ("cell_type", "donor")}


def with_doublets(adata, column, batch_key, rng):
    """Some cells get the counts of another from their batch. Returns which are doublets, and which of two types."""
    batches = np.zeros(adata.n_obs) if batch_key is None else adata.obs[batch_key].to_numpy()
    partners = pd.Series(np.arange(adata.n_obs)).groupby(batches).transform(rng.permutation).to_numpy()
    is_double, labels = rng.random(adata.n_obs) < RATE, adata.obs[column].astype(str).to_numpy()
    adata.X = sparse.csr_matrix(adata.X + sparse.diags(1.0 * is_double) @ adata.X[partners], dtype=np.float32)
    return is_double, is_double & (labels != labels[partners])


def replicate(folder, name, seed):
    (column, batch_key), adata = SETS[name], studies.population(folder, name).copy()
    is_double, of_two_types = with_doublets(adata, column, batch_key, np.random.default_rng(seed))
    adata.obs["leiden"] = clusters = pd.Categorical(simulations.Leiden(adata, seed).at(RESOLUTION).astype(str))

    def share_in_cluster(cells):
        return pd.Series(cells).groupby(clusters, observed=True).transform("mean").to_numpy()

    scm.tl.mds_de(adata, "leiden", batch_key=batch_key, rng=seed)
    flagged = scm.get.mds_de_summary(adata).query("flag == 'doublets'")["group"]
    sc.pp.scrublet(adata, batch_key=batch_key, expected_doublet_rate=RATE, threshold=0.5)
    highest = (adata.obs["doublet_score"].rank(pct=True) > 1 - RATE).to_numpy()
    calls = {
        "scmirror": clusters.isin(flagged),
        "Scrublet, by cluster": share_in_cluster(highest) > 1 / 2,
        "Scrublet, by cell": highest,
    }
    for method, called in calls.items():
        figures = {
            "of doublet clusters": called[share_in_cluster(of_two_types) >= 0.6].mean(),
            "of clean clusters": called[share_in_cluster(is_double) <= 0.2].mean(),
            "of all doublets": called[is_double].mean(),
        }
        yield {"cells": name, "method": method}, figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data sets; see docs/benchmarks.md")
    parser.add_argument("--replicates", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(arguments.seed, arguments.seed + arguments.replicates)
    table = summarise([row for name in SETS for seed in seeds for row in replicate(arguments.data, name, seed)])
    table.to_csv(RESULTS / "flags.csv")
    print(table.to_string())
