"""Gene programs, against planted ones."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import counts, draw, refused, run

import scmirror as scm

KEY = "mds_programs"


def planted(n_programs, seed=0, shared=0, n_cells=800):
    """Programs of 30 genes, in two types that differ in the last 60. Also returns each program's genes."""
    rng, genes = np.random.default_rng(seed), np.arange(700)
    starts = (30 - shared) * np.arange(n_programs)[:, None]
    truth, activity = (genes >= starts) & (genes < starts + 30), rng.normal(size=(n_cells, n_programs))
    kind = np.arange(n_cells) % 2
    adata = counts(draw(rng, 0.45 * activity @ truth + np.outer(kind, genes >= 640)), type=kind.astype(str))
    adata.obsm["activity"] = activity
    return adata, truth


def found(adata, groupby="type", **options):
    scm.tl.find_programs(adata, groupby, **{"n_splits": 3} | options)
    return adata


@pytest.mark.parametrize(("n_programs", "shared"), [(1, 0), (4, 10), (10, 0)])
def test_the_number_the_genes_and_the_scores_are_right(n_programs, shared):
    rates = []
    for seed in range(3):
        adata, truth = planted(n_programs, seed, shared)
        lists = scm.get.markers(found(adata), key=KEY)
        assert list(lists) == adata.obsm[KEY].columns.tolist()
        assert len(lists) == n_programs
        for name, genes in lists.items():
            chosen = adata.var_names.isin(genes)
            own = (truth & chosen).sum(1).argmax()
            rates.append([(chosen & ~truth[own]).sum() / chosen.sum(), chosen[truth[own]].mean()])
            assert np.corrcoef(adata.obsm[KEY][name], adata.obsm["activity"][:, own])[0, 1] > 0.75
    fdr, power = np.mean(rates, axis=0)
    assert fdr <= 0.07
    assert power >= 0.9


@pytest.mark.parametrize("argument", ["groupby", "batch_key", "covariates"])
def test_what_is_taken_out_is_no_program(argument):
    adata = planted(2)[0]
    assert found(adata, None).obsm[KEY].shape[1] == 3
    assert found(adata, **{"groupby": None, argument: "type"}).obsm[KEY].shape[1] == 2


@pytest.mark.parametrize("seed", range(4))
def test_noise_has_none_even_within_labels_cut_from_it(seed):
    adata = planted(0, seed)[0]
    adata.obs["type"] += (adata.X[:, :50].sum(1).A1 > adata.X[:, 50:100].sum(1).A1).astype(str)
    assert found(adata).obsm[KEY].shape == (800, 0)


@pytest.mark.parametrize("n_programs", [0, 2])
@pytest.mark.parametrize(("write", "read"), [("write_h5ad", ad.read_h5ad), ("write_zarr", ad.read_zarr)])
def test_they_are_stored_read_and_drawn_beside_the_clusters(n_programs, write, read, tmp_path):
    adata = planted(n_programs)[0]
    adata.var_names = adata.var_names + "/<b>$"
    found(run(adata, "type", n_splits=2))
    getattr(adata, write)(tmp_path / "stored")
    back = read(tmp_path / "stored")
    scm.tl.reselect(back, key=KEY)
    for table in (scm.get.mds_de_summary, scm.get.mds_de_df):
        pd.testing.assert_frame_equal(table(back, key=KEY), table(adata, key=KEY))
    assert len(scm.get.mds_de_df(back, key=KEY)) == 700 * n_programs
    ax = scm.pl.programs(back)
    assert [image.get_array().shape for image in ax.images] == [(2, 2)] * bool(n_programs)
    for key in ("mds_de", KEY):
        scm.pl.report(back, tmp_path / "report.html", key=key)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert ("2 gene programs" if n_programs else "no gene program") in page
        assert "/<b>" not in page


def test_files_dask_threads_and_masks_give_the_same(tmp_path):
    adata = planted(2)[0]
    adata.obs["kept"], options = np.arange(800) >= 50, {"mask_obs": "kept", "max_fit_cells": 300}
    adata.write_h5ad(tmp_path / "a.h5ad")
    lazy = adata.copy()
    lazy.X = da.from_array(adata.X.toarray(), (170, -1))
    expected = found(adata, n_jobs=1, **options).obsm[KEY]
    assert expected.isna().all(axis=1).tolist() == (~adata.obs["kept"]).tolist()
    for other in (lazy, ad.read_h5ad(tmp_path / "a.h5ad", backed="r")):
        pd.testing.assert_frame_equal(found(other, n_jobs=2, **options).obsm[KEY], expected, atol=1e-3)


def test_a_halfs_statistics_do_not_depend_on_the_other_half():
    adata = planted(1)[0]
    adata.obs["donor"] = np.arange(800) // 400
    with pytest.warns(UserWarning, match="too few units"):
        before = found(adata, split_by="donor").uns[KEY]["statistics"][0, 0]
    x = adata.X.toarray()
    x[400:] = np.random.default_rng(0).binomial(x[400:].astype(int), 0.8)
    with pytest.warns(UserWarning, match="too few units"):
        after = found(counts(x, **adata.obs.reset_index(drop=True).to_dict("list")), split_by="donor").uns[KEY][
            "statistics"
        ][0, 0]
    assert sorted(np.array_equal(one, other) for one, other in zip(before, after, strict=True)) == [False, True]


def test_a_mitochondrial_program_is_called_so():
    adata = planted(2)[0]
    adata.var_names = [*(f"MT-ND{number}" for number in range(30)), *adata.var_names[30:]]
    table = scm.get.mds_de_summary(found(adata), key=KEY)
    assert table["note"].str.contains("mitochondrial").tolist() == table["group"].str.startswith("MT-").tolist()
    assert table["note"].str.contains("mitochondrial").sum() == 1


def test_bad_input_is_refused():
    adata = run(planted(1)[0], "type", n_splits=2)
    adata.obs["barcode"] = adata.obs_names
    with refused(adata, "nearly every cell"):
        found(adata, "barcode")
    with refused(adata, "no programs"):
        scm.pl.programs(adata, key="mds_de")
    with refused(found(adata), "a program has none"):
        scm.tl.reselect(adata, min_logfoldchange=1, key=KEY)
