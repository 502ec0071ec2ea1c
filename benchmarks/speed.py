"""Time and memory against a scanpy pass on the same cells, as ratios measured in one run.

    python benchmarks/speed.py DATA_FOLDER [CASE ...]

Large inputs are made from pbmc3k: each new cell is a random part of the counts of three real cells of one type.
"""

import argparse
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import numpy as np
import psutil
from scipy import sparse

import scmirror as scm

LABELS = "seurat_annotations"


def pbmc(folder):
    adata = ad.read_h5ad(folder / "pbmc3k.h5ad")
    adata = adata[adata.obs[LABELS] != "unassigned"].copy()
    adata.X = adata.X.astype(np.float32)
    return adata


def enlarged(folder, n_cells, n_genes=None):
    real, rng = pbmc(folder), np.random.default_rng(0)
    if n_genes:
        real = real[:, np.sort(np.argsort(-real.X.getnnz(0), kind="stable")[:n_genes])].copy()
    codes = real.obs[LABELS].cat.codes.to_numpy()
    by_type, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    drawn, parts = rng.choice(codes, n_cells), []
    for start in range(0, n_cells, 5000):
        own = drawn[start : start + 5000]
        pool = sum(real.X[by_type[(np.cumsum(sizes) - sizes)[own] + rng.integers(sizes[own])]] for _ in range(3))
        pool.data = rng.binomial(pool.data.astype(int), 0.62).astype(np.float32)
        pool.eliminate_zeros()
        parts.append(pool)
    adata = ad.AnnData(sparse.vstack(parts, format="csr"), var=real.var)
    adata.obs[LABELS] = real.obs[LABELS].cat.categories[drawn].astype("category")
    return adata


def scanpy_pass(adata, *, two_clusters=False):
    import scanpy as sc

    adata = adata.copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000, flavor="seurat")
    work = adata[:, adata.var["highly_variable"]].copy()
    sc.pp.scale(work)
    sc.pp.pca(work, n_comps=10)
    sc.pp.neighbors(work)
    low, high = 0.0, 1.0 if two_clusters else 2.0
    for _ in range(10 if two_clusters else 1):
        sc.tl.leiden(work, resolution=(low + high) / 2, flavor="igraph", n_iterations=2, directed=False)
        found = work.obs["leiden"].nunique()
        if found == 2:
            break
        low, high = ((low + high) / 2, high) if found < 2 else (low, (low + high) / 2)
    adata.obs["leiden"] = work.obs["leiden"]
    if found > 1:
        sc.tl.rank_genes_groups(adata, "leiden", method="t-test")


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def matrix_bytes(adata):
    return adata.X.data.nbytes + adata.X.indices.nbytes + adata.X.indptr.nbytes


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def warm_up():
    warnings.simplefilter("ignore")
    scm.tl.mds_de(scm.datasets.poisson(300, 300, effect=1), "group", n_splits=1)


def time_and_memory(path, groupby):
    """Seconds, and the peak of resident memory above the start as a share of the matrix. Workers are threads."""
    warm_up()
    adata, process, done = ad.read_h5ad(path), psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch():
        while not done.wait(0.01):
            samples.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    elapsed = seconds(lambda: scm.tl.mds_de(adata, groupby, progress=False))
    done.set()
    added = max(samples) - samples[0]
    return {"seconds": elapsed, "added MB": added / 1e6, "added / matrix": added / matrix_bytes(adata)}


def run_under_cap(path, cap):
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    warnings.simplefilter("ignore")
    adata = ad.read_h5ad(path, backed="r")
    elapsed = seconds(lambda: scm.tl.mds_de(adata, progress=False))
    try:
        adata.to_memory()
    except MemoryError:
        return elapsed, adata.var["mds_de_mirror"].to_numpy()
    raise RuntimeError("The matrix fits under the cap, so this shows nothing.")


def mirror_in_memory(path):
    warnings.simplefilter("ignore")
    adata = ad.read_h5ad(path)
    scm.tl.mds_de(adata, progress=False)
    return adata.var["mds_de_mirror"].to_numpy()


