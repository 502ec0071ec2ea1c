"""A half's trees, and how labels are matched to them."""

import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, jaccard_score

from scmirror._data.sampling import sample_by_group
from scmirror._latent.batches import aligned
from scmirror._latent.hierarchy import Nodes
from scmirror._latent.lookup import Shelves
from scmirror._latent.ward import settled, ward
from scmirror._questions.labels.matching import NodeCounts


@pytest.mark.parametrize(("n", "n_dimensions"), [(2, 1), (40, 3), (300, 21)])
def test_ward_equals_scipy(n, n_dimensions):
    points = np.random.default_rng(n).normal(size=(n, n_dimensions))
    tree, expected = ward(points), hierarchy.ward(points)
    np.testing.assert_allclose(np.sqrt(2 * np.sort(tree.costs)), expected[:, 2], rtol=1e-4)
    assert adjusted_rand_score(tree.cut(5), hierarchy.fcluster(expected, 5, "maxclust")) == 1


def test_a_weight_is_a_point_repeated_and_equal_points_end():
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(20, 4)), rng.integers(1, 5, 20)
    repeated = np.sort(ward(np.repeat(points, weights, axis=0)).costs)
    np.testing.assert_allclose(np.sort(ward(points, weights).costs), repeated[-19:], rtol=1e-4)
    assert not ward(np.ones((50, 3))).costs.any()


def test_settling_equals_scikit_learn():
    points = np.random.default_rng(0).normal(size=(300, 5))
    start = ward(points).cut(6)
    centres = np.array([points[start == code].mean(0) for code in range(6)])
    expected = KMeans(6, init=centres, n_init=1, max_iter=4, tol=0).fit_predict(points)
    np.testing.assert_array_equal(settled(points, start)[0], expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_match_is_the_best_jaccard_index_beyond_chance(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(3, size=90)
    nodes = Nodes.of(ward(rng.normal(size=(90, 2)) + 1.5 * labels[:, None]), np.arange(90))
    inside, best = labels < 2, 0
    for node in range(len(nodes.starts)):
        member = np.isin(np.arange(90), nodes.leaves(node))[inside]
        for own in (labels[inside] == side for side in (0, 1) if member.sum() >= 3):
            shared = member.mean() * own.mean()
            chance = shared / (member.mean() + own.mean() - shared)
            best = max(best, (jaccard_score(own, member) - chance) / (1 - chance))
    assert NodeCounts.of(nodes, np.arange(90), labels, 3).match(np.array([[1, 0, -1]], np.int8)) == pytest.approx(best)


def test_batches_are_lined_up_by_shared_types_and_a_type_of_one_batch_stays_apart():
    rng = np.random.default_rng(0)
    types = rng.choice(4, 2000, p=[0.4, 0.4, 0.1, 0.1])
    batches = np.where(types < 2, types, rng.integers(2, size=2000))
    true = 8 * np.eye(6)[types] + rng.normal(size=(2000, 6))
    moved = true + np.outer(batches, [0, 0, 0, 0, 5, 0]) + np.outer(batches * (types == 3), [0, 0, 0, 0, 0, 4])
    lined_up = aligned(moved, batches, types)

    def apart(first, second):
        return np.linalg.norm(lined_up[first].mean(0) - lined_up[second].mean(0))

    assert max(apart((types == each) & (batches == 0), (types == each) & (batches == 1)) for each in (2, 3)) < 0.7
    assert apart(types == 0, types == 1) == pytest.approx(8 * np.sqrt(2), rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_keeps_small_groups_whole_and_its_limit(seed):
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.repeat(np.arange(4), [5000, 900, 90, 10]))
    assert np.bincount(groups[sample_by_group(groups, 1200, 100, rng)]).tolist() == [1000, 180, 90, 10]
    sample = sample_by_group(groups, 1200, 100, rng, 300)
    assert 250 < len(sample) <= 302
    assert (np.diff(sample) > 0).all()
    assert (groups[sample] == 3).sum() == 10


@pytest.mark.parametrize(("n_points", "least"), [(1, 1), (9, 1), (2000, 0.9)])
def test_shelves_nearly_always_hold_the_most_alike_point(n_points, least):
    rng = np.random.default_rng(n_points)
    centres = 2 * rng.normal(size=(30, 20))
    points, queries = (centres[rng.integers(30, size=n)] + rng.normal(size=(n, 20)) for n in (n_points, 500))
    shelves = Shelves.of(points / np.linalg.norm(points, axis=1, keepdims=True))
    found = shelves.most_alike(queries)
    assert (found == cdist(queries, points, "cosine").argmin(1)).mean() >= least
    np.testing.assert_array_equal(shelves.most_alike(queries[7:20]), found[7:20])
