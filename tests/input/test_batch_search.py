"""Batches that were not passed. Warnings are errors, so a run with no `warns` around it must be quiet."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import assert_found, counts, cut, draw, lazy, logged, run, selected, types

import scmirror as scm
from scmirror.cautions import BatchWarning

N_CELLS, N_GENES = 600, 400


def batched(shares=(0.85, 0.3, 0.3), effect=1.0, seed=0):
    """Three types, and which cells are of the second batch. Genes 0-79 are markers, and 240-319 differ by batch."""
    rng, gene = np.random.default_rng(seed), np.arange(N_GENES)
    label = rng.integers(3, size=N_CELLS)
    second = rng.random(N_CELLS) < np.array(shares)[label]
    change = 1.2 * (label[:, None] == gene // 40 + 1) + effect * np.outer(second, gene // 80 == 3)
    adata = counts(draw(rng, change), type=pd.Categorical(np.array(list("abc"))[label]))
    adata.var["marker"] = gene < 80
    return adata, second


def look(adata, groupby="type", **options):
    return run(adata, groupby, n_splits=1, **options)


@pytest.mark.parametrize("levels", [("v2", "v3"), (2, 3), (2.0, 3.0), (3.1, 3.2), (False, True), ("v2", None)])
def test_a_column_of_any_name_and_type(levels):
    adata, second = batched()
    adata.obs["cluster_kit"] = [levels[int(each)] for each in second]
    with pytest.warns(BatchWarning, match="genes differ by it.*batch_key='cluster_kit'"):
        look(adata)


@pytest.mark.parametrize(("shares", "effect"), [((0.95, 0.1, 0.1), 1), ((0.6, 0, 0), 1), ((0.7, 0.3, 0.3), 2.5)])
@pytest.mark.parametrize("prepare", [logged, lambda adata: lazy(adata, [])])
def test_batches_that_are_very_uneven_or_stronger_than_the_types(shares, effect, prepare):
    adata, adata.obs["tech"] = batched(shares, effect)
    with pytest.warns(BatchWarning, match="batch_key='tech'"):
        look(prepare(adata))


@pytest.mark.parametrize("layout", ["{code}-{batch}", "{code}-1_{batch}", "s{batch}_{code}-1", "cell{i}-{batch}"])
def test_batches_in_the_barcodes_and_the_advice_works(layout):
    adata, second = batched()
    codes = map("".join, np.random.default_rng(0).choice(list("ACGT"), (N_CELLS, 16)))
    adata.obs_names = [layout.format(i=i, code=code, batch=1 + second[i]) for i, code in enumerate(codes)]
    with pytest.warns(BatchWarning, match="barcodes' (suffix|prefix).*batch_key='library'") as caught:
        look(adata)
    exec(str(caught[0].message).partition("Set ")[2].partition(", and pass")[0])
    assert_found(run(adata, "type", batch_key="library"))


def test_a_second_batch_beside_batch_key():
    adata, adata.obs["tech"] = batched()
    adata.obs["donor"] = np.resize(["p", "q"], N_CELLS)
    with pytest.warns(BatchWarning, match="'tech' to covariates"):
        look(adata, batch_key="donor")
    look(adata, batch_key="donor", covariates="tech")
    adata.obs["donor"] += adata.obs["tech"].astype(str)
    look(adata, batch_key="donor")


@pytest.mark.parametrize(("shares", "effect"), [((0.5, 0.5, 0.5), 1), ((0.85, 0.3, 0.3), 0)], ids=["even", "no effect"])
def test_harmless_batches_are_not_named(shares, effect):
    adata, adata.obs["sample"] = batched(shares, effect)
    look(adata)


@pytest.mark.filterwarnings("ignore:.*(unsupported|No cluster)")
@pytest.mark.parametrize("make", [lambda: types([200] * 3), lambda: scm.datasets.trajectory(600, 400, effect=1)])
def test_other_clusterings_and_measurements_are_no_batches(make):
    adata = make()
    for k in (2, 3, 5, 8):
        adata.obs[f"k{k}"] = pd.Categorical(cut(adata, k))
    adata.obs["detected"] = np.asarray((adata.X > 0).sum(1)).ravel() // 4
    for k in (2, 3, 8):
        look(adata, f"k{k}")


def test_a_smooth_measurement_in_whole_numbers_is_no_batch():
    rng, gene = np.random.default_rng(0), np.arange(N_GENES)
    label = rng.integers(2, size=N_CELLS)
    dose = rng.integers(8, size=N_CELLS) + 3 * label
    change = 1.2 * np.outer(label, gene < 40) + 0.1 * np.outer(dose, gene >= 320)
    adata = counts(draw(rng, change), type=label, dose=dose)
    look(adata)
    look(adata, covariates="dose")


def test_a_flag_that_is_cut_from_a_score_is_no_batch():
    adata, flag = batched()
    adata.obs["flag"], adata.obs["serial"] = flag, np.argsort(np.argsort(flag))
    spread = np.random.default_rng(0).random(N_CELLS)
    adata.obs["score"] = flag + spread
    look(adata)
    adata.obs["score"] = 3 * flag + spread
    with pytest.warns(BatchWarning, match="batch_key='flag'"):
        look(adata)


@pytest.mark.parametrize("kind", [int, float])
def test_numbered_donors_in_covariates(kind):
    rng, gene = np.random.default_rng(0), np.arange(N_GENES)
    label, donor = rng.integers(2, size=N_CELLS), rng.integers(10, size=N_CELLS)
    change = 1.2 * np.outer(label, gene < 40) + rng.normal(0, 0.4, (10, N_GENES))[donor] * (gene >= 300)
    adata = counts(draw(rng, change), type=label, animal=(101 + donor).astype(kind))
    with pytest.warns(BatchWarning, match="'animal' is numeric.*Make it categorical"):
        look(adata, covariates="animal")
    adata.obs["animal"] = adata.obs["animal"].astype("category")
    look(adata, covariates="animal")


@pytest.mark.parametrize("shares", [(0.8, 0.25, 0.25), (0.1, 0.7, 0.4)])
def test_genes_that_one_study_lacks(shares):
    adata, second = batched(shares, effect=0)
    lacking = (np.arange(N_GENES) >= 330) | (np.arange(N_GENES) < 10)
    joined = ad.concat({"v2": adata[~second], "v3": adata[second, ~lacking]}, join="outer", label="assay")
    joined = joined[:, adata.var_names].copy()
    joined.var = adata.var
    with pytest.warns(BatchWarning, match="batch_key='assay'"):
        look(joined)
    run(joined, "type", batch_key="assay")
    assert selected(joined)[330:].sum() <= 5
    assert selected(joined)[:10].all()
