"""The consensus of several clusterings, against planted clusters."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from scmirror._data.sampling import sample_by_group
from scmirror._latent.consensus import consensus


def of_all(clusterings, fewest_cells=10):
    return consensus(np.array(clusterings), np.arange(len(clusterings[0])), 0.5, fewest_cells)


@pytest.mark.parametrize("seed", range(4))
def test_it_is_right_where_every_clustering_errs_in_its_own_way(seed):
    rng = np.random.default_rng(seed)
    truth, clusterings = rng.integers(8, size=3000), []
    for k in range(7):
        codes = np.where(truth == k, k + 1, truth)
        codes[(truth == (k + 3) % 8) & (rng.random(len(truth)) < 0.5)] = 8
        codes = np.where(rng.random(len(truth)) < 0.05, rng.integers(8, size=len(truth)), codes)
        clusterings.append(rng.permutation(9)[codes])
    assert max(adjusted_rand_score(truth, each) for each in clusterings) < 0.8
    found = consensus(np.array(clusterings), sample_by_group(clusterings[0], 400, 10, rng), 0.5, 10)
    assert adjusted_rand_score(truth, found) > 0.99


def test_clusterings_that_agree_are_kept_down_to_a_single_cell():
    codes = np.repeat([0, 1, 2, 3], [200, 30, 4, 1])
    assert adjusted_rand_score(codes, of_all([codes, 3 - codes, codes])) == 1
    assert len(set(of_all([np.zeros(50, int)] * 3))) == 1


def test_a_few_cells_that_each_clustering_puts_elsewhere_make_no_cluster():
    codes = np.repeat([0, 1, 2], 50)
    found = of_all([np.append(codes, [k] * 3) for k in range(3)])
    assert len(set(found)) == 3
    assert adjusted_rand_score(codes, found[:150]) == 1
