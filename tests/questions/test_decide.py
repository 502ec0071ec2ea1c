"""The rules, as a table."""

from dataclasses import replace

import numpy as np
import pytest

from scmirror._questions.labels.decide import VERDICTS, Cluster, Pair, Thresholds, decide_cluster, decide_pair
from scmirror._questions.labels.joining import Joins

LIMITS = Thresholds()
APART = Pair(match=0.95, separability=1, n_cells=400, both_found=True, has_genes=True, gap_pvalue=0.001, valley=0.1)
MIXED = Pair(match=0.1, separability=0.6, n_cells=400)


@pytest.mark.parametrize(
    ("pair", "changes", "reason"),
    [
        (APART, {}, "gap"),
        (APART, {"gap_pvalue": 1, "valley": 0.8}, "touching"),
        (APART, {"gap_pvalue": 0.2, "n_cells": 11}, "gap"),  # too few cells for a p-value, but cleanly apart
        (APART, {"gap_pvalue": 0.2, "n_cells": 11, "match": 0.6}, "touching"),
        (APART, {"has_genes": False}, "unconfirmed"),
        (APART, {"obstacle": "confounded"}, "confounded"),
        (APART, {"match": 0.48, "separability": 0.84, "gap_pvalue": 1, "valley": 1}, "touching"),  # naive and memory
        (APART, {"match": 0.2}, "unconfirmed"),
        (MIXED, {}, "same"),
        (MIXED, {"separability": 0.97}, "unconfirmed"),  # its own genes tell it apart
        (MIXED, {"separability": np.nan}, "unconfirmed"),
        (MIXED, {"n_cells": 12}, "unconfirmed"),  # too few cells to show that it is the same
        (MIXED, {"match": 0.6}, "unconfirmed"),
        (MIXED, {"match": 0.55, "n_cells": 30}, "same"),  # some node matches a few cells by chance
        (MIXED, {"match": 0.42, "n_cells": 150}, "same"),
        (MIXED, {"match": 0.42, "n_cells": 500}, "unconfirmed"),  # among so many cells that is a real difference
        (MIXED, {"separability": 0.87}, "same"),
        (MIXED, {"separability": 0.87, "in_same_batches": 0.2}, "unconfirmed"),  # a patient's own cells
        (MIXED, {"strays": 0.3}, "unconfirmed"),  # leftovers of several types
        (MIXED, {"obstacle": "small"}, "small"),
        (MIXED, {"obstacle": "confounded"}, "confounded"),
    ],
)
def test_pairs(pair, changes, reason):
    assert decide_pair(replace(pair, **changes), LIMITS) == reason


@pytest.mark.parametrize(
    ("cluster", "reason", "verdict"),
    [
        (Cluster(match=0.9, neighbors=("gap", "gap")), "gap", "distinct"),
        (Cluster(match=0.9, neighbors=("gap", "touching")), "touching", "gradient"),
        (Cluster(match=0.9, neighbors=("gap", "unconfirmed", "confounded")), "gap", "distinct"),
        (Cluster(match=0.9, neighbors=("unconfirmed",)), "unconfirmed", "undecided"),
        (Cluster(match=0.9), "unconfirmed", "undecided"),
        (Cluster(match=0.3, neighbors=("gap",)), "unconfirmed", "undecided"),
        (Cluster(match=0.5, blurred=True, neighbors=("gap",)), "unconfirmed", "undecided"),
        (Cluster(merged=True, match=0.9, neighbors=("gap",)), "same", "unsupported"),
        (Cluster("small"), "small", "undecided"),
        (Cluster("confounded", match=1, neighbors=("gap",)), "confounded", "undecided"),
    ],
)
def test_clusters(cluster, reason, verdict):
    assert decide_cluster(cluster, LIMITS) == reason
    assert VERDICTS[reason] == verdict


def test_resamples_are_decided_one_by_one():
    matches = np.random.default_rng(0).random(50)
    together = decide_pair(replace(APART, match=matches, separability=0.7), LIMITS)
    assert together.tolist() == [decide_pair(replace(APART, match=each, separability=0.7), LIMITS) for each in matches]
    assert set(together) == {"same", "gap"}


def test_a_merge_is_a_whole_subtree_and_no_chain():
    places = np.array([0, 1, 2.5, 10])
    joins = Joins.of(np.abs(places - places[:, None]), np.zeros((4, 4)), np.ones(4), 0)
    assert [np.flatnonzero(each).tolist() for each in joins.members[4:]] == [[0, 1], [0, 1, 2], [0, 1, 2, 3]]
    same = np.array([[True, True, False], [True, True, True], [False, False, False]])
    tops = joins.merged(same, {5: np.array([True, False, False])})
    assert tops.T.tolist() == [[5, 5, 5, 3], [4, 4, 2, 3], [0, 1, 2, 3]]
