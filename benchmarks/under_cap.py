"""One run from a zarr store under a cap on memory, for speed.py. It works with any release of scmirror."""

import json
import resource
import sys
import time
import warnings

import zarr
from large_inputs import LABELS, lazily

import scmirror as scm

# On reserved memory, which is about a third more than the peak in use.
CAP = 5_000_000_000

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    warnings.simplefilter("ignore")
    scm.tl.mds_de(scm.datasets.poisson(300, 300, effect=1), "group", n_splits=1)  # compiles
    adata, start = lazily(sys.argv[1]), time.perf_counter()
    scm.tl.mds_de(adata, LABELS)
    figures = {
        "seconds": time.perf_counter() - start,
        "matrix MB": 8 * zarr.open_group(sys.argv[1], mode="r", use_consolidated=False)["X/data"].shape[0] / 1e6,
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
        "format": int(adata.uns["mds_de"]["format_version"]),
    }
    print(json.dumps(figures))
