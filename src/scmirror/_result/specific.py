"""Selects the specific markers of all clusters, at one threshold."""

from typing import Any

import numpy as np

from .._base.types import Array
from ..stats._directions import SYMMETRIC
from ..stats._ladder import LEVELS, ladder
from ..stats._mirror import Tails
from .record import Evidence


def select_specific(evidence: Evidence, params: dict[str, Any], selected: Array, floor: float) -> Array | None:
    """Comparisons x genes; None if the run did not look for them. A specific marker is always a selected one."""
    owners, stored = evidence.specific_clusters, evidence.specific_mirrors
    if owners is None or stored is None:
        return None
    n_splits, _, n_genes = stored.shape
    clusters = evidence.comparisons["specific_cluster"].to_numpy()
    # Each pair of a cluster and a gene is one test.
    splits, slots, genes = np.nonzero((np.abs(stored) > floor) & np.isin(owners, clusters[clusters >= 0]))
    tests, columns = np.unique(owners[splits, slots, genes].astype(np.int64) * n_genes + genes, return_inverse=True)
    mirrors = np.zeros((n_splits, len(tests)))
    mirrors[splits, columns] = stored[splits, slots, genes]

    # A gene that is tied between two clusters leads in one half twice as often as in both.
    tails, lower = [Tails.of(each, floor, SYMMETRIC, in_gaps=True) for each in mirrors], LEVELS[params["fdr"] > LEVELS]
    rule = params["fdr"], params["rule"], params["inclusion"]
    chosen = ladder(mirrors, tails, *rule, nested=params["rule"] == "stable", others=lower)[0]
    # The heuristic for a short list has no guarantee.
    owner, gene = np.divmod(tests[chosen.selected & (not chosen.few_markers)], n_genes)
    specific = np.zeros_like(selected)
    for comparison, cluster in enumerate(clusters):
        specific[comparison, gene[owner == cluster]] = (
            evidence.half_means(comparison).sum(0)[gene[owner == cluster]] > 0
        )
    return specific & selected
