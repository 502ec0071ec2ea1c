from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables, counts, refused, run

import scmirror as scm

STORED = Path(__file__).parents[1] / "data" / "format_1"


@pytest.mark.parametrize(("write", "read"), [("write_h5ad", ad.read_h5ad), ("write_zarr", ad.read_zarr)])
def test_round_trip(adata, mode, write, read, tmp_path):
    adata.obs["type"] = adata.obs["type"].cat.rename_categories({"b": "CD4+/CD25 é"})
    adata.obs["batch"] = pd.Categorical(np.resize(["p", "q"], 300))
    options = {"latent": ("kmeans", "leiden"), "covariates": ("batch",), "rng": 2**100, "mask_obs": np.arange(300) > 3}
    run(adata, **options | mode)
    getattr(adata, write)(tmp_path / "first")
    getattr(read(tmp_path / "first"), write)(tmp_path / "second")
    back = read(tmp_path / "second")
    assert_same_tables(back, adata)
    for each in (adata, back):
        scm.tl.reselect(each, 0.2)
    assert_same_tables(back, adata)
    getattr(back, write)(tmp_path / "third")


@pytest.mark.parametrize("file", ["anndata_0.12.h5ad", "anndata_0.14.h5ad"])
@pytest.mark.parametrize("key", ["two_groups", "groupby", "pseudotime"])
def test_format_1_opens(file, key, tmp_path):
    """These files stay as they are: every later release must read them."""
    adata = ad.read_h5ad(STORED / file)
    table, expected = scm.get.mds_de_df(adata, key=key), pd.read_csv(STORED / f"{key}.csv", keep_default_na=False)
    top = table.groupby("group", sort=False).head(5)
    assert top["names"].tolist() == expected["names"].tolist()
    numbers = expected.columns[3:]
    np.testing.assert_allclose(top[numbers].astype(float), expected[numbers].astype(float), rtol=1e-3)
    summary = scm.get.mds_de_summary(adata, key=key)
    scm.tl.reselect(adata, key=key)
    pd.testing.assert_frame_equal(scm.get.mds_de_summary(adata, key=key), summary)
    assert scm.pl.separation(adata, key=key).patches
    ad.AnnData(uns=adata.uns).write_h5ad(tmp_path / "again.h5ad")


def test_newer_format_is_refused(adata):
    run(adata).uns["mds_de"]["format_version"] = 2
    with refused(adata, "Upgrade"):
        scm.get.mds_de_df(adata)


def test_size_stays_under_100_mb_for_30_clusters_and_30000_genes():
    """Measured on a thirtieth of the genes; all but a fixed part grows in proportion to them."""
    adata = counts(np.random.default_rng(0).poisson(1, (600, 1000)), label=np.arange(600) % 30)
    record = run(adata, "label", n_splits=10).uns["mds_de"]
    per_gene = sum(value.nbytes for value in record.values() if isinstance(value, np.ndarray))
    most_held_out_cells, names = 30 * 2000 * 20, 2 * 30_000 * 50
    assert 72e6 < 30 * per_gene + most_held_out_cells + names < 100e6
