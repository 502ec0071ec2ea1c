"""Time and memory against scanpy's Wilcoxon test on the same cells, as ratios measured in one run.

    python benchmarks/speed.py DATA_FOLDER [CASE ...]

Large inputs are made from pbmc3k: each new cell is a random part of the counts of three real cells of one type.
"""

import argparse
import importlib.util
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
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import numpy as np
import pandas as pd
import psutil
import published
import simulations
import zarr
from scipy import sparse

import scmirror as scm
from scmirror._engine.disk import DiskReader

LABELS = "seurat_annotations"


def pbmc(folder):
    adata = ad.read_h5ad(folder / "pbmc3k.h5ad")
    adata = adata[adata.obs[LABELS] != "unassigned"].copy()
    adata.X = adata.X.astype(np.float32)
    return adata


def enlarged(folder, n_cells, seed=0):
    """Ten types: pbmc3k's nine, and naive T cells in which 40 genes have traded places with others."""
    real, rng = pbmc(folder), np.random.default_rng(seed)
    codes = real.obs[LABELS].cat.codes.to_numpy()
    by_type, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    ranked, traded = np.argsort(-real.X.getnnz(0), kind="stable"), np.arange(real.n_vars, dtype=np.int32)
    high, low = ranked[100:300:10], ranked[3000:3200:10]
    traded[high], traded[low] = low, high
    drawn, parts = rng.choice(codes, n_cells), []
    is_new = (drawn == real.obs[LABELS].cat.categories.get_loc("Naive CD4 T")) & (rng.random(n_cells) < 0.25)
    for start in range(0, n_cells, 5000):
        own = drawn[start : start + 5000]
        pool = sum(real.X[by_type[(np.cumsum(sizes) - sizes)[own] + rng.integers(sizes[own])]] for _ in range(3))
        pool.data = rng.binomial(pool.data.astype(int), 0.62).astype(np.float32)
        pool.eliminate_zeros()
        entries = np.repeat(is_new[start : start + 5000], np.diff(pool.indptr))
        pool.indices[entries] = traded[pool.indices[entries]]
        pool.has_sorted_indices = False
        parts.append(pool.sorted_indices())
    adata = ad.AnnData(sparse.vstack(parts, format="csr"), var=real.var)
    adata.obs[LABELS] = pd.Categorical(np.where(is_new, "new T", real.obs[LABELS].cat.categories[drawn]))
    return adata


def stored(folder, scratch, n_cells):
    """The path of an enlarged .h5ad file, which the cases share."""
    path = scratch / f"{n_cells}.h5ad"
    if not path.exists():
        enlarged(folder, n_cells).write_h5ad(path)
    return path


def stored_zarr(folder, scratch, n_copies):
    """100,000 cells, repeated. Copies of a cell are not independent, so only time and memory mean anything here."""
    path = scratch / f"{n_copies}.zarr"
    if not path.exists():
        part = ad.read_h5ad(stored(folder, scratch, 100_000))
        obs = pd.concat([part.obs] * n_copies, ignore_index=True).rename(index=str)
        ad.AnnData(obs=obs, var=part.var).write_zarr(path)
        group = zarr.open_group(path, mode="r+", use_consolidated=False)
        part.X.indptr = part.X.indptr.astype(np.int64)
        ad.io.write_elem(group, "X", part.X, dataset_kwargs={"chunks": (2**20,)})
        for _ in range(n_copies - 1):
            ad.io.sparse_dataset(group["X"]).append(part.X)
    return path


def lazily(path):
    group = zarr.open_group(path, mode="r", use_consolidated=False)
    obs, var = (ad.io.read_elem(group[name]) for name in ("obs", "var"))
    return ad.AnnData(ad.experimental.read_elem_lazy(group["X"], chunks=(4000, -1)), obs=obs, var=var)


def logged(adata):
    import scanpy as sc

    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return adata


def wilcoxon(adata):
    import scanpy as sc

    sc.tl.rank_genes_groups(adata, LABELS, method="wilcoxon")


def ours(adata, **options):
    scm.tl.mds_de(adata, LABELS, progress=False, **options)
    return adata.uns["mds_de"]["selected"]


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


@contextmanager
def watching(*pids):
    """Yield a list that ends up with each process's peak of resident memory above its start, in bytes."""
    processes, done, added = [psutil.Process(pid) for pid in pids], threading.Event(), []
    samples = [[each.memory_info().rss for each in processes]]

    def watch():
        while not done.wait(0.02):
            samples.append([each.memory_info().rss for each in processes])

    threading.Thread(target=watch, daemon=True).start()
    yield added
    done.set()
    added += (np.max(samples, axis=0) - samples[0]).tolist()


