"""Time and memory against scanpy's Wilcoxon test on the same cells, as ratios measured in one run.

python benchmarks/speed.py DATA_FOLDER [CASE ...]
"""

import argparse
import importlib.util
import json
import multiprocessing
import os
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
from large_inputs import LABELS, lazily, nested_types, pbmc, stored, stored_zarr

import scmirror as scm

# What a scanpy user would write in place of the command.
SCANPY_SCRIPT = """
import sys
import scanpy as sc
adata = sc.read_h5ad(sys.argv[1])
sc.pp.normalize_total(adata, target_sum=1e4)
sc.pp.log1p(adata)
sc.tl.rank_genes_groups(adata, "leiden_1", method="wilcoxon")
adata.write_h5ad("scanpy.h5ad")
sc.get.rank_genes_groups_df(adata, None).to_csv("scanpy.csv", index=False)
"""


def logged(adata):
    import scanpy as sc

    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return adata


def wilcoxon(adata):
    import scanpy as sc

    sc.tl.rank_genes_groups(adata, LABELS, method="wilcoxon")


def illico_seconds(logs, labels=LABELS):
    """The better of two calls, as the first compiles. NaN if illico is not installed."""
    if not importlib.util.find_spec("illico"):
        return np.nan
    from illico import asymptotic_wilcoxon

    call = partial(asymptotic_wilcoxon, logs, True, labels, n_threads=os.cpu_count())
    return min(seconds(call), seconds(call))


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
    adata = scm.datasets.poisson(300, 300, effect=1)
    adata.obs["batch"] = pd.Categorical(np.resize(["a", "b"], 300))
    for batch_key in (None, "batch"):
        scm.tl.mds_de(adata, "group", batch_key=batch_key, n_splits=1)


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
    from scmirror._engine.disk import DiskReader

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
    figures["illico / wilcoxon"] = illico_seconds(adata) / theirs
    return figures | {"10 x cells, time x": own / seconds(lambda: ours(tenth))}


def all_levels(adata, **options):
    scm.tl.mds_de(adata, "leiden_1", **options)
    return [scm.get.markers(adata, level=level) for level in ("clusters", "types", "states")]


def real(folder, _scratch):
    """The published sets with Leiden's clusters, and their batches. Each time is the better of two."""
    import scanpy as sc

    figures = {}
    for name in published.SETS:
        adata = published.load(folder, name)
        logs = published.normalised(adata)
        calls = {
            "scmirror": partial(all_levels, adata, **published.options(adata, 0)),
            "five splits": partial(all_levels, adata, n_splits=5, **published.options(adata, 0)),
            "wilcoxon": partial(sc.tl.rank_genes_groups, logs, "leiden_1", method="wilcoxon"),
        }
        figures[name] = {method: min(seconds(call), seconds(call)) for method, call in calls.items()}
        figures[name]["illico"] = illico_seconds(logs, "leiden_1")
    total = pd.DataFrame(figures).sum(axis=1)
    return figures | {"sum": total.to_dict(), "ratio": total["scmirror"] / total["wilcoxon"]}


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


def atlas(_folder, scratch):
    if not (path := scratch / "atlas.h5ad").exists():
        nested_types().write_h5ad(path)
    return in_new_process(on_atlas, path)


def on_atlas(path):
    warm_up()
    adata = ad.read_h5ad(path)
    with watching(os.getpid()) as added:
        own = seconds(lambda: ours(adata, batch_key="donor"))
    figures = {"scmirror s": own, "added / matrix": added[0] / matrix_bytes(adata)}
    figures["distinct"] = int((scm.get.mds_de_summary(adata)["verdict"] == "distinct").sum())
    figures["programs / groupby"] = seconds(partial(scm.tl.find_programs, adata, LABELS, batch_key="donor")) / own
    wilcoxon(logged(adata)[:3000].copy())
    theirs = seconds(partial(wilcoxon, adata))
    return figures | {"wilcoxon s": theirs, "ratio": own / theirs, "illico / wilcoxon": illico_seconds(adata) / theirs}


def command(folder, _scratch):
    """From the start of Python to both outputs, on `tumour`. Each side has a cache of its own, empty at first."""
    source = str((folder / "tumour.h5ad").resolve())
    programs = {
        "scmirror": ["-m", "scmirror", source, "--groupby", "leiden_1", "-o", "ours.h5ad", "--quiet"],
        "scanpy": ["-W", "ignore", "-c", SCANPY_SCRIPT, source],
    }
    empty, full = {}, {}
    for name, arguments in programs.items():
        with TemporaryDirectory() as place:
            environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(place) / "cache")}
            call = partial(subprocess.run, [sys.executable, *arguments], cwd=place, env=environment, check=True)
            empty[name], full[name] = seconds(call), seconds(call, 3)
    times = {"empty cache": empty, "full cache": full}
    return {name: each | {"ratio": each["scmirror"] / each["scanpy"]} for name, each in times.items()}


def size(folder, _scratch):
    """Of the stored result, with batches and ten splits."""
    adata = published.load(folder, "islets_mouse")
    scm.tl.mds_de(adata, "leiden_1", batch_key="batch")
    record = adata.uns["mds_de"]
    fields = [each for level in (record, *record["levels"].values()) for each in level.values()]
    arrays = [each for each in fields if isinstance(each, np.ndarray) and each.dtype.kind != "O"]
    return {"bytes per gene and cluster": sum(each.nbytes for each in arrays) / record["selected"].size}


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
    call = [sys.executable, Path(__file__).with_name("under_cap.py"), stored_zarr(folder, scratch, 10)]
    return json.loads(subprocess.check_output([*call, "5000000000"]))


def first(folder, _scratch):
    """The first call in a new process against the second, with the kernels cached."""
    return in_new_process(twice, folder)


def twice(folder):
    adata = pbmc(folder)
    return {name: seconds(lambda: ours(adata)) for name in ("first s", "second s")}


CASES = {
    case.__name__: case
    for case in (real, command, first, size, marrow, small, large, atlas, labels, backed, spread, million)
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
