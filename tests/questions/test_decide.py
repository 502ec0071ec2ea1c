"""The rules, as a table and on hand-made trees."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from scmirror._association.on_off import OnOffGene
from scmirror._association.specific import GroupSums
from scmirror._questions.labels import decide
from scmirror._questions.labels.decide import VERDICTS, Thresholds
from scmirror._questions.labels.decide.rules import Cluster, decide_cluster, decide_pair
from scmirror._questions.labels.evidence import ClusterMap, Found, Link, Merges, Pair, Pairs
from scmirror._questions.labels.tree import LabelTree, join, sides_of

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
        (APART, {"untestable": "confounded"}, "confounded"),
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
        (MIXED, {"on_off": OnOffGene(0, 0.5, 0.02, 1e-6)}, "unconfirmed"),  # as CD8A parts two kinds of T cell
        (MIXED, {"on_off": OnOffGene(0, 0.3, 0.05, 0.5)}, "same"),
        (APART, {"gap_pvalue": 0.2}, "touching"),  # so many cells would show a real gap
        (MIXED, {"may_merge": False}, "unconfirmed"),  # one of them is flagged
        (MIXED, {"untestable": "small"}, "small"),
        (MIXED, {"untestable": "confounded"}, "confounded"),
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
        (Cluster(match=0.5, unresolved=True, neighbors=("gap",)), "unconfirmed", "undecided"),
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


def test_the_closest_labels_join_first():
    places = np.array([0, 1, 2.5, 10])
    tree = join(np.abs(places - places[:, None]), np.ones(4), np.zeros(4))
    assert [np.flatnonzero(each).tolist() for each in tree.members[4:]] == [[0, 1], [0, 1, 2], [0, 1, 2, 3]]


def test_labels_that_may_merge_join_first():
    places = np.array([0, 1, 2.5, 10])
    tree = join(np.abs(places - places[:, None]), np.ones(4), np.array([0, -1, 0, 0]))
    assert [np.flatnonzero(each).tolist() for each in tree.members[4:]] == [[0, 2], [0, 2, 3], [0, 1, 2, 3]]


@pytest.mark.parametrize("seed", range(10))
def test_a_regrafted_branch_faces_all_the_rest_of_its_subtree(seed):
    rng = np.random.default_rng(seed)
    distances = squareform(pdist(rng.normal(size=(9, 2))))
    tree = join(distances, np.ones(9), np.zeros(9))
    node = rng.choice(np.flatnonzero(tree.members.sum(1) > 2))
    branch = rng.choice(np.setdiff1d(tree.within(tree.members[node]), tree.children[node - 9]))
    changed = tree.regrafted(branch, node)
    assert sorted(changed.children.ravel()) == list(range(16))
    np.testing.assert_array_equal(changed.members[node:], tree.members[node:])
    np.testing.assert_array_equal(changed.members[changed.children[node - 9, 1]], tree.members[branch])


def ladder(sizes):
    """Labels 0 and 1 join first, and then each further label joins them."""
    n = len(sizes)
    return LabelTree.of([(0, 1), *((n + k, k + 2) for k in range(n - 2))], np.arange(1.0, n), np.array(sizes))


def merged(tree, apart):
    """The merged clusters, as in "01 2", if the pairs in `apart`, as in "0|12", differ and all others are mixed."""
    pairs, differing = Pairs(), {frozenset(each.split("|")) for each in apart}
    while True:
        while wanted := decide.wanted_for_merge(tree, pairs, LIMITS):
            named = [frozenset("".join(map(str, np.flatnonzero(sides == side))) for side in (0, 1)) for sides in wanted]
            pairs = pairs.including(zip(wanted, [APART if each in differing else MIXED for each in named], strict=True))
        if (changed := decide.set_aside(tree, pairs, LIMITS)) is None:
            break
        tree = changed
    nodes = dict.fromkeys(decide.merge(tree, pairs, LIMITS).clusters)
    return " ".join("".join(map(str, np.flatnonzero(tree.members[node]))) for node in nodes)


@pytest.mark.parametrize(
    ("sizes", "apart", "expected"),
    [
        ([100, 100, 100, 100], [], "0123"),
        ([100, 100, 100, 100], ["012|3"], "012 3"),
        ([100, 100, 100, 100], ["012|3", "01|2", "0|1"], "0 1 2 3"),
        # A chain: each join is between two that are the same, but one end differs from the rest.
        ([100, 100, 100, 100], ["0|123", "3|12"], "0 12 3"),
        # Label 1 straddles two types, so each branch looks like the rest, but the two largest differ.
        ([300, 50, 300], ["0|2"], "01 2"),
        # A small type that differs is not swallowed with the pieces around it, nor does it keep them apart.
        ([500, 15, 500], ["0|1", "1|02"], "02 1"),
    ],
)
def test_merges(sizes, apart, expected):
    assert merged(ladder(sizes), apart) == expected


def test_pieces_are_merged_unless_the_halves_part_them_cleanly():
    assert decide.merge_pieces(ladder([100] * 5), np.array([0.2, 0.7, 0.9, 1]), LIMITS).tolist() == [0, 0, 0, 3, 4]
    # A small piece that stands apart does not keep the others apart.
    assert decide.merge_pieces(ladder([200, 12, 200]), np.array([1, 0.2]), LIMITS).tolist() == [0, 1, 0]


def judged(sizes, neighbors, nodes=None, flags=None):
    """The verdicts on a ladder, from the evidence on some neighbours: {(label, label): pair}."""
    tree, n = ladder(sizes), len(sizes)
    merges = Merges(tree, np.array(nodes or range(n))[:, None])
    found = Found(np.eye(n, dtype=bool), [], np.full((n, 1), 0.9))
    links = [Link(sides_of(*map(merges.members, ends)), ends, pair) for ends, pair in neighbors.items()]
    joins = [Link(sides, (0, k + 1), APART) for k, sides in enumerate(tree.join_sides)]
    cluster_map = ClusterMap(
        tree.sizes, 1 - np.eye(n), [""] * n, flags or [""] * n, merges, tree, np.arange(n), found, joins, links
    )
    return decide.verdicts(cluster_map, [], [], LIMITS)


TOUCHING = replace(APART, gap_pvalue=1, valley=0.9)
UNRESOLVED = replace(APART, match=0.2)


@pytest.mark.parametrize(
    ("sizes", "neighbors", "nodes", "reasons"),
    [
        ([100, 100, 100], {(0, 1): TOUCHING, (1, 2): APART}, None, "touching touching gap"),
        # Beside a much larger cluster, a small one that is in doubt puts only itself in doubt.
        ([900, 20, 300], {(0, 1): UNRESOLVED, (0, 2): APART}, None, "gap unconfirmed gap"),
        ([100, 100, 300], {(0, 1): UNRESOLVED, (0, 2): APART}, None, "unconfirmed unconfirmed gap"),
        # A large cluster that takes in a small one keeps its verdict, and two of a size both lose theirs.
        ([900, 20, 300], {(0, 2): APART}, [3, 3, 2], "gap same gap"),
        ([100, 100, 300], {(0, 2): APART}, [3, 3, 2], "same same gap"),
        # One that is not confirmed itself is not left undecided in a merge.
        ([900, 20, 900], {(0, 2): UNRESOLVED}, [3, 3, 2], "same same unconfirmed"),
    ],
)
def test_verdicts_on_a_map(sizes, neighbors, nodes, reasons):
    assert [each.reason for each in judged(sizes, neighbors, nodes).clusters] == reasons.split()


def test_a_join_takes_the_verdict_of_the_neighbours_across_it():
    assert judged([100, 100, 100], {(0, 1): TOUCHING, (1, 2): APART}).joins == ["touching", "gap"]


@pytest.mark.parametrize(("flag", "others"), [("", "touching"), ("doublets", "gap")])
def test_a_flagged_cluster_makes_no_other_a_gradient(flag, others):
    found = judged([500, 20, 500], {(0, 1): TOUCHING, (1, 2): TOUCHING, (0, 2): APART}, flags=["", flag, ""])
    assert [each.reason for each in found.clusters] == [others, "touching", others]


@pytest.mark.parametrize(
    ("share", "change", "flagged", "n_types"), [(0.3, 0.5, 0, 1), (0.3, 3, 0, 2), (0.001, 0.5, 0, 2), (0.3, 0.5, 1, 2)]
)
def test_states_are_one_type_if_they_touch_and_no_genes_tell_them_apart(share, change, flagged, n_types):
    means, sizes = np.outer([1, 1 + change], np.ones(5)), np.full(2, 400.0)
    logs = GroupSums(400 * means, 400 * (means**2 + 1), sizes, sizes[:, None], means[:0], has_counts=True)
    contacts, merges = 4000 * np.where(np.eye(2), 1 - share, share), Merges(ladder(sizes), np.arange(2)[:, None])
    tree, found = decide.type_tree(merges, logs, contacts, np.array([0, flagged], bool), None, LIMITS)
    assert len(set(found)) == n_types
    if not flagged:
        effect = max(0, change * np.sqrt(change / (1 + change)) - 2 * np.sqrt(2 / 400))
        assert tree.heights[0] == pytest.approx(-np.log10(share + 0.001) + effect, abs=1e-4)
