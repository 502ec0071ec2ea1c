"""Switch off each departure from the paper in turn, on the kinds of data that it could matter for.

python benchmarks/ablation.py DATA_FOLDER [--replicates 6] [--only DEPARTURE ...]

A departure is switched off by an option where one exists, and otherwise by replacing a private name for one run.
"""

import argparse
import time
import warnings
from contextlib import ExitStack
from dataclasses import is_dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

import anndata as ad
import numpy as np
import pandas as pd
import simulations
import studies
from clusters import RESULTS, summarise
from joblib import Parallel, delayed
from scipy import sparse
from scipy.ndimage import gaussian_filter

import scmirror as scm
from scmirror._questions.labels.clustering import Subclustering


def planted(rng, folder, **options):
    return scm.datasets.plant_markers(studies.population(folder, *studies.PBMC, "Naive CD4 T"), rng=rng, **options)


def simulated(model, rng, _folder, **options):
    return model(rng=rng, **options)


def drawn(rng, means, marker, **obs):
    return ad.AnnData(sparse.csr_matrix(rng.poisson(means).astype(np.float32)), obs=obs or None, var={"marker": marker})


def overdispersed(rng, _folder):
    """Deep cells, whose abundant genes vary as a negative binomial of size 2."""
    marker = np.arange(1000) < 80
    change = 0.8 * np.outer(rng.random(400) < 0.5, marker * np.resize([1, -1], 1000))
    means = np.where(marker, 3, rng.lognormal(1.5, 2, 1000))
    return drawn(rng, means * np.exp(change) * rng.gamma(2, 0.5, change.shape), marker)


def sparse_genes(rng, _folder):
    """A type of 24 cells in 800, among many genes that it has by luck or not at all."""
    small, marker = np.arange(800) < 24, np.arange(12000) < 60
    means = np.where(marker, 0.3, rng.lognormal(-3.5, 1.6, 12000)) * np.where(np.outer(small, marker), 10, 1)
    return drawn(rng, means, marker, type=small)


def deeper(rng, _folder):
    group, marker = rng.random(1200) < 0.3, np.arange(1500) < 80
    change = np.outer(group, marker * np.resize([1, -1], 1500) + 0.7)
    return drawn(rng, rng.lognormal(-0.8, 1, 1500) * np.exp(change + rng.normal(0, 0.3, (1200, 1))), marker)


def panel(rng, _folder):
    label, means, owner = rng.integers(8, size=1600), np.sort(rng.lognormal(-1.7, 1.3, 300))[::-1], np.full(300, -1)
    owner[rng.choice(150, 80, replace=False)] = np.arange(80) % 8
    return drawn(rng, means * np.where(label[:, None] == owner, 8, 1), owner >= 0, type=label)


