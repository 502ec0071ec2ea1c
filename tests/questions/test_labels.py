import numpy as np
import pandas as pd
import pytest
from helpers import assert_found, counts, cut, note, refused, run, selected, summary, types

import scmirror as scm


@pytest.mark.parametrize("test", ["score", "t-test", "welch", "wilcoxon", "poisson", "negbinom"])
def test_each_group_gets_its_own_markers(test):
    adata = run(types([120, 100, 80]), "type", test=test)
    assert_found(adata)
    markers = scm.get.markers(adata, 30)
    assert set(markers["b"]) <= set(adata.var_names[:40])
    assert set(markers["c"]) <= set(adata.var_names[40:80])
    assert summary(adata)["n_cells"].tolist() == [120, 100, 80]


def test_named_reference_and_groups():
    adata = run(types([120, 100, 80]), "type", groups=["b"], reference="a")
    assert summary(adata)[["group", "reference", "verdict"]].to_numpy().tolist() == [["b", "a", "distinct"]]
    assert selected(adata)[:40].all()
    assert selected(adata)[40:].sum() <= 4


@pytest.mark.parametrize("n_clusters", [3, 10, 30])
@pytest.mark.parametrize("reference", ["rest", "nearest"])
def test_labels_cut_from_noise_get_no_markers(n_clusters, reference):
    adata = scm.datasets.poisson(900, 700, effect=0, correlation=0.8, rng=n_clusters)
    adata.obs["cluster"] = cut(adata, n_clusters)
    assert not selected(run(adata, "cluster", reference=reference)).any()
    assert (summary(adata)["note"] != "").all()


@pytest.mark.parametrize("n_clusters", [3, 10])
def test_pieces_of_noise_with_few_strong_modules_get_no_markers(n_clusters):
    """Both halves find the same modules here, so their clusters can follow any label that was cut along them."""
    adata = scm.datasets.poisson(1500, 800, effect=0, correlation=0.9, rng=0)
    adata.obs["cluster"] = cut(adata, n_clusters)
    assert not selected(run(adata, "cluster", reference="nearest")).any()


def test_a_type_cut_in_two_is_joined_and_no_other():
    adata = types([200, 240, 150, 6], n_genes=600)
    labels, whole = adata.obs["type"].astype(str).to_numpy(object), (adata.obs["type"] == "b").to_numpy()
    labels[whole] = np.where(cut(adata[whole], 2), "b1", "b2")
    adata.obs["cluster"] = labels
    against_rest = summary(run(adata, "cluster", n_splits=10)).set_index("group")
    assert (against_rest.loc[["b1", "b2"], "n_selected"] >= 40).all()
    nearest = summary(run(adata, "cluster", reference="nearest")).set_index("group")
    assert nearest.loc["b1", ["reference", "verdict"]].tolist() == ["b2", "unsupported"]
    assert "Too small" in nearest.loc["d", "note"]
    assert scm.get.merged_labels(adata).tolist() == adata.obs["type"].astype(str).replace("b", "b1+b2").tolist()


def test_gradients_are_joined_on_request():
    adata = scm.datasets.trajectory(500, 400, effect=0.4)
    adata.obs["stage"] = np.where(adata.obs["pseudotime"] > 0, "late", "early")
    run(adata, "stage", reference="nearest")
    assert scm.get.merged_labels(adata).nunique() == 2
    assert scm.get.merged_labels(adata, gradients=True).unique().tolist() == ["early+late"]
    with refused(run(adata, latent="pca"), "groupby"):
        scm.get.merged_labels(adata)


