"""What users bring, in every mode."""

from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import MODES, assert_found, assert_same_tables, cells, counts, note, refused, run, selected, summary
from scipy import sparse

import scmirror as scm


@cache
def expected(name):
    return run(cells(), **MODES[name], n_splits=2)


def kind(adata):
    return adata.uns["mds_de"]["params"]["values"]


def buffers(x):
    parts = (x.data, x.indices, x.indptr) if sparse.issparse(x) else (x,) if isinstance(x, np.ndarray) else ()
    return [part.tobytes() for part in parts]


@pytest.mark.parametrize("name", MODES)
def test_every_array_gives_the_same_result_and_is_unchanged(any_array, name):
    before = buffers(any_array.X)
    assert_same_tables(run(any_array, **MODES[name], n_splits=2), expected(name))
    assert buffers(any_array.X) == before


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("base", [None, 2, 10])
def test_log_normalised_values_give_the_result_of_their_counts(done, mode, base, recorded):
    adata = cells()
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata, base=base)
    if not recorded:
        del adata.uns["log1p"]
    assert_same_tables(run(adata, **mode), done)
    assert kind(adata) == "log-normalised"


def test_logs_of_fractional_counts_with_other_size_factors(adata, mode):
    rng, x = np.random.default_rng(0), adata.X.toarray()
    x = x * rng.uniform(0.8, 1, x.shape)
    adata.X = np.log1p(x / x.sum(1, keepdims=True) * rng.uniform(900, 1100, (300, 1)))
    assert_found(run(adata, **mode))
    assert kind(adata) == "log-normalised"


def test_fractional_counts_are_counts_despite_a_stale_log_record(adata, mode):
    adata.X.data *= np.random.default_rng(0).uniform(0.8, 1, adata.X.nnz).astype(np.float32)
    adata.uns["log1p"] = {}
    assert_found(run(adata, **mode, test="poisson"))
    assert kind(adata) == "counts"


def test_layer_is_judged_by_its_values(done, mode):
    adata = cells()
    sc.pp.normalize_total(adata)
    adata.layers["counts"] = adata.X.copy()
    assert_same_tables(run(adata, **mode, layer="counts"), done)
    adata.layers["counts"] = adata.X.log1p()
    with refused(adata, "log-normalised"):
        run(adata, **mode, layer="counts", test="poisson")


@pytest.mark.filterwarnings("ignore:.*gradient")
@pytest.mark.parametrize("centre", [True, False])
def test_scaled_values(adata, mode, centre):
    adata.layers["umi"], x = adata.X.copy(), np.log1p(adata.X.toarray())
    adata.X = (x - centre * x.mean(0)) / x.std(0)
    with pytest.warns(scm.cautions.ScaledValuesWarning, match="look scaled.*layer='umi'"):
        run(adata, **mode, use_raw=False)
    assert kind(adata) == "continuous"
    assert selected(adata)[:40].mean() >= 0.95
    assert scm.get.mds_de_df(adata)["logfoldchanges"].isna().all()
    for test in ("score", "poisson", "negbinom"):
        with refused(adata, "needs counts.*layer='umi'"):
            run(adata, **mode, test=test, use_raw=False)


@pytest.mark.parametrize("shift", [0, 20])
def test_gaussian_values(shift):
    adata = scm.datasets.gaussian(300, 300, n_markers=40, effect=1.5)
    adata.X += shift
    assert_found(run(adata))
    assert (kind(adata), adata.uns["mds_de"]["params"]["test"]) == ("continuous", "t-test")


def test_empty_cells_and_edge_genes(adata, mode):
    x, in_b = adata.X.toarray(), (adata.obs["type"] == "b").to_numpy()
    x[:, -1], x[:, -2], x[:, -3] = 0, 2, 5 * in_b
    x[:3] = 0
    adata.X = sparse.csr_matrix(x)
    mirror = run(adata, **mode).var["mds_de_mirror"]
    assert mirror.iloc[-2:].tolist() == [0, 0]
    assert 10 < mirror.iloc[-3] < np.inf
    assert "3 cells with no counts left out" in note(adata)
    assert adata.obs.filter(like="mds_de")[:3].isna().all(axis=None)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_matrix])
def test_values_that_are_not_finite(adata, mode, value, convert):
    x = adata.X.toarray()
    x[0, 90] = x[200, 17] = value
    adata.X = convert(x)
    with refused(adata, "gene 'g17'"):
        run(adata, **mode)


