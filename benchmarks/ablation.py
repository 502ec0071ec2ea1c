"""Switch off each departure from the paper in turn, on the kinds of data that it could matter for.

python benchmarks/ablation.py DATA_FOLDER [--replicates 4] [--only DEPARTURE ...]

A departure is switched off by an option where one exists, and otherwise by replacing a private name for one run.
"""

import argparse
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import anndata as ad
import numpy as np
import pandas as pd
import simulations
import studies
from clusters import RESULTS, summarise
from joblib import Parallel, delayed
from scipy import sparse

import scmirror as scm


def planted(rng, folder, **options):
    return scm.datasets.plant_markers(studies.population(folder, *studies.PBMC, "Naive CD4 T"), rng=rng, **options)


def simulated(model, rng, _folder, **options):
    return model(rng=rng, **options)


def drawn(rng, means, marker, **obs):
    return ad.AnnData(sparse.csr_matrix(rng.poisson(means).astype(np.float32)), obs=obs or None, var={"marker": marker})


def overdispersed(rng, _folder):
    marker = np.arange(600) < 80
    change = 0.8 * np.outer(rng.random(400) < 0.5, marker * np.resize([1, -1], 600))
    return drawn(rng, rng.lognormal(1, 1.5, 600) * np.exp(change) * rng.gamma(2, 0.5, change.shape), marker)


def deeper(rng, _folder):
    group, marker = rng.random(1200) < 0.3, np.arange(1500) < 80
    change = np.outer(group, marker * np.resize([1, -1], 1500) + 0.7)
    return drawn(rng, rng.lognormal(-0.8, 1, 1500) * np.exp(change + rng.normal(0, 0.3, (1200, 1))), marker)


def panel(rng, _folder, n_each=10):
    label, means, owner = rng.integers(8, size=1600), np.sort(rng.lognormal(-1.7, 1.3, 300))[::-1], np.full(300, -1)
    owner[rng.choice(150 if n_each > 3 else 60, 8 * n_each, replace=False)] = np.arange(8 * n_each) % 8
    return drawn(rng, means * np.where(label[:, None] == owner, 8 if n_each > 3 else 15, 1), owner >= 0, type=label)


def bursty(rng, _folder):
    """Only the ten uneven markers count for power."""
    means, rare = np.tile(rng.lognormal(-1, 1, 1500), (700, 1)), np.arange(700) < 16
    means[:, :10] = 0.01 + rare[:, None] * rng.gamma(1, 25, (700, 10))
    means[rare, 10:70] += 3
    adata = drawn(rng, means, np.arange(1500) < 70, type=rare)
    adata.var["counted"] = np.arange(1500) < 10
    return adata


def extreme_cells(rng, _folder):
    marker = np.arange(1000) < 60
    means = rng.lognormal(0, 0.7, 1000) * np.exp(0.45 * np.outer(rng.random(3000) < 0.3, marker))
    for cell in rng.choice(3000, 150, replace=False):
        means[cell, rng.choice(np.arange(60, 1000), 8)] += 100
    return drawn(rng, means, marker)


def three_types(rng, _folder):
    return simulations.types(rng, [400, 400, 200], n_genes=1500, n_markers=40, fold=3)


def transient(rng, _folder):
    time, genes = rng.uniform(-1, 1, 800), np.arange(1000)
    change = 0.6 * np.outer(time, genes < 50) + 0.5 * np.outer(np.exp(-8 * time**2), (genes >= 50) & (genes < 100))
    return drawn(rng, 3 * np.exp(change), genes < 100)


def in_batches(rng, _folder):
    batch, genes = rng.integers(2, size=800), np.arange(1000)
    change = 0.6 * np.outer(rng.random(800) < 0.5, genes < 80) + np.outer(batch, genes >= 850)
    return drawn(rng, 2 * np.exp(change), genes < 80, batch=batch)


