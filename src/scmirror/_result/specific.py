"""Selects the specific markers of all clusters, at one threshold."""

from typing import Any

import numpy as np

from .._base.types import Mask, Values
from ..stats._directions import SYMMETRIC
from ..stats._ladder import LEVELS, ladder
from ..stats._mirror import Tails
from .record import Evidence


def select_specific(evidence: Evidence, params: dict[str, Any], selected: Mask, floor: float) -> Mask | None:
    """Comparisons x genes; None if the run did not look for them. A specific marker is always a selected one."""
    if evidence.lead_owners is None or evidence.lead_mirrors is None:
        return _by_each_halfs_highest(evidence, params, selected, floor)
    rivals, specific = np.array(evidence.comparisons.get("specific_cluster", [])), np.zeros_like(selected)
    # Each gene of each contest is one test, unless its owner was not asked for.
    counts = np.isin(evidence.lead_owners, rivals) & (np.abs(evidence.lead_mirrors) > floor).any(0)
    # A tied gene that seems highest in its owner leads in one half at least as often as in both.
    chosen = _select(evidence.lead_mirrors[:, counts].astype(float), params, floor, weight=1)
    for owner, gene in zip(evidence.lead_owners[counts][chosen], np.nonzero(counts)[1][chosen], strict=True):
        specific[rivals == owner, gene] = True
    higher = [evidence.half_means(comparison).sum(0) > 0 for comparison in range(len(rivals))]
    return specific & selected & np.array(higher, bool).reshape(selected.shape)


def _select(mirrors: Values, params: dict[str, Any], floor: float, weight: float) -> Mask:
    tails, lower = Tails.of(mirrors, floor, weight, in_gaps=True), LEVELS[params["fdr"] > LEVELS]
    rule = params["fdr"], params["rule"], params["inclusion"]
    chosen = ladder(mirrors, tails, *rule, nested=params["rule"] == "stable", others=lower)[0]
    # The heuristic for a short list has no guarantee.
    return chosen.selected & (not chosen.few_markers)


def _by_each_halfs_highest(evidence: Evidence, params: dict[str, Any], selected: Mask, floor: float) -> Mask | None:
    """For results of version 0.4, in which each half named the owner."""
    owners, stored = evidence.specific_clusters, evidence.specific_mirrors
    if owners is None or stored is None:
        return None
    n_splits, _, n_genes = stored.shape
    clusters = evidence.comparisons["specific_cluster"].to_numpy()
    splits, slots, genes = np.nonzero((np.abs(stored) > floor) & np.isin(owners, clusters[clusters >= 0]))
    tests, columns = np.unique(owners[splits, slots, genes].astype(np.int64) * n_genes + genes, return_inverse=True)
    mirrors = np.zeros((n_splits, len(tests)))
    mirrors[splits, columns] = stored[splits, slots, genes]
    owner, gene = np.divmod(tests[_select(mirrors, params, floor, SYMMETRIC)], n_genes)
    specific = np.zeros_like(selected)
    for comparison, cluster in enumerate(clusters):
        own = gene[owner == cluster]
        specific[comparison, own] = evidence.half_means(comparison).sum(0)[own] > 0
    return specific & selected