def test_a_label_made_of_two_types_does_not_join_them():
    adata = types([200, 200])
    adata.obs["cluster"] = np.where(np.arange(400) < 80, "mixed", adata.obs["type"].astype(str))
    merged = scm.get.merged_labels(run(adata, "cluster", reference="nearest"))
    assert merged[adata.obs["cluster"] == "a"].iloc[0] != merged[adata.obs["cluster"] == "b"].iloc[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_label_of_leftover_cells_joins_no_two_types(seed):
    adata = types([200, 200, 200], seed=seed)
    leftover = np.random.default_rng(seed).random(600) < adata.obs["type"].map({"a": 0.1, "b": 0.2, "c": 0.1}).astype(
        float
    )
    adata.obs["cluster"] = np.where(leftover, "leftover", adata.obs["type"].astype(str))
    assert scm.get.merged_labels(run(adata, "cluster", reference="nearest"))[~leftover].nunique() == 3


def test_a_label_of_leftover_cells_is_not_merged_into_its_main_host():
    adata = types([600, 600, 600])
    shares = adata.obs["type"].map({"a": 0.05, "b": 0.3, "c": 0.05}).astype(float)
    adata.obs["cluster"] = np.where(np.random.default_rng(0).random(1800) < shares, "leftover", adata.obs["type"])
    assert scm.get.merged_labels(run(adata, "cluster")).nunique() == 4
    assert summary(adata)["verdict"].tolist() == ["distinct"] * 3 + ["undecided"]
    assert summary(adata)["reason"].iloc[3] == "unconfirmed"


def test_rare_type_gets_its_markers_when_halves_are_sampled():
    adata = run(types([1500, 1400, 60], effect=1.5), "type", groups="c", max_fit_cells=700)
    assert selected(adata)[40:80].mean() > 0.9
    assert summary(adata)["verdict"].tolist() == ["distinct"]


def test_faint_types_are_confirmed_beside_a_rare_label_and_abundant_noisy_genes():
    adata, rng = types([1500, 1500, 12], effect=0.8), np.random.default_rng(0)
    x = adata.X.toarray()
    x[:, -60:] = rng.poisson(rng.gamma(1, 20, (len(x), 60)))
    adata = run(counts(x, type=adata.obs["type"].to_numpy()), "type", max_fit_cells=1200)
    assert summary(adata)["verdict"][:2].isin(["distinct", "gradient"]).all()
    assert scm.get.merged_labels(adata).nunique() == 3


def test_extreme_cells_do_not_hide_a_rare_type():
    adata, rng = types([2000, 1940, 60], effect=0.8), np.random.default_rng(0)
    x = adata.X.toarray()
    for cell in rng.choice(len(x), 120, replace=False):
        x[cell, rng.choice(np.arange(80, 400), 8, replace=False)] += 100
    adata = run(counts(x, type=adata.obs["type"].to_numpy()), "type", groups="c")
    assert selected(adata)[40:80].mean() > 0.9


@pytest.mark.parametrize(
    "convert",
    [
        lambda codes: codes,
        lambda codes: codes.astype(float),
        lambda codes: codes.astype(str),
        lambda codes: pd.array(codes, "Int64"),
        lambda codes: pd.array(codes.astype(str), "string"),
        lambda codes: pd.Categorical(codes, categories=[7, 1, 0]),
    ],
)
def test_integer_finds_its_label(adata, convert):
    adata.obs["label"] = convert(adata.obs["type"].cat.codes.to_numpy())
    assert_found(run(adata, "label", groups=[1]))
    assert scm.get.mds_de_df(adata, 1)["group"].unique().tolist() == ["1"]


def test_boolean_labels(adata):
    adata.obs["is_b"] = adata.obs["type"] == "b"
    assert summary(run(adata, "is_b", groups=[True]))["group"].tolist() == ["True"]


def test_missing_labels_and_a_cluster_of_one(adata):
    labels = adata.obs["type"].map({"a": "CD4+/CD25 T", "b": "γδ"}).to_numpy(object)
    labels[:5], labels[5] = np.nan, "alone"
    adata.obs["label"] = labels
    assert_found(run(adata, "label"))
    assert summary(adata)["group"].tolist() == ["CD4+/CD25 T", "alone", "γδ"]
    assert "5 cells with no value in 'label' left out" in note(adata)
    assert "Too small to test: it has 1 of" in note(adata, 1)
    assert not selected(run(adata, "label", groups="alone")).any()


def test_cluster_named_rest(adata):
    adata.obs["type"] = adata.obs["type"].cat.rename_categories({"a": "rest"})
    assert_found(run(adata, "type"))
    assert summary(adata)[["group", "closest"]].to_numpy().tolist() == [["rest", "b"], ["b", "rest"]]
    assert_found(run(adata, "type", reference="b"))


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"groupby": "typ"}, "Did you mean 'type'"),
        ({"groupby": "type", "groups": ["z"]}, "choices are: 'a', 'b'"),
        ({"groupby": "type", "reference": "z"}, "'rest', 'nearest', 'a', 'b'"),
        ({"groupby": "type", "groups": "a", "reference": "a"}, "nothing to compare"),
        ({"groupby": "share"}, "not labels"),
        ({"groupby": "total"}, "not labels"),
        ({"groupby": "barcode"}, "coarser"),
        ({"groupby": "one"}, "one label"),
        ({"groupby": "type", "latent": "pca"}, "mask_obs"),
        ({"groups": ["a"]}, "Pass groupby"),
    ],
)
def test_refusals(adata, options, match):
    adata.obs = adata.obs.assign(share=np.linspace(0, 1, 300), total=np.arange(300), barcode=adata.obs_names, one="x")
    with refused(adata, match):
        run(adata, **options)