def measured(path, backed):
    """In a process of its own, so that memory freed earlier hides nothing."""
    warm_up()
    adata, passes, read = ad.read_h5ad(path, backed="r" if backed else None), [], DiskReader.read
    DiskReader.read = lambda *arguments: passes.append(1) or read(*arguments)
    with watching(os.getpid()) as added:
        elapsed = seconds(lambda: ours(adata))
    return elapsed, added[0], len(passes), adata.uns["mds_de"]["selected"]


def small(folder, _scratch):
    adata = logged(pbmc(folder))
    wilcoxon(adata[::9].copy())
    theirs, own = seconds(lambda: wilcoxon(adata), 3), seconds(lambda: ours(adata), 3)
    return {"wilcoxon s": theirs, "scmirror s": own, "ratio": own / theirs}


def large(folder, scratch):
    adata = logged(ad.read_h5ad(stored(folder, scratch, 50_000)))
    tenth = adata[:5000].copy()
    wilcoxon(adata[:300].copy())
    theirs, own = seconds(lambda: wilcoxon(adata)), seconds(lambda: ours(adata))
    figures = {"stored values": adata.X.nnz, "wilcoxon s": theirs, "scmirror s": own, "ratio": own / theirs}
    if importlib.util.find_spec("illico"):
        from illico import asymptotic_wilcoxon

        illico = partial(asymptotic_wilcoxon, is_log1p=True, group_keys=LABELS, n_threads=os.cpu_count())
        illico(tenth)
        figures["illico / wilcoxon"] = seconds(lambda: illico(adata)) / theirs
    return figures | {"10 x cells, time x": own / seconds(lambda: ours(tenth))}


def real(folder, _scratch):
    """The published sets with Leiden's clusters, and their batches. Each time is the better of two."""
    import scanpy as sc

    figures = {}
    for name in (*published.TUNED, *published.HELD_OUT):
        adata = published.load(folder, name)
        logs = published.normalised(adata)
        calls = {
            "scmirror": partial(scm.tl.mds_de, adata, "leiden_1", **published.options(adata, 0)),
            "wilcoxon": partial(sc.tl.rank_genes_groups, logs, "leiden_1", method="wilcoxon"),
        }
        if importlib.util.find_spec("illico"):
            from illico import asymptotic_wilcoxon

            calls["illico"] = partial(asymptotic_wilcoxon, logs, True, "leiden_1", n_threads=os.cpu_count())
        figures[name] = {method: min(seconds(call), seconds(call)) for method, call in calls.items()}
    return figures | {"sum": pd.DataFrame(figures).sum(axis=1).to_dict()}


def marrow(folder, _scratch):
    adata = published.load(folder, "marrow_aml")
    run = partial(scm.tl.mds_de, adata, "leiden_1", batch_key="batch")
    run(n_splits=1)
    usual = seconds(run, 3)
    finding = seconds(partial(scm.tl.find_clusters, adata, batch_key="batch"), 3)
    on_found = partial(scm.tl.mds_de, adata, "mds_de_clusters", batch_key="batch", key_added="again")
    return {
        "find_clusters / groupby on Leiden's": finding / usual,
        "find_clusters / groupby on its own": finding / seconds(on_found, 3),
        "one thread / two": seconds(partial(run, n_jobs=1), 3) / usual,
        "with batch_key / without": usual / seconds(partial(run, batch_key=None), 3),
    }