def tissue(rng, _folder):
    from scipy.ndimage import gaussian_filter

    spots, marker = np.argwhere(np.ones((70, 70))), np.arange(500) < 50
    smooth = gaussian_filter(rng.normal(size=(70, 70, 500)), (2, 2, 0)).reshape(len(spots), -1)
    adata = drawn(rng, 3 * np.exp(np.outer(spots[:, 0] // 10 % 2, marker) + 0.3 * smooth / smooth.std()), marker)
    adata.obsm["spatial"] = spots
    scm.pp.spatial_tiles(adata)
    return adata


def with_labels(sizes, rng, _folder, **options):
    return simulations.types(rng, sizes, n_genes=1500, **options)


def noise_labels(rng, _folder):
    adata = scm.datasets.poisson(1000, 1000, effect=0, correlation=0.9, rng=rng)
    adata.obs["type"] = simulations.Leiden(adata).into(10)
    return adata


gaussian, poisson, path = (
    partial(simulated, each) for each in (scm.datasets.gaussian, scm.datasets.poisson, scm.datasets.trajectory)
)
LABELS = {"groupby": "type", "n_splits": 5}
KINDS = {
    "rising markers": (partial(poisson, n_cells=600, n_genes=1000, effect=0.6), {}),
    "real, weak": (partial(planted, log2_fold_change=1.25), {}),
    "real, small group": (partial(planted, log2_fold_change=4, share=0.05, n_markers=300), {"groupby": "group"}),
    "real, small group, t": (
        partial(planted, log2_fold_change=4, share=0.05, n_markers=300),
        {"groupby": "group", "test": "t-test"},
    ),
    "real, few markers": (partial(planted, log2_fold_change=4, n_markers=10, among=100), {}),
    "weak Gaussian": (partial(gaussian, n_cells=500, n_genes=1000, effect=0.43), {}),
    "correlated Gaussian": (partial(gaussian, effect=0.4, correlation=0.9), {"latent": "kmeans"}),
    "correlated null path": (partial(path, n_cells=500, n_genes=1000, effect=0, correlation=0.9), {"latent": "pca"}),
    "overdispersed": (overdispersed, {}),
    "extreme cells": (extreme_cells, {}),
    "three types": (three_types, {}),
    "deeper group, t": (deeper, {"test": "t-test"}),
    "panel": (panel, LABELS),
    "panel, two markers each": (partial(panel, n_each=2), LABELS),
    "bursty": (bursty, LABELS),
    "bursty, Poisson": (bursty, LABELS | {"test": "poisson"}),
    "transient": (transient, {"latent": "pca", "test": "spline"}),
    "batches": (in_batches, {"batch_key": "batch"}),
    "tissue": (tissue, {"split_by": "spatial_tile", "n_splits": 5}),
    "subtypes": (
        partial(with_labels, [300] * 24, n_lineages=8, n_markers=15),
        LABELS | {"n_splits": 3, "reference": "nearest"},
    ),
    "rare lineage": (
        partial(with_labels, [9000, 9000, 30], n_lineages=3),
        LABELS | {"n_splits": 3, "max_fit_cells": 500},
    ),
    "tiny type": (partial(with_labels, [600, 600, 14], n_lineages=3), LABELS),
    "labels from noise": (noise_labels, LABELS | {"reference": "nearest"}),
}
SCORE, FEATURES, CLUSTER, SELECT = "_association.score", "_latent.features", "_latent.cluster", "stats._select"
# Each has options to pass, private names to replace, and its kinds of data.
DEPARTURES = {
    "robust size factors": ({"size_factors": "total"}, {}, ["rising markers"]),
    "less weight for variable genes": ({}, {"_association.size_factors._DISTRUST": 0}, ["panel"]),
    "correction for skew": ({}, {f"{SCORE}._unskew": lambda z, _: z}, ["real, small group"]),
    "counting cells for exclusive genes": ({}, {f"{SCORE}._CLEARLY_SEEN": np.inf}, ["bursty"]),
    "limit on sparse genes": ({}, {f"{SCORE}._SMALL_GROUP": 0}, ["real, small group, t"]),
    "score where Wald diverges": (
        {},
        {"_association.glm.score_test": lambda c: np.zeros((c.cells.n_genes, 1))},
        ["bursty, Poisson"],
    ),
    "common depth": ({}, {"_association.thinning._UNEVEN": np.inf}, ["deeper group, t"]),
    "Pearson residuals": ({"normalize": "log1p"}, {}, ["real, weak"]),
    "clipping at 15": ({}, {f"{FEATURES}._LARGEST_RESIDUAL": np.inf}, ["extreme cells", "real, weak"]),
    "lower theta": ({}, {f"{FEATURES}._LOW_THETA": 1e-9}, ["overdispersed"]),
    "weighted PCs": ({}, {f"{CLUSTER}._NOISE_REMOVED": 0}, ["weak Gaussian", "real, weak"]),
    "two groups from Leiden": ({"latent": "kmeans"}, {}, ["three types", "real, weak"]),
    "30% of the splits": ({}, {f"{SELECT}.STABLE_SHARE": 0}, ["correlated Gaussian", "real, weak"]),
    "threshold above 2": ({}, {"_result.outcome._LEAST_THRESHOLD": 0}, ["real, small group"]),
    "common floor": ({}, {f"{SELECT}._AGREEING_LEVEL": 0}, ["correlated Gaussian"]),
    "one axis": ({}, {"_questions.path.reading.LEAST_AGREEMENT": 0}, ["correlated null path"]),
    "few markers": ({}, {f"{SELECT}.FEW_MARKERS_MIN_GENES": np.inf}, ["real, few markers"]),
    "shared thresholds": ({}, {"_result.outcome.Pool.of": lambda _: None}, ["panel, two markers each"]),
    "spline": ({"test": "score"}, {}, ["transient"]),
    "batches": ({"batch_key": None}, {}, ["batches"]),
    "split_by": ({"split_by": None}, {}, ["tissue"]),
    "closer looks": ({}, {"_questions.labels.leaves.tangles": lambda *_: []}, ["subtypes"]),
    "strays": ({}, {"_questions.labels.tree._STRAY_SHARE": 0}, ["rare lineage"]),
    "islands": ({}, {f"{CLUSTER}._FEWEST_ON_ISLAND": np.inf}, ["tiny type"]),
    "same place in both halves": ({}, {"_questions.labels.halves._LEAST_AUC": 0}, ["labels from noise"]),
}


def measure(folder, kind, seed, departure=None):
    warnings.simplefilter("ignore")
    (make, options), (changes, names, _) = KINDS[kind], DEPARTURES.get(departure, ({}, {}, []))
    adata = make(np.random.default_rng(seed), folder)
    with ExitStack() as stack:
        for name, value in names.items():
            stack.enter_context(patch(f"scmirror.{name}", value))
        scm.tl.mds_de(adata, **options | changes, rng=seed, n_jobs=1)
    chosen, marker = adata.var["mds_de_selected"].to_numpy(), adata.var["marker"].to_numpy()
    counted = adata.var.get("counted", adata.var["marker"]).to_numpy()
    return {
        "fdr": (chosen & ~marker).sum() / max(1, chosen.sum()),
        "power": chosen[counted].mean() if counted.any() else np.nan,
        "with genes": (scm.get.mds_de_summary(adata)["n_selected"] > 0).mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data sets; see docs/benchmarks.md")
    parser.add_argument("--replicates", type=int, default=4)
    parser.add_argument("--only", nargs="+", choices=DEPARTURES, help="rerun these, and keep the other rows")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    wanted = [
        (name, kind, seed)
        for name in arguments.only or DEPARTURES
        for kind in DEPARTURES[name][2]
        for seed in range(arguments.replicates)
    ]
    runs = list(dict.fromkeys((kind, seed, off) for name, kind, seed in wanted for off in (None, name)))
    found = dict(
        zip(runs, Parallel(arguments.jobs)(delayed(measure)(arguments.data, *run) for run in runs), strict=True)
    )
    rows = [
        ({"departure": name, "cells": kind, "state": "off" if off else "on"}, found[kind, seed, off])
        for name, kind, seed in wanted
        for off in (None, name)
    ]
    table, path = summarise(rows), RESULTS / "ablation.csv"
    print(table.to_string())
    if arguments.only and path.exists():
        kept = pd.read_csv(path, index_col=[0, 1, 2]).drop(arguments.only, level=0, errors="ignore")
        table = pd.concat([kept, table]).reindex(list(DEPARTURES), level=0)
    table.to_csv(path)
