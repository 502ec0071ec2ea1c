"""Writes the files beside it with the real libraries, which the tests don't need: pip install mudata spatialdata."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import mudata
import numpy as np
import pandas as pd
import spatialdata
from scipy import sparse
from spatialdata.models import ShapesModel, TableModel

ad.settings.allow_write_nullable_strings = True
here, rng, kind = Path(__file__).parent, np.random.default_rng(0), np.arange(80) % 2


def part(prefix, n_features):
    rates = 1 + 5 * np.outer(kind, np.arange(n_features) < 8)
    adata = ad.AnnData(sparse.csr_matrix(rng.poisson(rates).astype(np.float32)))
    adata.obs_names, adata.var_names = [f"c{i}" for i in range(80)], [f"{prefix}{i}" for i in range(n_features)]
    return adata


both = mudata.MuData({"prot": part("p", 32), "rna": part("g", 40)})
both.obs["type"] = pd.Categorical(np.array(["a", "b"])[kind])
both.write_h5mu(here / "cite.h5mu", compression="gzip")

table = part("g", 40)
table.obs = table.obs.assign(type=both.obs["type"], region=pd.Categorical(["spots"] * 80), spot=np.arange(80))
store = spatialdata.SpatialData(
    shapes={"spots": ShapesModel.parse(rng.random((80, 2)), geometry=0, radius=0.1)},
    tables={"counts": TableModel.parse(table, region="spots", region_key="region", instance_key="spot")},
)
with TemporaryDirectory() as folder:
    store.write(Path(folder, "tissue.zarr"))
    shutil.make_archive(str(here / "tissue.zarr"), "zip", Path(folder, "tissue.zarr"))
