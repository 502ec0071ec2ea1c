"""Scaling without centring, features that are no genes, and a matrix on its side."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables, counts, logged, run
from scipy import sparse

from scmirror import cautions


def shallow():
    """Most genes are rare, as in real cells, and the cells are sorted by type."""
    rng, label = np.random.default_rng(0), np.repeat([0, 1], [500, 200])
    rates = rng.lognormal(-2.3, 1.5, 800) * np.exp(1.5 * np.outer(label, np.arange(800) < 80))
    return counts(rng.poisson(rates * rng.lognormal(0, 0.3, (700, 1))), type=pd.Categorical(label.astype(str)))


def scaled(adata, clip, some=slice(None)):
    x = logged(adata).X.toarray()
    x[:, some] = (x / x.std(0).clip(1e-9)).clip(0, clip)[:, some]
    adata.X = sparse.csr_matrix(x)
    return adata


@pytest.mark.parametrize(
    "make",
    [
        lambda: scaled(shallow(), None),
        lambda: scaled(shallow(), 10),
        lambda: scaled(shallow(), 3),
        lambda: scaled(shallow(), 10)[300:, :400].copy(),
        lambda: scaled(shallow(), 10, slice(None, None, 2)),
    ],
    ids=["whole", "clipped at 10", "clipped at 3", "subset", "some genes"],
)
def test_scaled_without_centring(make):
    with pytest.warns(cautions.ScaledValuesWarning):
        run(make(), "type", n_splits=1)


@pytest.mark.parametrize("clip", [None, 10, 3])
def test_counts_are_tested_in_place_of_values_scaled_without_centring(clip):
    adata = scaled(shallow(), clip)
    adata.layers["counts"] = shallow().X
    with pytest.warns(cautions.OtherMatrixWarning, match="layer='counts'"):
        assert_same_tables(run(adata, "type", n_splits=2), run(shallow(), "type", n_splits=2))


@pytest.mark.parametrize(
    ("column", "genes", "others"),
    [
        ("feature_types", "Gene Expression", "Multiplexing Capture"),
        ("feature_types", "GEX", "ADT"),
        ("kind", "Gene Expression", "CRISPR Guide Capture"),
        ("modality", "rna", "hto"),
    ],
)
@pytest.mark.parametrize("use_raw", [False, True])
def test_features_that_are_no_genes(adata, column, genes, others, use_raw):
    adata.raw = adata
    adata.var[column] = pd.Categorical([genes] * 296 + [others] * 4)
    with pytest.warns(cautions.MixedFeaturesWarning, match=f"{column}.*4 of the features as '{others}'.*mask_var"):
        run(adata, "type", n_splits=1, use_raw=use_raw)
    run(adata, "type", n_splits=1, use_raw=use_raw, mask_var=adata.var[column] == genes)


def test_biotypes_are_all_genes(adata):
    adata.var["feature_type"] = np.resize(["protein_coding", "lncRNA", "RNA"], 300)
    run(adata, "type", n_splits=1)


BARCODES = ["".join(each) + "-1" for each in np.random.default_rng(0).choice(list("ACGT"), (300, 16))]
SYMBOLS = [f"Rpl{i}" if i < 20 else f"Abc{i}" for i in range(300)]
IDS = [f"ENSG{i:011}" for i in range(300)]


@pytest.mark.parametrize(("cells", "genes"), [(BARCODES, None), (None, SYMBOLS), (None, IDS), (BARCODES, SYMBOLS)])
def test_genes_in_rows(adata, cells, genes):
    turned = adata.copy()
    adata.obs_names, adata.var_names = cells or adata.obs_names, genes or adata.var_names
    run(adata, "type", n_splits=1)
    turned.obs_names, turned.var_names = adata.var_names, adata.obs_names
    with pytest.warns(cautions.TransposedWarning, match="transposed.*adata.T"):
        run(turned, "type", n_splits=1)