def short_lists(rng, _folder):
    """Ten types with three strong markers and three faint ones each."""
    label, genes = rng.integers(10, size=1500), np.arange(300)
    fold = np.where(label[:, None] == genes // 6, np.where(genes % 2, 15, 1.8), 1)
    return drawn(rng, np.where(genes < 60, 0.7, rng.lognormal(0, 0.7, 300)) * fold, genes < 60, type=label)


def spike_ins(_rng, folder):
    """Droplets of one mixture of RNA, with no cells."""
    adata = studies.population(folder, "ercc_droplets")
    adata.var["marker"] = False
    return adata


def bursty(rng, _folder):
    """Only the ten uneven markers count for power."""
    means, rare = np.tile(rng.lognormal(-1, 1, 1500), (700, 1)), np.arange(700) < 16
    means[:, :10] = 0.01 + rare[:, None] * rng.gamma(1, 25, (700, 10))
    means[rare, 10:70] += 3
    adata = drawn(rng, means, np.arange(1500) < 70, type=rare)
    adata.var["counted"] = np.arange(1500) < 10
    return adata


def extreme_cells(rng, _folder):
    """A faint type of 3% of the cells. Each of 40 other genes is a hundred times too high in a few cells."""
    marker = np.arange(1000) < 40
    means = rng.lognormal(-1, 0.5, 1000) * np.where(np.outer(rng.random(4000) < 0.03, marker), 5, 1)
    means[rng.choice(4000, 400), rng.choice(np.arange(40, 80), 400)] *= 100
    return drawn(rng, means, marker)


def real_types(name, column, counted, _rng, folder):
    """No gene is known to be false here, and only the `counted` ones to be true."""
    adata = ad.read_h5ad(folder / f"{name}.h5ad")
    adata.obs["type"], adata.var["counted"] = adata.obs[column], adata.var_names.isin(counted)
    return adata


def transient(rng, _folder):
    time, genes = rng.uniform(-1, 1, 800), np.arange(1000)
    change = 0.6 * np.outer(time, genes < 50) + 0.5 * np.outer(np.exp(-8 * time**2), (genes >= 50) & (genes < 100))
    return drawn(rng, 3 * np.exp(change), genes < 100)


def later_branch(seen, rng, _folder, n_cells=2000):
    """100 genes change alike in two branches, one of which has more late cells. The user has `seen` of the time."""
    in_a, late, genes = rng.random(n_cells) < 0.5, rng.random(n_cells) < 0.7, np.arange(1000)
    past_fork = np.where(in_a, rng.beta(2, 1, n_cells), rng.beta(1, 2, n_cells))
    time = np.where(late, 0.4 + 0.6 * past_fork, 0.4 * rng.random(n_cells))
    change = np.outer(time - 0.5, (genes >= 900) * np.resize([2, -2], 1000))
    change += np.outer(late & in_a, genes // 40 == 0) + np.outer(late & ~in_a, genes // 40 == 1)
    adata = drawn(rng, rng.lognormal(0, 0.7, 1000) * np.exp(change), genes < 80, time=seen(time, rng))
    adata.obsm["fates"] = pd.DataFrame({"a": in_a | ~late, "b": ~in_a | ~late}, adata.obs_names)
    return adata


def in_batches(rng, _folder):
    batch, genes = rng.integers(2, size=800), np.arange(1000)
    change = 0.6 * np.outer(rng.random(800) < 0.5, genes < 80) + np.outer(batch, genes >= 850)
    return drawn(rng, 2 * np.exp(change), genes < 80, batch=batch)


def tissue(rng, _folder):
    spots, marker = np.argwhere(np.ones((70, 70))), np.arange(500) < 50
    smooth = gaussian_filter(rng.normal(size=(70, 70, 500)), (2, 2, 0)).reshape(len(spots), -1)
    adata = drawn(rng, 3 * np.exp(np.outer(spots[:, 0] // 10 % 2, marker) + 0.3 * smooth / smooth.std()), marker)
    adata.obsm["spatial"] = spots
    scm.pp.spatial_tiles(adata)
    return adata


def with_labels(sizes, rng, _folder, **options):
    return simulations.types(rng, sizes, n_genes=1500, **options)


gaussian, poisson, path = (
    partial(simulated, each) for each in (scm.datasets.gaussian, scm.datasets.poisson, scm.datasets.trajectory)
)
LABELS = {"groupby": "type"}
BRANCHES = {"pseudotime": "time", "lineages": "fates", "groups": ["a"], "reference": "b"}
KINDS = {
    "rising markers": (partial(poisson, n_cells=600, n_genes=1000, effect=0.6), {}),
    "real, weak": (partial(planted, log2_fold_change=1.25), {}),
    "small type": (sparse_genes, LABELS | {"groups": ["True"]}),
    "small type, t": (sparse_genes, LABELS | {"groups": ["True"], "test": "t-test"}),
    "small type, Wilcoxon": (sparse_genes, LABELS | {"groups": ["True"], "test": "wilcoxon"}),
    "spike-ins": (spike_ins, {}),
    "real, few markers": (partial(planted, log2_fold_change=4, n_markers=10, among=100), {}),
    "weak Gaussian": (partial(gaussian, n_cells=500, n_genes=1000, effect=0.43), {}),
    "correlated Gaussian": (partial(gaussian, effect=0.4, correlation=0.9), {"latent": "kmeans"}),
    "correlated null path": (partial(path, n_cells=1000, n_genes=1000, effect=0, correlation=0.9), {"latent": "pca"}),
    "overdispersed": (overdispersed, {}),
    "many cells": (partial(poisson, n_cells=30000, n_genes=1000, effect=0.2), {}),
    "extreme cells": (extreme_cells, {}),
    "deeper group, t": (deeper, {"test": "t-test"}),
    "panel": (panel, LABELS),
    "short lists": (short_lists, LABELS | {"reference": "nearest"}),
    "platelets at 0.01": (
        partial(real_types, *studies.PBMC, ["PPBP", "PF4", "GNG11", "SDPR"]),
        LABELS | {"groups": ["Platelet"], "fdr": 0.01},
    ),
    "bursty": (bursty, LABELS),
    "bursty, Poisson": (bursty, LABELS | {"test": "poisson"}),
    "transient": (transient, {"latent": "pca", "test": "spline"}),
    "branches, noisy time": (partial(later_branch, lambda time, rng: rng.normal(time, 0.2)), BRANCHES),
    "branches, many cells": (partial(later_branch, lambda time, _: np.floor(4 * time), n_cells=30000), BRANCHES),
    "batches": (in_batches, {"batch_key": "batch"}),
    "worm": (partial(real_types, "worm_neurons", "label", []), LABELS | {"batch_key": "batch"}),
    "tissue": (tissue, {"split_by": "spatial_tile"}),
    "cortex": (partial(real_types, "cortex", "label", []), LABELS),
    "rare lineage": (
        partial(with_labels, [9000, 9000, 30], n_lineages=3),
        LABELS | {"n_splits": 4, "max_fit_cells": 500},
    ),
}
# False genes come in blocks here, in one run of several.
MORE_REPLICATES = {"spike-ins": 4, "correlated Gaussian": 4, "correlated null path": 8}
SCORE, FEATURES, SELECT = "_association.score", "_latent.features", "stats._select"
SUBCLUSTERING = "_questions.labels.question.SUBCLUSTERING"
# Each has options to pass, private names to replace, and its kinds of data.
DEPARTURES = {
    "robust size factors": ({"size_factors": "total"}, {}, ["rising markers"]),
    "less weight for variable genes": ({}, {"_association.size_factors.DISTRUST": 0}, ["panel"]),
    "correction for skew": ({}, {f"{SCORE}._unskew": lambda z, _: z}, ["small type"]),
    "counting cells for exclusive genes": ({}, {f"{SCORE}.CLEARLY_SEEN": np.inf}, ["bursty", "platelets at 0.01"]),
    "limit on sparse genes": ({}, {f"{SCORE}._SMALL_GROUP": 0}, ["small type, t", "small type, Wilcoxon"]),
    "score where Wald diverges": (
        {},
        {"_association.glm.score_test": lambda c: np.zeros((c.cells.n_genes, 1))},
        ["bursty, Poisson"],
    ),
    "common depth": ({}, {"_association.thinning._UNEVEN": np.inf}, ["deeper group, t"]),
    "Pearson residuals": ({"normalize": "log1p"}, {}, ["real, weak", "spike-ins"]),
    "clipping at 15": ({}, {f"{FEATURES}._LARGEST_RESIDUAL": np.inf}, ["extreme cells"]),
    "lower theta": ({}, {f"{FEATURES}._LOW_THETA": 1e-9}, ["overdispersed"]),
    "weighted PCs": ({}, {"_latent.denoising._NOISE_REMOVED": 0}, ["weak Gaussian"]),
    "two groups from Leiden": ({"latent": "kmeans"}, {}, ["real, weak"]),
    "30% of the splits": ({}, {f"{SELECT}.STABLE_SHARE": 0}, ["correlated Gaussian"]),
    "threshold above 2": ({}, {"_result.selection.LEAST_THRESHOLD": 0}, ["small type"]),
    "common floor": ({}, {f"{SELECT}._AGREEING_LEVEL": 0}, ["correlated Gaussian"]),
    "one axis": ({}, {"_result.modes.path.LEAST_AGREEMENT": 0}, ["correlated null path"]),
    "few markers": ({}, {f"{SELECT}.FEW_MARKERS_MIN_GENES": np.inf}, ["real, few markers"]),
    "shared thresholds": ({}, {"_result.selection.Pool.of": lambda *_: None}, ["short lists"]),
    "spline": ({"test": "score"}, {}, ["transient"]),
    "batches": ({"batch_key": None}, {}, ["batches"]),
    "lined-up batches": ({}, {"_latent.hierarchy.aligned": lambda scores, *_: scores}, ["worm"]),
    "split_by": ({"split_by": None}, {}, ["tissue"]),
    "corrected time": ({}, {"_questions.path.branches._BEYOND_CHANCE": np.inf}, ["branches, noisy time"]),
    "error of adjusting": ({}, {"_association._ERROR_OF_ADJUSTING": 0}, ["branches, many cells"]),
    "closer looks": ({}, {SUBCLUSTERING: Subclustering(n_levels=1)}, ["cortex"]),
    "small labels in the sample": ({}, {SUBCLUSTERING: Subclustering(cells_per_label=0)}, ["rare lineage"]),
    "a sample": ({"max_fit_cells": 10**6}, {}, ["many cells"]),
}


def changed_number(name, value):
    """A context in which a private name has another value. It may be a field of a frozen object."""
    owner, _, field = f"scmirror.{name}".rpartition(".")
    if is_dataclass(frozen := resolve_name(owner)) and not isinstance(frozen, type):
        return patch.dict(vars(frozen), {field: value})
    return patch(f"{owner}.{field}", value)


def measure(folder, kind, seed, departure=None):
    warnings.simplefilter("ignore")
    (make, options), (changes, names, _) = KINDS[kind], DEPARTURES.get(departure, ({}, {}, []))
    adata = make(np.random.default_rng(seed), folder)
    with ExitStack() as stack:
        # Compiled code keeps the numbers that it was built with. The plain score test gives the same results.
        stack.enter_context(patch("scmirror._association.can_tabulate", lambda _: False))
        for name, value in names.items():
            stack.enter_context(changed_number(name, value))
        start = time.perf_counter()
        scm.tl.mds_de(adata, **options | changes, rng=seed, n_jobs=1)
    seconds, summary = time.perf_counter() - start, scm.get.mds_de_summary(adata)
    chosen, marker = adata.uns["mds_de"]["selected"], adata.var.get("marker")
    counted = adata.var.get("counted", marker).to_numpy()
    return {
        "fdr": np.nan
        if marker is None
        else np.mean((chosen & ~np.array(marker)).sum(1) / np.maximum(1, chosen.sum(1))),
        "power": chosen.any(0)[counted].mean() if counted.any() else np.nan,
        "with genes": (summary["n_selected"] > 0).mean(),
        "distinct": (summary["verdict"] == "distinct").mean(),
        "agreement": summary["agreement"].mean(),
        "seconds": seconds,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data sets; see docs/benchmarks.md")
    parser.add_argument("--replicates", type=int, default=6)
    parser.add_argument("--only", nargs="+", choices=DEPARTURES, help="rerun these, and keep the other rows")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    wanted = [
        (name, kind, seed)
        for name in arguments.only or DEPARTURES
        for kind in DEPARTURES[name][2]
        for seed in range(arguments.replicates * MORE_REPLICATES.get(kind, 1))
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
