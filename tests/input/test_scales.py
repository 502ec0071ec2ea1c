"""Values on other scales. Warnings are errors here, so a run that passes was quiet."""

from functools import cache

import anndata as ad
import numpy as np
import pytest
from helpers import assert_found, assert_same_tables, counts, run
from scipy import sparse

from scmirror import cautions
from scmirror._input import arrays as _matrices

N_CELLS, N_GENES = 300, 600
LENGTHS = np.random.default_rng(1).lognormal(0.7, 0.6, N_GENES)


def deeper_type():
    """Sparse counts in which one type has three times the depth: there a wrong scale makes false markers."""
    rng = np.random.default_rng(0)
    in_b, rates = np.arange(N_CELLS) % 2 == 1, rng.lognormal(-1, 1.5, N_GENES)
    rates[:40] = rng.uniform(0.5, 1, 40)
    depth = rng.lognormal(0, 0.3, N_CELLS) * np.where(in_b, 3, 1)
    x = rng.poisson(np.outer(depth, rates) * 4.0 ** np.outer(in_b, np.arange(N_GENES) < 40))
    adata = counts(x, type=np.where(in_b, "b", "a"))
    adata.var["marker"] = np.arange(N_GENES) < 40
    return adata


X = deeper_type().X.toarray().astype(float)
FRACTIONAL = X * np.random.default_rng(2).uniform(0.6, 1, X.shape)


def per(total, x=X):
    return total * x / x.sum(1, keepdims=True)


def holding(values):
    adata = deeper_type()
    adata.X = sparse.csr_matrix(values.astype(np.float32))
    return adata


def analysed(adata):
    return run(adata, "type", n_splits=2)


def judged(adata):
    return tuple(adata.uns["mds_de"]["params"][name] for name in ("scale", "scale_evidence"))


@cache
def of_counts():
    return analysed(deeper_type())


@pytest.mark.parametrize(
    ("values", "name"),
    [
        (np.sqrt(per(1e3)), "square root"),
        (np.sqrt(X), "square root"),
        (np.cbrt(per(1e4)), "root of degree 3"),
        (np.arcsinh(per(1e4) / 5), "inverse hyperbolic sine"),
        (np.log2(1 + per(1e6)), "log, base 2"),
        (np.log1p(per(1e4)) / np.log(5), "log, base 5"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_curve_is_undone_to_the_very_counts(values, name):
    adata = analysed(holding(values))
    assert_same_tables(adata, of_counts())
    assert judged(adata) == (name, "multiples of each cell's smallest value")


@pytest.mark.parametrize(
    ("values", "name", "evidence"),
    [
        (np.log2(1 + per(1e6) / LENGTHS), "log, base 2", "ratios between cells"),
        (np.log10(1 + per(1e6) / LENGTHS).round(3), "log, base 10", "ratios between cells"),
        (np.sqrt(per(1e6) / LENGTHS), "square root", "ratios between cells"),
        (np.log2(1 + per(1e6, FRACTIONAL / LENGTHS)), "log, base 2", "equal totals"),
        (np.log2(1 + per(1e6, FRACTIONAL / LENGTHS)).round(2), "log, base 2", "similar totals"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_values_per_length_show_their_curve_despite_a_stale_record(values, name, evidence):
    adata = holding(values)
    adata.uns["log1p"] = {"base": None}
    assert_found(analysed(adata))
    assert judged(adata) == (name, evidence)


def test_a_base_that_nothing_shows_is_asked_for_and_then_taken():
    sizes = np.random.default_rng(0).lognormal(0, 0.5, (N_CELLS, 1))
    adata = holding(np.log10(1 + sizes * per(1e6, FRACTIONAL) / LENGTHS))
    with pytest.warns(cautions.UnknownScaleWarning, match=r"which base.*uns\['log1p'\]\['base'\]"):
        analysed(adata)
    adata.uns["log1p"] = {"base": 10}
    assert_found(run(adata, "type", n_splits=10))
    assert judged(adata) == ("log, base 10", "the base in uns['log1p']")


@pytest.mark.parametrize(
    "values",
    [np.sqrt(per(1e3) + 3 / 8), np.log2(per(1e4) + 2), 100 * per(1e3) / (1 + per(1e3)), np.sqrt(FRACTIONAL)],
    ids=["Anscombe", "offset", "saturating", "roots of fractions"],
)
@pytest.mark.filterwarnings("ignore::scmirror.cautions.QualityWarning")
def test_a_transform_that_cannot_be_undone_is_reported(values):
    with pytest.warns((cautions.UnknownScaleWarning, cautions.LoggedTwiceWarning), match="transform|square root"):
        run(holding(values), "type", n_splits=1)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (X, np.log1p(per(1e4))),
        (np.log2(1 + per(1e6)), X),
        (np.log1p(per(1e4)), per(1e4)),
        (np.log1p(per(1e4)), np.log2(1 + per(1e4))),
        (X, (X - X.mean(0)) / (1 + X.std(0))),
    ],
    ids=["counts, logs", "log2, counts", "logs, normalised", "two bases", "counts, scaled"],
)
@pytest.mark.filterwarnings("ignore::scmirror.cautions.QualityWarning")
def test_cells_on_two_scales(first, second):
    with pytest.warns(cautions.MixedScalesWarning, match="Some cells are on another scale.*'c20[01]'"):
        run(holding(np.vstack([first[:200], second[200:]])), "type", n_splits=1)


@pytest.mark.parametrize(
    "second",
    [per(1e4), FRACTIONAL, FRACTIONAL * np.where(np.arange(N_GENES) % 50, 1, 0.02)],
    ids=["normalised", "fractional", "with traces"],
)
def test_counts_beside_values_that_are_in_proportion_to_counts_are_one_scale(second):
    adata = analysed(holding(np.vstack([X[:200], second[200:]])))
    assert_found(adata)
    assert judged(adata)[0] == "linear"


def test_a_few_logged_cells_that_the_probe_passes_over(monkeypatch):
    monkeypatch.setattr("scmirror._data.values.PROBE_CELLS", 20)
    monkeypatch.setattr(_matrices, "CHUNK_ROWS", 70)
    values = X.copy()
    values[209:216] = np.log1p(per(1e4))[209:216]
    with pytest.warns(cautions.MixedScalesWarning, match="'c209'"):
        run(holding(values), "type", n_splits=1)


def test_only_a_layer_that_matches_a_scaled_x_stands_in_for_it():
    rng, logs = np.random.default_rng(0), np.log1p(per(1e4))
    adata = ad.AnnData((logs - logs.mean(0)) / (1e-9 + logs.std(0)), obs=deeper_type().obs, var=deeper_type().var)
    for name, share in (("ambiguous", 0.1), ("unspliced", 0.3)):
        adata.layers[name] = rng.poisson(share * X)
    with pytest.warns(cautions.ScaledValuesWarning, match="Pass raw counts"):
        run(adata, "type", n_splits=1)
    adata.layers["spliced"] = per(1e3)
    with pytest.warns(cautions.OtherMatrixWarning, match="layer='spliced'"):
        assert_same_tables(analysed(adata), of_counts())