def atlas(folder, _scratch):
    """200,000 cells of 20 donors. Each of 20 types of the marrow gives five subtypes, with 30 markers each."""
    source, rng = published.load(folder, "marrow_aml"), np.random.default_rng(0)
    parents = source.obs["label"].value_counts().index[:20]
    rates = np.repeat([np.ravel(source[source.obs["label"] == each].X.sum(0)) for each in parents], 5, axis=0)
    for own in rates:
        own[rng.choice(np.argsort(-own)[100:1500], 30, replace=False)] *= 4
    shifts, weights = rng.lognormal(0, 0.15, (20, source.n_vars)), rng.lognormal(0, 0.8, 100)
    sizes, parts = rng.multinomial(200_000, np.outer(np.ones(20), weights).ravel() / (20 * weights.sum())), []
    for slot, size in enumerate(sizes):
        shares, totals = np.cumsum(shifts[slot // 100] * rates[slot % 100]), rng.lognormal(7.5, 0.3, size).astype(int)
        genes = np.searchsorted(shares, shares[-1] * rng.random(totals.sum()))
        ones = np.ones(len(genes), np.float32)
        parts.append(sparse.csr_matrix((ones, (np.repeat(np.arange(size), totals), genes)), (size, source.n_vars)))
    donor, kind = (pd.Categorical(each.astype(str)) for each in np.divmod(np.repeat(np.arange(2000), sizes), 100))
    adata = ad.AnnData(sparse.vstack(parts, format="csr"), obs={LABELS: kind, "donor": donor})
    del parts
    with watching(os.getpid()) as added:
        own = seconds(lambda: ours(adata, batch_key="donor"))
    figures = {"scmirror s": own, "added / matrix": added[0] / matrix_bytes(adata)}
    figures["distinct"] = int((scm.get.mds_de_summary(adata)["verdict"] == "distinct").sum())
    theirs = seconds(partial(wilcoxon, logged(adata)))
    return figures | {"wilcoxon s": theirs, "ratio": own / theirs}


def labels(_folder, _scratch):
    """20,000 cells of 6 and of 60 types, each with 30 markers."""
    times = []
    for n_types in (6, 60):
        adata = simulations.types(np.random.default_rng(0), np.full(n_types, 20_000 // n_types))
        adata.obs[LABELS] = adata.obs["type"]
        times.append(seconds(lambda adata=adata: ours(adata)))
    return {"6 labels s": times[0], "10 x labels, time x": times[1] / times[0]}


def backed(folder, scratch):
    path = stored(folder, scratch, 100_000)
    size = matrix_bytes(ad.read_h5ad(path))
    (fast, added, _, chosen), (slow, _, reads, again) = (in_new_process(measured, path, each) for each in (False, True))
    figures = {"matrix MB": size / 1e6, "in memory s": fast, "added / matrix": added / size}
    return figures | {"backed / in memory": slow / fast, "passes": reads, "same": bool(np.array_equal(chosen, again))}


def spread(folder, scratch):
    """200,000 cells, persisted on four workers."""
    path = stored_zarr(folder, scratch, 2)
    return in_new_process(on_four_workers, path)


def on_four_workers(path):
    from distributed import Client, wait

    warm_up()
    adata = lazily(path)
    with Client(n_workers=4, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0) as client:
        adata.X = adata.X.persist()
        wait(adata.X)
        client.run(warm_up)
        with watching(os.getpid(), *client.run(os.getpid).values()) as added:
            elapsed = seconds(lambda: ours(adata, client=client))
    chosen, adata.X = adata.uns["mds_de"]["selected"], lazily(path).X.compute()
    size, same = matrix_bytes(adata), bool(np.array_equal(chosen, ours(adata)))
    return {
        "matrix MB": size / 1e6,
        "seconds": elapsed,
        "client": added[0] / size,
        "worker": max(added[1:]) / size,
        "same": same,
    }


def million(folder, scratch):
    return in_new_process(under_cap, stored_zarr(folder, scratch, 10), 5_000_000_000)


def under_cap(path, cap):
    """The cap is on reserved memory, which is about a third more than the peak in use."""
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    warm_up()
    adata = lazily(path)
    size = 8 * zarr.open_group(path, mode="r", use_consolidated=False)["X/data"].shape[0]
    elapsed, peak = seconds(lambda: ours(adata)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return {"matrix MB": size / 1e6, "cap MB": cap / 1e6, "seconds": elapsed, "peak MB": peak / 1e6}


def cold(_folder, _scratch):
    """A new interpreter with no compiled kernels."""
    code = "import scmirror as scm; scm.tl.mds_de(scm.datasets.poisson(500, 1000, effect=1), 'group')"
    with TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return {"seconds": seconds(lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True))}


def first(folder, _scratch):
    """The first call in a new process against the second, with the kernels cached."""
    return in_new_process(twice, folder)


def twice(folder):
    adata = pbmc(folder)
    return {name: seconds(lambda: ours(adata)) for name in ("first s", "second s")}


CASES = {
    case.__name__: case for case in (real, marrow, small, large, atlas, labels, backed, spread, million, cold, first)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds pbmc3k.h5ad")
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--scratch", type=Path, help="keep the large inputs here, for the next call")
    arguments = parser.parse_args()
    warm_up()
    with TemporaryDirectory() as scratch:
        for case in arguments.cases or CASES:
            figures = json.dumps(CASES[case](arguments.data, arguments.scratch or Path(scratch)))
            print(case, json.loads(figures, parse_float=lambda text: round(float(text), 2)), flush=True)
