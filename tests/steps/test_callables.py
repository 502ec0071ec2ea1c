"""Users' own steps."""

import numpy as np
import pytest
from helpers import assert_found, assert_same_tables, cells, refused, run, types

import scmirror as scm


def by_markers(half, rng):
    x = half.X.toarray()
    share = x[:, :40].sum(1) / x.sum(1)
    return share > share.mean()


def test_latent_gets_a_half_of_its_own(adata):
    run(adata, key_added="earlier")
    adata.obsm["X_pca"], adata.var["highly_variable"], adata.obs["donor"] = np.ones((300, 2)), True, "d"
    adata.uns["neighbors"], before, seen = {}, adata.X.copy(), []

    def step(half, rng):
        assert isinstance(rng, np.random.Generator)
        assert (list(half.obs), list(half.var), list(half.obsm)) == (["donor"], ["marker"], [])
        assert dict(half.uns) == {"values": "counts", "n_clusters": 6}
        assert (half.X != adata[half.obs_names].X).nnz == 0
        seen.append(set(half.obs_names))
        labels = by_markers(half, rng)
        half.X.data[:] = 0
        return labels

    assert_found(run(adata, "type", latent=step))
    assert not seen[0] & seen[1]
    assert (before != adata.X).nnz == 0


def test_a_series_is_matched_by_name():
    def reversed_series(half, rng):
        return half.obs.assign(label=by_markers(half, rng))["label"][::-1]

    assert_same_tables(run(cells(), latent=reversed_series), run(cells(), latent=by_markers))


@pytest.mark.filterwarnings("ignore::ImportWarning")
@pytest.mark.parametrize("groupby", [None, "type"])
def test_scanpy_pipeline(groupby):
    assert_found(
        run(types([120, 100], n_genes=2100, n_markers=100), groupby, latent=scm.steps.scanpy_leiden, n_splits=2)
    )


def test_test_callable_matches_the_built_in_test(mode):
    def linear(half, latent):
        y = np.log1p(half.X.toarray() / half.obs[["size_factor"]].to_numpy() * half.obs["size_factor"].median())
        r = np.corrcoef(latent, y.T)[0, 1:]
        return r * np.sqrt((len(y) - 2) / (1 - r**2))

    own, built_in = run(cells(), **mode, test=linear), run(cells(), **mode, test="t-test")
    np.testing.assert_allclose(own.var["mds_de_mirror"], built_in.var["mds_de_mirror"], atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"latent": lambda half, rng: None}, "NoneType"),
        ({"latent": lambda half, rng: [0, 1]}, "each of the half's 150 cells"),
        ({"latent": lambda half, rng: np.arange(150) % 3}, "3 clusters"),
        ({"latent": lambda half, rng: np.full(150, np.nan)}, "NaN"),
        ({"latent": lambda half, rng: np.zeros(150)}, "constant"),
        ({"latent": lambda half, rng: np.arange(150), "groupby": "type"}, "double dip"),
        ({"latent": lambda half, rng: rng.random(150), "groupby": "type"}, "groupby needs clusters"),
        ({"latent": ("leiden", lambda half, rng: rng.random(150))}, "unlike in the first half"),
        ({"test": lambda half, latent: np.ones(3)}, "300 genes"),
        ({"test": lambda half, latent: np.full(300, np.inf)}, "gene 'g0'"),
        ({"test": lambda half, latent: np.linspace(0, 1, 300)}, "p-values"),
    ],
)
def test_bad_returns_are_named_with_the_split(adata, options, match):
    with refused(adata, f"(?=.*split 1).*{match}"):
        run(adata, **options)


@pytest.mark.parametrize(
    ("error", "kind", "match"),
    [(KeyError("mine"), RuntimeError, "split 2, half 1.*mine"), (KeyboardInterrupt(), KeyboardInterrupt, None)],
)
def test_a_step_that_raises_leaves_the_earlier_result(adata, error, kind, match):
    calls = iter(range(100))

    def step(half, rng):
        if next(calls) == 2:
            raise error
        return by_markers(half, rng)

    earlier = run(adata).copy()
    with refused(adata, match, kind):
        run(adata, latent=step)
    assert_same_tables(adata, earlier)