def test_masks_equal_subsetting(adata, mode):
    adata.obs["keep"], genes = pd.array([None, *(np.arange(299) % 5 > 0)], "boolean"), np.arange(300) % 7 > 0
    subset = run(adata[adata.obs["keep"].fillna(False).to_numpy(bool), genes].copy(), **mode)
    assert_same_tables(run(adata, **mode, mask_obs="keep", mask_var=genes), subset)
    assert not selected(adata)[~genes].any()


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_duplicate_names_then_reordering_and_subsetting(done, mode):
    adata = cells()
    adata.var_names, adata.var["id"] = np.resize(["x", "y", "z"], 300), done.var_names
    run(adata, **mode)
    np.testing.assert_array_equal(selected(adata), selected(done))
    kept = np.random.default_rng(0).permutation(300)[:200]
    part = adata[:, kept].copy()
    wanted = {
        group: [gene for gene in genes if gene in set(part.var["id"])] for group, genes in scm.get.markers(done).items()
    }
    assert scm.get.markers(part, gene_symbols="id") == {group: genes for group, genes in wanted.items() if genes}
    for each in (part, done):
        scm.tl.reselect(each, 0.3)
    np.testing.assert_array_equal(selected(part), selected(done)[kept])
    assert_same_tables(run(adata, **mode, fdr=0.3), run(adata.copy(), **mode, fdr=0.3))


def test_genes_are_matched_by_name_if_the_position_column_is_gone(done):
    shuffled = done[:, ::-1].copy()
    del shuffled.var["mds_de_position"]
    assert_same_tables(shuffled, done)


def test_second_run_replaces_the_first_whole(adata):
    run(adata).uns["mds_de_group_colors"] = ["red", "blue"]
    run(adata, **MODES["pseudotime"])
    assert (list(adata.obs), list(adata.uns)) == (["type", "mds_de_pseudotime"], ["mds_de"])
    assert_same_tables(run(adata, "type"), run(cells(), "type"))
    assert list(adata.obs) == ["type", "mds_de_types"]


def test_view_gets_the_result_and_its_parent_does_not(adata, mode):
    view = adata[:250]
    assert_found(run(view, **mode))
    assert (list(adata.var), list(adata.uns)) == (["marker"], [])


def test_view_of_a_backed_file_is_refused(adata, tmp_path):
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    with pytest.raises(ValueError, match="mask_obs"):
        run(backed[:200])
    backed.file.close()


def test_no_x_and_no_anndata(adata):
    layers_only = ad.AnnData(obs=adata.obs, var=adata.var, layers={"counts": adata.X})
    with refused(layers_only, "'counts'"):
        run(layers_only)
    assert_found(run(layers_only, layer="counts"))
    with pytest.raises(TypeError, match="AnnData"):
        run(adata.X)


@pytest.mark.parametrize("shape", [(20, 3), (21, 50), (60, 4)])
@pytest.mark.parametrize(
    "options", [{}, {"latent": "dpt"}, {"latent": "pca", "test": "spline"}, {"test": "negbinom"}], ids=str
)
def test_smallest_inputs_run(shape, options):
    adata = run(counts(np.random.default_rng(0).poisson(3, shape)), **options, n_splits=2)
    assert summary(adata)["verdict"].tolist() == ["unsupported"]


@pytest.mark.filterwarnings("ignore:With only 4 genes")
def test_identical_cells(mode):
    adata = run(counts(np.tile([1, 2, 3, 4], (60, 1)), type=np.resize(["a", "b"], 60)), **mode)
    assert not selected(adata).any()


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"mask_obs": np.arange(300) < 19}, "at least 20"),
        ({"mask_var": np.arange(300) < 2}, "at least 3"),
        ({"mask_obs": np.arange(300)}, "booleans"),
        *(({"fdr": fdr}, "between 0 and 1") for fdr in (0, 1, 5, np.nan, "0.05")),
        *(({"min_logfoldchange": least}, "from 0 to") for least in (-1, np.inf, "1")),
        ({"use_raw": True}, "raw is not set"),
        ({"use_raw": "yes"}, "True, False or None"),
        ({"n_splits": 0}, "at least 1"),
        ({"test": "wilcox"}, "Did you mean 'wilcoxon'"),
        ({"normalize": "sct"}, "'pearson_residuals'"),
        ({"layer": "counts"}, "not a layer"),
        ({"batch_key": "Type"}, "Did you mean 'type'"),
        ({"key_added": "a/b"}, "slashes"),
        ({"key_added": "mine"}, "another key_added"),
        ({"n_jobs": 0}, "-1 for all"),
        ({"rng": -1}, "rng must"),
        ({"whiten": np.eye(5)}, "300 x 300"),
        ({"whiten": np.ones((300, 300))}, "positive definite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(adata, mode, options, match):
    adata.uns["mine"] = 1
    with refused(adata, match):
        run(adata, **mode, **options)


def test_covariance_that_cannot_fit_is_refused_with_its_size():
    adata = ad.AnnData(sparse.csr_matrix((50, 30_000)))
    with refused(adata, "7.2 GB"):
        run(adata, whiten=np.broadcast_to(1.0, (30_000, 30_000)))
