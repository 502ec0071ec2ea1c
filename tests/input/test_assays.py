"""Antibodies, binary matrices, panels, metacells and damaged cells."""

import numpy as np
import pytest
from helpers import counts, draw, note, refused, run, summary, types
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

import scmirror as scm
from scmirror import cautions


def antibodies():
    """No zeros. The first nine mark the three types, and type 0 has more of everything."""
    rng, kind = np.random.default_rng(0), np.arange(450) % 3
    depth = rng.lognormal(0, 0.3, 450) * np.where(kind == 0, 1.6, 1)
    rates = np.outer(depth, rng.uniform(15, 60, 90)) * np.where(kind[:, None] == np.arange(90) // 3, 12, 1)
    return rng.poisson(rates).clip(1), kind.astype(str)


def ratio(x, axis):
    return np.log1p(x / np.exp(np.log1p(x).mean(axis, keepdims=True)))


TRANSFORMS = {
    "log": np.log1p,
    "log2": lambda x: np.log2(1 + x),
    "normalised log": lambda x: np.log1p(1e4 * x / x.sum(1, keepdims=True)),
    "asinh": np.arcsinh,
    "asinh with a cofactor": lambda x: np.arcsinh(x / 5),
    "Seurat's ratio by cell": lambda x: ratio(x, 1),
    "Seurat's ratio by gene": lambda x: ratio(x, 0),
    "centred log ratio": lambda x: np.log1p(x) - np.log1p(x).mean(1, keepdims=True),
    "with half a count": lambda x: np.log2(x + 0.5) - np.log2(x + 0.5).mean(1, keepdims=True),
    "centred by gene": lambda x: np.log1p(x) - np.log1p(x).mean(0),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transformed_antibodies_give_their_markers(name):
    x, kind = antibodies()
    adata = run(counts(TRANSFORMS[name](x), type=kind), "type")
    chosen = scm.get.mds_de_df(adata).query("selected")["names"]
    is_marker = adata.var_names.get_indexer(chosen) < 9
    assert chosen[is_marker].nunique() == 9
    assert is_marker.mean() >= 0.85


@pytest.mark.parametrize("stored", [np.float32, np.float16, lambda x: x.round(2)])
def test_values_that_cannot_be_undone_are_warned_of(stored):
    x, kind = antibodies()
    intensities = np.arcsinh(x * np.random.default_rng(0).lognormal(0, 0.1, x.shape) / 5)
    with pytest.warns(cautions.UnknownScaleWarning, match="overall level"):
        run(counts(stored(intensities), type=kind), "type", n_splits=1)


@pytest.mark.parametrize("dtype", [bool, np.float32])
def test_a_binary_matrix_is_called_so(dtype):
    adata = types([150, 150], effect=2)
    adata.layers["counts"], adata.X = adata.X, (adata.X > 1).astype(dtype)
    with pytest.warns(cautions.BinaryValuesWarning, match="binary.*layer='counts'"):
        run(adata, "type", n_splits=1)


@pytest.mark.filterwarnings("ignore:No (cluster|gene)")
def test_peaks_and_shallow_panels_are_no_empty_droplets():
    rng, kind = np.random.default_rng(0), np.resize(["a", "b"], 300)
    peaks = rng.random((300, 20_000)) < rng.lognormal(-4.3, 0.8, (300, 1))
    run(counts(peaks, type=kind), "type", n_splits=1)
    panel = rng.poisson(rng.lognormal(-3.5, 1.2, (300, 1)), (300, 200))
    assert summary(run(counts(panel, type=kind), "type", n_splits=1))["note"].str.contains("too shallow").any()


@pytest.mark.parametrize("n_kept", [300, 50])
def test_few_metacells_that_overlap(n_kept):
    adata = types([150, 150], n_genes=1000)
    sums = kneighbors_graph(np.log1p(adata.X.toarray()[:, :60]), 20, include_self=True) @ adata.X
    adata.X = sparse.csr_matrix(sums, dtype=np.float32)
    with refused(adata := adata[:n_kept].copy(), "metacells", cautions.SmoothedValuesWarning):
        run(adata, "type")


def test_five_genes_with_groupby(adata):
    with refused(adata := adata[:, :5].copy(), "only 5 genes", cautions.FewGenesWarning):
        run(adata, "type")


def damaged(kind, damage):
    """The last ten genes are mitochondrial. `damage` is the share of the other counts that each kind keeps."""
    rng = np.random.default_rng(0)
    change = np.zeros((len(kind), 300))
    change[:, :290], change[:, 290:] = np.log(damage)[kind, None], 0.4
    adata = counts(draw(rng, change + 1), type=kind.astype(str), cycle=rng.standard_normal(len(kind)))
    adata.var["mt"] = np.arange(300) >= 290
    return adata


def test_only_the_share_itself_silences_the_warning_of_damage():
    adata = damaged(np.repeat([0, 1], [220, 80]), [1, 0.2])
    with pytest.warns(cautions.QualityWarning, match="mitochondrial"):
        run(adata, "type", covariates="cycle", n_splits=2)
    adata.obs["logged"] = np.log(adata.X[:, 290:].toarray().sum(1) / adata.X.toarray().sum(1))
    with pytest.warns(UserWarning, match="depth|No ") as caught:
        run(adata, "type", covariates=["cycle", "logged"], n_splits=2)
    assert not any("mitochondrial" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_cells_whose_closest_cluster_is_damaged_too():
    adata = run(damaged(np.repeat([0, 1, 2], [400, 50, 50]), [1, 0.2, 0.15]), "type", n_splits=2)
    assert ["mitochondrial" in note(adata, row) for row in range(3)] == [False, True, True]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_few_doublets_of_similar_types():
    adata = types([200, 200, 200], n_genes=600, n_markers=25, effect=1.4)
    x, label = adata.X.toarray(), adata.obs["type"].astype(str).to_numpy(object)
    both = x[label == "b"][:20] + x[label == "c"][:20]
    assert "doublets of" in note(run(counts(np.vstack([x, both]), type=[*label, *["d"] * 20]), "type", n_splits=2), 3)
