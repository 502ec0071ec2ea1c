"""One run from a zarr store, for speed.py. It works with any release of scmirror.

    python benchmarks/under_cap.py STORE [BYTES]

The cap is on reserved memory, which is more than the peak in use.
"""

import json
import resource
import sys
import time
import warnings

import zarr
from large_inputs import LABELS, lazily

import scmirror as scm

if __name__ == "__main__":
    for cap in map(int, sys.argv[2:]):
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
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
