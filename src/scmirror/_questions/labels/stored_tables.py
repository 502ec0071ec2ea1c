"""The map and the tree, as they are stored."""

from typing import Any

import numpy as np
import pandas as pd

from ..._base.types import Array
from ..._result.record import text_column
from .decide import VERDICTS, Verdicts
from .evidence import ClusterMap
from .results import Results


def stored_tables(results: Results) -> dict[str, Any]:
    """The fields of `Evidence`, with the labels in the order of the user's column."""
    labelling, cluster_map, verdicts, genes = (
        results.labelling,
        results.cluster_map,
        results.verdicts,
        results.map_genes,
    )
    order = labelling.order
    stored_nodes = np.concatenate([np.argsort(order), len(order) + np.arange(len(cluster_map.joins))])
    # The halves say on which side a gene is higher. If the labels say the opposite, it marks neither.
    merits = genes.join_signs * results.join_scores
    scores, qvalues = genes.join_signs * np.abs(np.maximum(0, merits)), np.where(merits < 0, 1, genes.join_qvalues)
    return {
        "clusters": _clusters(results).iloc[order].reset_index(drop=True),
        "pairs": _pairs(labelling.names, cluster_map, verdicts, stored_nodes),
        "distances": cluster_map.distances[np.ix_(order, order)].astype(np.float32),
        "joins": _joins(cluster_map, verdicts, stored_nodes),
        "join_qvalues": qvalues,
        "join_scores": scores.astype(np.float16),
    }


def _clusters(results: Results) -> pd.DataFrame:
    labelling, cluster_map, verdicts = results.labelling, results.cluster_map, results.verdicts
    return pd.DataFrame(
        {
            "group": text_column(labelling.names),
            "n_cells": labelling.sizes,
            "verdict": text_column([each.word for each in verdicts.clusters]),
            "merged": cluster_map.merges.clusters,
            "merged_with_gradients": cluster_map.types,
            "type": cluster_map.types,
            "type_name": text_column(results.type_names),
            "flag": text_column(cluster_map.flags),
        }
    )


def _joins(cluster_map: ClusterMap, verdicts: Verdicts, stored_nodes: Array) -> pd.DataFrame:
    tree = cluster_map.tree
    return pd.DataFrame(
        {
            "left": stored_nodes[tree.children[:, 0]],
            "right": stored_nodes[tree.children[:, 1]],
            "distance": tree.heights,
            "verdict": text_column([VERDICTS[each] for each in verdicts.joins]),
            "reason": text_column(verdicts.joins),
            "separability": [each.pair.separability for each in cluster_map.joins],
        }
    )


def _pairs(names: list[str], cluster_map: ClusterMap, verdicts: Verdicts, stored_nodes: Array) -> pd.DataFrame:
    """The merged joins and the neighbours, each under its two closest labels."""
    judged = [
        (link, "same") for link, reason in zip(cluster_map.joins, verdicts.joins, strict=True) if reason == "same"
    ]
    judged += [(link, each.reason) for link, each in zip(cluster_map.neighbors, verdicts.neighbors, strict=True)]
    # Two labels can be the closest of two sets, and of their parts too. The pair that the halves find is kept.
    judged.sort(key=lambda each: each[0].pair.both_found)
    by_ends = {tuple(sorted(link.ends, key=stored_nodes.__getitem__)): (link, reason) for link, reason in judged}
    ends = sorted(by_ends, key=lambda pair: stored_nodes[list(pair)].tolist())
    links = [by_ends[each][0] for each in ends]
    return pd.DataFrame(
        {
            "group": text_column([names[first] for first, _ in ends]),
            "other": text_column([names[second] for _, second in ends]),
            "overlap": np.array([1 - np.ravel(each.pair.match)[0] for each in links], float),
            "n_selected": np.array([each.n_selected for each in links], np.int64),
            "verdict": text_column([VERDICTS[by_ends[each][1]] for each in ends]),
            "verdict_pvalue": np.array([each.gap_pvalue for each in links], float),
            "distance": np.array([cluster_map.distances[each.ends] for each in links], float),
            "separability": np.array([each.pair.separability for each in links], float),
        }
    )
