"""The benchmarks' CADET, against brute force and against its own promise."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

_spec = importlib.util.spec_from_file_location("cadet", Path(__file__).parents[2] / "benchmarks" / "cadet.py")
cadet = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(cadet)


def noise(rng, n_cells, n_genes, correlation):
    """Unequal variances, so that a wrong scaling shows."""
    genes, scales = np.arange(n_genes), np.linspace(2, 0.5, n_genes)
    covariance = correlation ** np.abs(np.subtract.outer(genes, genes)) * np.outer(scales, scales)
    return rng.standard_normal((n_cells, n_genes)) @ np.linalg.cholesky(covariance).T, covariance


def assignments(values, starts, n_iterations):
    """Lloyd's algorithm again, sharing nothing with the module."""
    centres, history = values[starts], []
    for _ in range(n_iterations):
        history.append(((values[:, None] - centres) ** 2).sum(2).argmin(1))
        for cluster in np.unique(history[-1]):
            centres[cluster] = values[history[-1] == cluster].mean(0)
    return np.array(history)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
@pytest.mark.parametrize(("pair", "max_iterations"), [((0, 1), 100), ((2, 0), 100), ((1, 0), 1)])
def test_truncation_set_is_where_lloyd_decides_the_same(pair, max_iterations, correlation, monkeypatch):
    monkeypatch.setattr(cadet, "GENES_AT_ONCE", 3)
    rng, starts, n_split = np.random.default_rng(0), np.arange(max(pair) + 1), 0
    for _ in range(5):
        values, covariance = noise(rng, 12, 4, correlation)
        run = cadet.lloyd(values, starts, max_iterations)
        contrast = run.contrast(pair)
        for gene, intervals in enumerate(cadet.truncation_sets(values, covariance, run, pair)):
            n_split += len(intervals) > 1
            ends = intervals[np.isfinite(intervals)]
            direction = np.outer(contrast / (contrast @ contrast), covariance[gene] / covariance[gene, gene])
            deviation = np.sqrt(covariance[gene, gene] * (contrast @ contrast))
            observed = contrast @ values[:, gene] / deviation
            for z in [observed, *rng.normal(observed, 1, 20), *rng.uniform(-20, 20, 20), *ends - 1e-6, *ends + 1e-6]:
                moved = values + (z * deviation - contrast @ values[:, gene]) * direction
                same = np.array_equal(assignments(moved, starts, len(run.labels)), run.labels)
                assert same == ((intervals[:, 0] <= z) & (z <= intervals[:, 1])).any()
    assert n_split, "no set had a hole, so holes went unchecked"


@pytest.mark.parametrize(("correlation", "shift"), [(0.0, 0), (0.5, 0), (0.9, 0), (0.9, 3)])
def test_null_pvalues_are_uniform_where_naive_ones_are_not(correlation, shift):
    # One gene per data set keeps the p-values independent. With a shift, its neighbour is a true marker.
    rng, selective, naive = np.random.default_rng(1), [], []
    for _ in range(600):
        values, covariance = noise(rng, 30, 4, correlation)
        values[::2, 1] += shift
        run = cadet.lloyd(values, [0, 1])
        selective.append(cadet.pvalues(values, covariance, run, genes=[0])[0])
        naive.append(2 * stats.norm.sf(abs(cadet.zscores(values, covariance, run)[0])))
    assert stats.kstest(selective, "uniform").pvalue > 0.01
    assert np.mean(np.array(naive) < 0.05) > 0.5


def test_chosen_genes_get_the_same_pvalues():
    values, covariance = noise(np.random.default_rng(3), 30, 40, 0.5)
    run, genes = cadet.lloyd(values, [0, 1]), [37, 2, 20]
    expected = cadet.pvalues(values, covariance, run)[genes]
    np.testing.assert_allclose(cadet.pvalues(values, covariance, run, genes=genes), expected)


def test_a_clear_marker_is_found():
    values = np.random.default_rng(2).standard_normal((40, 3))
    values[::2, 0] += 10
    assert cadet.pvalues(values, np.eye(3), cadet.lloyd(values, [0, 1]))[0] < 1e-10


@pytest.mark.parametrize(
    ("inequalities", "expected"),
    [
        ([(0, 0, -1), (0, 0, 0), (-1, 0, -1)], [(-np.inf, np.inf)]),
        ([(0, 1, -2), (0, -1, -3)], [(-3, 2)]),
        ([(1, 0, -100), (-1, 6, -5), (-1, 5, -6), (-1, 20, -96)], [(-10, 1), (5, 8)]),
        ([(1e-20, 1, -2)], [(-1e20, 2)]),
    ],
)
def test_flat_linear_and_nested_inequalities(inequalities, expected):
    (found,) = cadet.solve(*np.array(inequalities, float).T[:, None])
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("start", [0.5, 8, 40, 500])
def test_far_tails_match_quadrature(start, sign):
    z, end = start + 1 / start, start + 3 / start
    tail, total = (integrate.quad(lambda x: np.exp((start**2 - x**2) / 2), low, end)[0] for low in (z, start))
    assert cadet.truncated_tail(sign * z, np.sort(sign * np.array([[start, end]]))) == pytest.approx(tail / total)


def test_without_truncation_it_is_the_z_test():
    assert cadet.truncated_tail(-1.5, np.array([[-np.inf, np.inf]])) == pytest.approx(2 * stats.norm.sf(1.5))


def test_an_empty_cluster_cannot_be_tested():
    values = np.ones((5, 2))
    with pytest.raises(ValueError, match="have cells"):
        cadet.pvalues(values, np.eye(2), cadet.lloyd(values, [0, 1]))
