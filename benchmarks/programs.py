"""Gene programs beside cNMF (Kotliar et al. 2019), which is given their true number.

python benchmarks/programs.py DATA_FOLDER [--replicates 2]

cNMF gives no list of genes, so its top 50 by its own gene scores stand for one: as many as a planted program has.
"""

import argparse
import io
import tempfile
import time
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import studies
from clusters import RESULTS, summarise
from cnmf import cNMF
from scipy import sparse

import scmirror as scm

N_PROGRAMS, N_GENES = 5, 50
# Its manual suggests 100, which takes ten times as long.
N_RESTARTS = 10


def planted(counts, rng):
    """Each program is on, to a varying degree, in a third of the cells. Others keep a quarter of its genes' counts."""
    genes = rng.choice(np.argsort(-counts.sum(0), kind="stable")[:600], (N_PROGRAMS, N_GENES), replace=False)
    activity = (rng.random((len(counts), N_PROGRAMS)) < 1 / 3) * rng.uniform(0.5, 1, (len(counts), N_PROGRAMS))
    kept = np.ones(counts.shape)
    for own, level in zip(genes, activity.T, strict=True):
        kept[:, own] = (1 + 3 * level[:, None]) / 4
    adata = ad.AnnData(sparse.csr_matrix(rng.binomial(counts, kept).astype(np.float32)))
    adata.obs_names, adata.var_names = "c" + adata.obs_names, "g" + adata.var_names
    return adata, [set(adata.var_names[own]) for own in genes]


def ours(adata, _n_programs, seed):
    scm.tl.find_programs(adata, rng=seed)
    return list(scm.get.markers(adata, key="mds_programs").values())


def theirs(adata, n_programs, seed):
    """It needs one more component, for what all cells share."""
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        adata[:, adata.X.getnnz(0) > 0].write_h5ad(f"{folder}/counts.h5ad")
        model, k = cNMF(folder, "run"), n_programs + 1
        model.prepare(f"{folder}/counts.h5ad", components=[k], n_iter=N_RESTARTS, seed=seed, num_highvar_genes=2000)
        model.factorize()
        model.combine()
        model.consensus(k, density_threshold=2.0, show_clustering=False)
        top = model.load_results(k, density_threshold=2.0, n_top_genes=N_GENES)[3]
    return [genes.tolist() for _, genes in top.items()]


def judged(lists, truth):
    """A planted program is found if a list has half of its genes. The false genes are those of such lists."""
    best = [max(lists, key=lambda genes: len(own.intersection(genes)), default=[]) for own in truth]
    found = [(own, set(genes)) for own, genes in zip(truth, best, strict=True) if 2 * len(own & set(genes)) >= len(own)]
    return {
        "found": len(found),
        "others": len(lists) - len({frozenset(genes) for _, genes in found}),
        "fdr": np.mean([len(genes - own) / len(genes) for own, genes in found] or [np.nan]),
        "power": sum(len(genes & own) for own, genes in found) / (N_GENES * len(truth)),
    }


METHODS = {"scmirror": ours, "cNMF": theirs}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data sets; see docs/benchmarks.md")
    parser.add_argument("--replicates", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    line = studies.population(arguments.data, "hek293t")
    line = line[:, np.sort(np.argsort(-line.X.getnnz(0), kind="stable")[:3000])].copy()
    real = line.X.toarray().astype(int)
    means = np.outer(real.sum(1), real.sum(0)) / real.sum()
    found_in_line = ours(line, None, 0)  # It also compiles, so that no time below includes that.
    rows = []
    for seed in range(arguments.replicates):
        rng = np.random.default_rng(seed)
        for cells, counts in (("simulated", rng.negative_binomial(10, 10 / (10 + means))), ("real", real)):
            adata, truth = planted(counts, rng)
            for name, method in METHODS.items():
                start = time.perf_counter()
                lists = method(adata.copy(), N_PROGRAMS, seed)
                seconds = time.perf_counter() - start
                rows.append(({"cells": cells, "method": name}, judged(lists, truth) | {"seconds": seconds}))
    table = summarise(rows)
    table.to_csv(RESULTS / "programs.csv")
    print(table.to_string())
    plain = ad.AnnData(line.X, var=pd.DataFrame(index=line.var_names))
    for name, lists in (("scmirror", found_in_line), ("cNMF", theirs(plain, len(found_in_line), 0))):
        print(f"{name}, in the cell line as it is:", *(" ".join(genes[:5]) for genes in lists), sep="\n  ")
