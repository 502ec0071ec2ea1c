"""Objects as users have them. Warnings are errors here, so all other tests show that clean data are quiet."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import assert_found, assert_same_tables, cells, counts, draw, logged, note, refused, run, selected, types
from sklearn.decomposition import PCA
from sklearn.neighbors import kneighbors_graph

import scmirror as scm
from scmirror import cautions


def scaled(adata):
    x = adata.X.toarray()
    adata.X = np.clip((x - x.mean(0)) / x.std(0), -10, 10)
    return adata


@pytest.fixture
def tutorial():
    """A scaled subset in X, and all genes in .raw."""
    adata = logged(cells())
    adata.var["symbol"] = adata.var_names.str.upper()
    adata.raw = adata
    return scaled(adata[:, ::-3].copy())


def test_raw_is_tested_in_place_of_a_scaled_subset(tutorial, done, mode):
    with pytest.warns(cautions.OtherMatrixWarning, match="adata.raw is tested, with its 300 genes"):
        run(tutorial, **mode)
    assert_same_tables(tutorial, done)
    assert scm.get.markers(tutorial) == scm.get.markers(done)
    np.testing.assert_array_equal(selected(tutorial), selected(done)[::-3])
    assert tutorial.uns["mds_de"]["params"]["use_raw"] is True
    scm.tl.reselect(tutorial, 0.2)
    assert scm.get.mds_de_df(tutorial, gene_symbols="symbol")["names"].str.startswith("G").all()


def test_use_raw_is_quiet_and_takes_masks_over_either_set_of_genes(tutorial):
    assert len(scm.get.mds_de_df(run(tutorial, use_raw=True, mask_var=np.arange(300) < 250))) == 250
    tutorial.var["keep"] = np.arange(100) >= 10
    assert set(scm.get.mds_de_df(run(tutorial, use_raw=True, mask_var="keep"))["names"]) == set(tutorial.var_names[10:])
    with refused(tutorial, "Pass one"):
        run(tutorial, use_raw=True, layer="counts")


def test_the_best_layer_is_tested_in_place_of_scaled_values(done, mode):
    adata = cells()
    adata.layers["ambient"], adata.layers["logs"], adata.layers["counts"] = adata.X[::-1], logged(cells()).X, adata.X
    with pytest.warns(cautions.OtherMatrixWarning, match="layer='counts'"):
        assert_same_tables(run(scaled(logged(adata)), **mode), done)
    assert adata.uns["mds_de"]["params"]["matrix"] == "adata.layers['counts']"


def test_scaled_values_alone_and_after_regressing_out_depth(adata):
    x, depth = logged(cells()).X.toarray(), np.c_[np.ones(300), adata.X.sum(1).A]
    sparse_genes = np.log1p(np.random.default_rng(0).poisson(0.2, (300, 300)))
    for values in (
        scaled(logged(cells())).X,
        sparse_genes - depth @ np.linalg.lstsq(depth, sparse_genes)[0],
        x / x.std(0),
    ):
        with pytest.warns(cautions.ScaledValuesWarning, match="may be far above"):
            run(ad.AnnData(values, obs=adata.obs), "type", n_splits=1)


@pytest.mark.parametrize("again", [logged, lambda adata: ad.AnnData(adata.X.log1p(), obs=adata.obs)])
def test_logged_twice(again):
    with pytest.warns(cautions.LoggedTwiceWarning, match="log-normalised once"):
        run(again(logged(cells())), "type", n_splits=1)


@pytest.mark.parametrize("how", ["neighbours", "diffusion", "model"])
def test_smoothed(how):
    adata = logged(types([250, 200], n_genes=800))
    pca = PCA(15, random_state=0).fit(adata.X.toarray())
    scores = pca.transform(adata.X.toarray())
    graph = kneighbors_graph(scores, 15, include_self=True) / 15
    adata.layers["counts"] = types([250, 200], n_genes=800).X
    adata.X = {
        "neighbours": graph @ adata.X,
        "diffusion": graph**3 @ adata.X,
        "model": np.exp(pca.inverse_transform(scores)),
    }[how]
    with pytest.warns(cautions.SmoothedValuesWarning, match="imputed.*layer='counts'"):
        run(adata, "type", n_splits=1)


def test_the_batches_of_integrated_cells_are_named(adata):
    rng = np.random.default_rng(0)
    adata.obs["lane"] = np.resize(["p", "q"], 300)
    adata.obs["Sample_ID"] = np.where(rng.random(300) < np.where(adata.obs["type"] == "a", 0.85, 0.3), "s1", "s2")
    run(adata, "type", n_splits=1)
    adata.obsm["X_scVI"] = np.zeros((300, 2))
    with pytest.warns(cautions.BatchWarning, match="'X_scVI'.*batch_key='Sample_ID'"):
        run(adata, "type", n_splits=1)
    assert_found(run(adata, "type", batch_key="Sample_ID"))


@pytest.mark.parametrize("groupby", [None, "cluster"])
@pytest.mark.parametrize(("names", "in_column"), [("MT-CO{}", False), ("mt-Nd{}", False), ("MT-ATP{}", True)])
def test_a_group_of_damaged_cells(groupby, names, in_column):
    damaged = np.arange(400) < 100
    change = 2.0 * np.outer(damaged, np.arange(400) < 13)
    adata = counts(draw(np.random.default_rng(0), change), cluster=damaged.astype(int))
    symbols = [names.format(i) if i < 13 else f"MTOR{i}" for i in range(400)]
    if in_column:
        adata.var["feature_name"] = pd.Categorical(symbols)
    else:
        adata.var_names = symbols
    with pytest.warns(cautions.QualityWarning, match="mitochondrial fraction"):
        run(adata, groupby)
    assert "mitochondrial" in note(adata, -1)


def test_a_mask_of_a_few_candidates(adata):
    with pytest.warns(cautions.FewGenesWarning, match="filter the table afterwards"):
        run(adata, "type", mask_var=np.arange(300) % 10 == 0, n_splits=1)


def test_stale_root():
    adata = scm.datasets.trajectory(300, 300, effect=0.5)
    adata.obs["dpt_pseudotime"], adata.uns["iroot"] = adata.obs["pseudotime"], adata.obs["pseudotime"].argmin()
    assert "root" not in note(run(adata, latent="dpt", n_splits=2))
    adata.uns["iroot"] = adata.obs["pseudotime"].argmax()
    with pytest.warns(cautions.StaleRootWarning, match="Set it again"):
        run(adata, latent="dpt", n_splits=2)
