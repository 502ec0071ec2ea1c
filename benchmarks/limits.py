"""What ten times the usual labels, splits and batches cost, as ratios measured in one run; and what a refusal costs.

    python benchmarks/limits.py [--cells N] [--genes N] [--labels N] [--splits N] [--batches N] [CASE ...]

The cells are simulated, and their number stays the same. Each figure comes from a process of its own, on one thread.
Time is processor time; memory is the rise of the process's peak during the run, which needs Linux.
"""

import argparse
import multiprocessing
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scmirror as scm

FACTOR = 10
# What is multiplied, and what else is set.
GROWING = {
    "labels": ("labels", {"batches": 0}),
    "splits": ("splits", {"batches": 0}),
    "splits-backed": ("splits", {"batches": 0, "backed": True}),
    "batches": ("batches", {}),
}
PAST_A_LIMIT = {"labels": 5000, "splits": 10**6, "batches": 5000}


def simulated(cells, genes, labels, batches):
    """Each label is a real type, with 20 genes that are five times as high. Each batch shifts every gene a little."""
    rng = np.random.default_rng(0)
    rates = np.tile(rng.lognormal(-1.5, 1.2, genes), (labels, 1))
    for row in rates:
        row[rng.choice(genes, 20, replace=False)] *= 5
    shifts = rng.lognormal(0, 0.1 * bool(batches), (max(1, batches), genes))
    label, batch = (rng.permutation(cells) % len(each) for each in (rates, shifts))
    parts = [
        sparse.csr_matrix(
            rng.poisson(rates[label[rows]] * shifts[batch[rows]] * rng.lognormal(0, 0.3, (len(rows), 1))), dtype="f4"
        )
        for rows in np.array_split(np.arange(cells), 1 + cells // 1000)
    ]
    adata = ad.AnnData(sparse.vstack(parts, format="csr"))
    adata.obs["label"], adata.obs["batch"] = pd.Categorical(label.astype(str)), pd.Categorical(batch.astype(str))
    return adata


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def measure(cells, genes, labels, splits, batches, backed=False):
    warnings.simplefilter("ignore")
    options = {"batch_key": "batch" if batches else None, "n_jobs": 1, "progress": False}
    # Imports and compilation are no part of the cost.
    scm.tl.mds_de(simulated(300, 200, 3, 2), "label", n_splits=1, **options)
    adata, refused = simulated(cells, genes, labels, batches), False
    with TemporaryDirectory() as folder:
        if backed:
            adata.write_h5ad(path := Path(folder, "cells.h5ad"))
            adata = ad.read_h5ad(path, backed="r")
        Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
        memory, start = megabytes("VmRSS"), time.process_time()
        try:
            scm.tl.mds_de(adata, "label", n_splits=splits, **options)
        except ValueError as error:
            if "past the limit" not in str(error):
                raise
            refused = True
        return time.process_time() - start, max(0.1, megabytes("VmHWM") - memory), refused


def apart(settings):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, **settings).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(GROWING)}, refusals; default all")
    for name, usual in {"cells": 20_000, "genes": 2000, "labels": 20, "splits": 10, "batches": 10}.items():
        parser.add_argument(f"--{name}", type=int, default=usual, help=f"default {usual}")
    usual = vars(parser.parse_args())
    cases = usual.pop("cases") or [*GROWING, "refusals"]
    if unknown := set(cases) - {*GROWING, "refusals"}:
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")

    print(f"{'case':14}{'number':>14}{'seconds':>18}{'ratio':>7}{'MB':>16}{'ratio':>7}")
    for case in filter(GROWING.__contains__, cases):
        name, fixed = GROWING[case]
        few, many = usual[name], FACTOR * usual[name]
        (t0, m0, _), (t1, m1, refused) = (apart(usual | fixed | {name: number}) for number in (few, many))
        if refused:
            parser.error(f"{many} {name} are past the limit")
        print(f"{case:14}{few:7}{many:7}{t0:9.1f}{t1:9.1f}{t1 / t0:7.1f}{m0:8.0f}{m1:8.0f}{m1 / m0:7.1f}", flush=True)
    for name, number in PAST_A_LIMIT.items() if "refusals" in cases else ():
        seconds, memory, refused = apart(usual | {"cells": max(usual["cells"], 10_000), name: number})
        print(f"{number:,} {name}: {'refused' if refused else 'NOT refused'} in {seconds:.2f} s and {memory:.0f} MB")


if __name__ == "__main__":
    main()