def small(folder, _scratch):
    adata = pbmc(folder)
    adata = adata[adata.obs[LABELS].str.contains("CD4 T")]
    adata = adata[:, adata.X.getnnz(0) > 0.01 * adata.n_obs].copy()
    sides = [np.random.default_rng(seed).permutation(adata.n_obs) < adata.n_obs // 2 for seed in range(10)]
    halves = [adata[side == first].copy() for side in sides for first in (True, False)]
    scanpy_pass(halves[0], two_clusters=True)
    theirs = seconds(lambda: [scanpy_pass(half, two_clusters=True) for half in halves], 3)
    ours = seconds(lambda: scm.tl.mds_de(adata, progress=False), 5)
    return {"shape": adata.shape, "scanpy s": theirs, "scmirror s": ours, "times faster": theirs / ours}


def tests(folder, _scratch):
    adata = pbmc(folder)
    times = {
        test: seconds(lambda test=test: scm.tl.mds_de(adata, test=test, progress=False), 3)
        for test in ("score", "t-test", "welch", "wilcoxon", "poisson", "negbinom")
    }
    return {"score s": times["score"]} | {f"{test} / score": times[test] / times["score"] for test in list(times)[1:]}


def large(folder, scratch):
    adata = enlarged(folder, 50_000)
    adata.write_h5ad(scratch / "large.h5ad")
    scanpy_pass(adata[:9000])  # enough cells to compile the approximate neighbour search
    figures = {"stored values": adata.X.nnz, "scanpy s": seconds(lambda: scanpy_pass(adata))}
    for name, groupby in (("two groups", None), ("groupby", LABELS)):
        own = in_new_process(time_and_memory, scratch / "large.h5ad", groupby)
        figures[name] = own | {"scanpy passes": own["seconds"] / figures["scanpy s"]}
    tenth = adata[:5000].copy()
    figures["10 x cells, time x"] = figures["two groups"]["seconds"] / seconds(
        lambda: scm.tl.mds_de(tenth, progress=False)
    )
    return figures


def rare(folder, _scratch):
    """A new type of 0.5%: naive T cells with 40 genes that average 2 more counts."""
    adata, rng = enlarged(folder, 50_000), np.random.default_rng(1)
    cells = rng.choice(np.flatnonzero(adata.obs[LABELS] == "Naive CD4 T"), 250, replace=False)
    genes = rng.choice(np.argsort(-adata.X.getnnz(0), kind="stable")[1000:8000], 40, replace=False)
    extra = (rng.poisson(2, 250 * 40).astype(np.float32), (np.repeat(cells, 40), np.tile(genes, 250)))
    adata.X = adata.X + sparse.csr_matrix(extra, shape=adata.shape)
    adata.obs["type"] = np.where(np.isin(np.arange(adata.n_obs), cells), "rare", adata.obs[LABELS].astype(str))
    scm.tl.mds_de(adata, "type", groups="rare", progress=False)
    found = set(scm.get.markers(adata).get("rare", ())) & set(adata.var_names[genes])
    return {"of 40 markers found": len(found), "verdict": scm.get.mds_de_summary(adata)["verdict"].item()}


def atlas(folder, scratch):
    adata, path, cap = enlarged(folder, 161_764, 27_504), scratch / "atlas.h5ad", 1_300_000_000
    adata.write_h5ad(path)
    figures = {"matrix MB": matrix_bytes(adata) / 1e6}
    del adata
    for name, groupby in (("two groups", None), ("groupby", LABELS)):
        figures[name] = in_new_process(time_and_memory, path, groupby)
    elapsed, mirror = in_new_process(run_under_cap, path, cap)
    same = bool(np.array_equal(mirror, in_new_process(mirror_in_memory, path)))
    return figures | {"backed": {"cap MB": cap / 1e6, "seconds": elapsed, "same result": same}}


def cold(_folder, scratch):
    """A new interpreter with no compiled kernels."""
    code = "import scmirror as scm; scm.tl.mds_de(scm.datasets.poisson(500, 1000, effect=1))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(scratch / "numba")}
    return {"seconds": seconds(lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True))}


CASES = {case.__name__: case for case in (small, tests, cold, large, rare, atlas)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds pbmc3k.h5ad")
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; default: all")
    arguments = parser.parse_args()
    warm_up()
    for case in arguments.cases or CASES:
        with TemporaryDirectory() as scratch:
            figures = json.dumps(CASES[case](arguments.data, Path(scratch)))
        print(case, json.loads(figures, parse_float=lambda text: round(float(text), 2)), flush=True)
