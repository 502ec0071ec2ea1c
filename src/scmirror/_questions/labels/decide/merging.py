"""Which labels are merged, which is always a whole subtree."""

from collections.abc import Mapping

import numpy as np

from ...._base.types import Array
from ..evidence import Merges, Pairs
from ..tree import LabelTree, sides_of
from .rules import is_parted, is_same, is_separable, is_vetoed
from .thresholds import Thresholds


def merge(tree: LabelTree, pairs: Pairs, limits: Thresholds) -> Merges:
    """Merge each largest subtree whose two sides are the same, and which is one cluster throughout.

    `pairs` must hold all that `wanted_for_merge` asks for.
    """
    same_sides = _same_sides(tree, pairs, limits)
    throughout, missing = _from_the_root(tree, same_sides, pairs, limits)
    assert not missing
    return _largest_subtrees(tree, same_sides, throughout)


def wanted_for_merge(tree: LabelTree, pairs: Pairs, limits: Thresholds) -> list[Array]:
    """The sides of the pairs that `merge` still lacks. Ask again once they are measured, until there are none."""
    if of_joins := pairs.missing(tree.join_sides):
        return of_joins
    _, within_subtrees = _from_the_root(tree, _same_sides(tree, pairs, limits), pairs, limits)
    return within_subtrees


def set_aside(tree: LabelTree, pairs: Pairs, limits: Thresholds) -> LabelTree | None:
    """A tree in which a branch that differs no longer keeps the rest of its subtree apart; None if none does.

    `pairs` must hold all that `wanted_for_merge` asks for.
    """
    throughout, _ = _from_the_root(tree, _same_sides(tree, pairs, limits), pairs, limits)
    for node in throughout:
        members = tree.members[node]
        against_rest = {each: pairs[sides_of(tree.members[each], members)] for each in tree.within(members)}
        if differing := [each for each, pair in against_rest.items() if not np.ravel(is_same(pair, limits))[0]]:
            return tree.regrafted(min(differing, key=lambda each: tree.members[each] @ tree.sizes), node)
    return None


def merge_pieces(tree: LabelTree, matches: Array, limits: Thresholds) -> Array:
    """A code for each piece of `find_clusters`, from each join's match.

    The halves' own method drew the pieces, so the halves must part them cleanly.
    """
    n_cells = (tree.members[tree.children] @ tree.sizes).min(1)
    clean = min(limits.clean, np.quantile(matches, limits.faint)) if len(matches) else 0
    return _tied(
        tree, np.arange(tree.n_labels), ~is_parted(matches, n_cells, limits) | (matches < clean), limits.dominant
    )


def merge_unconfirmed(merged: Array, children: Array, reasons: list[str]) -> Array:
    """For `find_clusters`, once its clusters are judged: also join two siblings that are not confirmed to differ.

    `merged` has a code for each cluster, and the other two describe each join.
    """
    codes = merged.copy()
    for (left, right), reason in zip(children, reasons, strict=True):
        if reason == "unconfirmed" and max(left, right) < len(codes):
            codes[right] = codes[left]
    return codes


def _same_sides(tree: LabelTree, pairs: Pairs, limits: Thresholds) -> Array:
    """Joins x resamples."""
    same = [is_same(pairs[sides], limits) for sides in tree.join_sides]
    return np.array(same, bool).reshape(len(same), -1) if same else np.zeros((0, 1), bool)


def _from_the_root(
    tree: LabelTree, same_sides: Array, pairs: Pairs, limits: Thresholds
) -> tuple[dict[int, Array], list[Array]]:
    """Whether each candidate subtree is one cluster throughout, and the pairs that are missing to tell.

    Nothing below a merge needs evidence of its own.
    """
    throughout, missing, covered = dict[int, Array](), list[Array](), np.zeros(tree.n_labels, bool)
    for node in tree.n_labels + np.flatnonzero(same_sides[:, 0])[::-1]:
        members = tree.members[node]
        if covered[members].any():
            continue
        # In a chain each link is the same as the next, but an end differs from the rest.
        branches = [sides_of(tree.members[branch], members) for branch in tree.within(members)]
        # A label that straddles two types hides their difference from any one branch, so the two largest meet too.
        largest = _two_largest(tree, members)
        if lacking := pairs.missing([*branches, largest]):
            missing += lacking
            covered[members] = True
            continue
        ends = pairs[largest]
        ends_meet = ~is_parted(ends.match, ends.n_cells, limits) | (not is_separable(ends, limits))
        ends_meet &= not is_vetoed(ends, limits)
        throughout[node] = np.atleast_1d(
            np.all([is_same(pairs[each], limits) for each in branches], axis=0) & ends_meet
        )
        covered[members] = throughout[node][0]
    return throughout, missing


def _two_largest(tree: LabelTree, members: Array) -> Array:
    first, second = np.argsort(-tree.sizes * members, kind="stable")[:2]
    return sides_of(tree.members[first], tree.members[second])


def _largest_subtrees(tree: LabelTree, same_sides: Array, throughout: Mapping[int, Array]) -> Merges:
    """A subtree that `throughout` does not cover is merged if its two sides are the same, and each is merged."""
    n_resamples = same_sides.shape[1]
    merged = np.vstack([np.ones((tree.n_labels, n_resamples), bool), same_sides])
    nodes = np.repeat(np.arange(tree.n_labels)[:, None], n_resamples, axis=1)
    for node, (left, right) in enumerate(tree.children, tree.n_labels):
        merged[node] &= throughout.get(node, merged[left] & merged[right])
        nodes[np.ix_(tree.members[node], merged[node])] = node
    return Merges(tree, nodes)


def _tied(tree: LabelTree, codes: Array, ties: Array, least_share: float) -> Array:
    """From the leaves up, each join in `ties` gives one code to the largest sets of its two sides.

    Each must have `least_share` of its side's cells. So no chain can form, and a small set deep in a branch stays
    apart without keeping the rest apart.
    """
    codes = codes.copy()
    for nodes in tree.children[ties]:
        left, right = (np.bincount(codes, tree.sizes * tree.members[node]) for node in nodes)
        if all(side.max() >= least_share * side.sum() for side in (left, right)):
            codes[codes == right.argmax()] = left.argmax()
    return codes
