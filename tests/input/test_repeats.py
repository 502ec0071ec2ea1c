"""Cells that are not independent, and barcodes that are no cells."""

import anndata as ad
import numpy as np
import pytest
from helpers import cells, counts, logged, note, refused, run, types
from sklearn.decomposition import PCA
from sklearn.neighbors import kneighbors_graph

from scmirror import cautions
from scmirror._engine.splits import draw_splits


def halves_seen(adata, **options):
    """The column "cell" of each half, as a user's step gets it."""
    seen = []
    run(adata, latent=lambda half, rng: seen.append(half.obs["cell"].tolist()) or half.obs["type"], **options)
    return list(zip(seen[::2], seen[1::2], strict=True))


def repeated(adata, again):
    adata.obs["cell"] = np.arange(adata.n_obs)
    return ad.concat([adata, again(adata.copy())], keys=["first", "second"], label="load", index_unique="-")


@pytest.mark.parametrize(
    ("again", "n_copies"),
    [(lambda adata: adata, 300), (lambda adata: adata[[5, 9, 9]].copy(), 3), (lambda adata: adata[::-4], 75)],
    ids=["all", "three", "some"],
)
@pytest.mark.parametrize("convert", [lambda adata: adata, logged], ids=["counts", "logs"])
@pytest.mark.filterwarnings("ignore:Observation names are not unique")
def test_a_cells_copies_stay_in_one_half(again, n_copies, convert):
    adata = convert(repeated(cells(), again))
    with pytest.warns(cautions.IdenticalCellsWarning, match=f"{n_copies} of the {300 + n_copies} cells are identical"):
        splits = halves_seen(adata, n_splits=2)
    for first, second in splits:
        assert not set(first) & set(second)
        assert len(first) + len(second) == adata.n_obs
        assert abs(len(first) - len(second)) < 10
    assert f"{n_copies} cells with the same values" in note(adata)


def test_a_sample_loaded_under_two_names_is_one_unit():
    adata = repeated(cells(), lambda adata: adata[:100])
    adata.obs["unit"] = adata.obs["load"].astype(str) + (adata.obs["cell"] // 50).astype(str)
    with pytest.warns(cautions.IdenticalCellsWarning):
        splits = halves_seen(adata, split_by="unit")
    for first, second in splits:
        assert not {cell // 50 for cell in first} & {cell // 50 for cell in second}


def test_very_many_units_are_divided_evenly_and_whole():
    units = np.random.default_rng(0).integers(3000, size=10_000)
    splits = draw_splits(np.arange(10_000), units, 3, 100, np.random.default_rng(0))
    assert len({first.rows.tobytes() for first, _ in splits}) == 3
    for first, second in splits:
        assert not np.isin(units[first.rows], units[second.rows]).any()
        assert abs(len(first.rows) - len(second.rows)) < 20


@pytest.mark.parametrize("n_genes", [12, 60])
def test_tiny_cells_that_are_equal_by_chance_are_no_copies(n_genes):
    x = np.random.default_rng(0).poisson(3 / n_genes, (1500, n_genes))
    assert len(np.unique(x[x.any(1)], axis=0)) < x.any(1).sum() - 100
    assert "same values" not in note(run(counts(x), latent="kmeans", n_splits=1))


@pytest.mark.parametrize("n_copies", [20, 300])
def test_on_a_small_panel_a_few_copies_are_only_noted(n_copies, recwarn):
    adata = repeated(types([170, 130], n_genes=36, n_markers=5), lambda adata: adata[:n_copies])
    assert f"{n_copies} cells with the same values" in note(run(adata, "type", n_splits=1))
    assert [each.category for each in recwarn] == [cautions.IdenticalCellsWarning] * (n_copies == 300)


def test_copies_of_a_few_cells_are_refused():
    adata = counts(np.tile(cells().X[:8].toarray(), (10, 1)))
    with refused(adata, "copies of only 8"):
        run(adata)


@pytest.mark.parametrize("convert", [lambda adata: adata, logged], ids=["counts", "logs"])
def test_metacells_are_reported_only_if_they_share_cells(convert):
    x = types([500, 500]).X.toarray()
    x = np.hstack([x, np.random.default_rng(0).poisson(0.03, (1000, 300))])
    overlapping = kneighbors_graph(PCA(10, random_state=0).fit_transform(np.log1p(x)), 30, include_self=True)
    with pytest.warns(cautions.SmoothedValuesWarning, match="metacells"):
        run(convert(counts(overlapping[:100] @ x)), latent="kmeans", n_splits=1)
    by_type = x[np.argsort(types([500, 500]).obs["type"].to_numpy(), kind="stable")]
    run(convert(counts(by_type.reshape(200, 5, -1).sum(1))), latent="kmeans", n_splits=1)


@pytest.mark.parametrize("convert", [lambda adata: adata, logged], ids=["counts", "logs"])
def test_empty_droplets_get_advice_to_filter_and_no_other_alarm(convert, recwarn):
    x, rng = types([200, 200], n_genes=800).X.toarray(), np.random.default_rng(0)
    empty = rng.poisson(rng.lognormal(2, 1, (1600, 1)) * x.sum(0) / x.sum())
    run(convert(counts(np.vstack([x, empty[empty.any(1)]]))), latent="kmeans", n_splits=1)
    assert {each.category for each in recwarn} - {cautions.QualityWarning} == {cautions.EmptyDropletsWarning}
    assert "Filter them out" in str(recwarn.pop(cautions.EmptyDropletsWarning).message)
