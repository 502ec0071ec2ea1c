"""`restrict_to` changes the named clusters, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from helpers import subtypes, types

import scmirror as scm


@pytest.mark.parametrize("column", ["coarse", "mds_de_clusters"])
def test_cells_that_are_left_out_keep_their_labels(column):
    adata = types([130, 130, 130, 60], effect=2)
    before = adata.obs[column] = adata.obs["type"].astype(str).replace({"c": "b"})
    passed = (np.arange(adata.n_obs) % 10 > 0) & (before != "d")
    scm.tl.find_clusters(adata, restrict_to=(column, ["b"]), mask_obs=passed, n_splits=3)
    after, is_split = adata.obs["mds_de_clusters"].astype(str), passed & (before == "b")
    assert set(after[is_split]) == {"b,0", "b,1"}
    assert after[~is_split].tolist() == before[~is_split].tolist()
    assert set(adata.obs["mds_de_types"][before == "a"]) == {"a"}
    assert scm.get.merged_labels(adata).notna()[passed.to_numpy()].all()
    scm.tl.to_rank_genes_groups(adata)


@pytest.mark.parametrize("column", ["mds_de_clusters", "mds_de_types"])
def test_the_types_keep_their_names(column):
    adata = subtypes(3, 2, 900)
    adata.obs["mds_de_clusters"] = pd.Categorical((adata.obs["type"].astype(int) // 2).astype(str))
    scm.tl.mds_de(adata, "mds_de_clusters", n_splits=2)
    named = adata.obs["mds_de_types"] = adata.obs["mds_de_clusters"].cat.rename_categories(["B", "NK", "T"])
    scm.tl.find_clusters(adata, restrict_to=(column, adata.obs[column].cat.categories[2]), n_splits=3)
    assert adata.obs["mds_de_clusters"].nunique() == 4
    assert adata.obs["mds_de_types"][named != "T"].tolist() == named[named != "T"].tolist()
    assert not adata.obs["mds_de_types"][named == "T"].isin(["B", "NK"]).any()
