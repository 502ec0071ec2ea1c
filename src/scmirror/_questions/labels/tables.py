"""The map and the tree, as they are stored."""

from typing import Any

import numpy as np
import pandas as pd

from ..._base.types import Array
from ..._result.record import text_column
from .atlas import Atlas
from .decide import VERDICTS
from .labelling import Labelling


def tables(atlas: Atlas, labelling: Labelling, reasons: list[str], qvalues: Array, scores: Array) -> dict[str, Any]:
    """The fields of `Evidence`. `reasons` are the labels', and the last two are joins x genes."""
    order, names, n_labels = labelling.order, labelling.names, len(labelling.names)
    clusters = {
        "group": text_column(names),
        "n_cells": labelling.sizes,
        "verdict": text_column([VERDICTS[each] for each in reasons]),
        "merged": atlas.units,
        "merged_with_gradients": atlas.regions(),
    }
    said = [atlas.on_join(each) for each in atlas.join_links]
    # The merges come first, so that the merged labels are one of the tree's cuts.
    rows = np.argsort([each != "same" for each in said], kind="stable")
    nodes = np.concatenate([np.argsort(order), n_labels + np.argsort(rows)])
    joins = {
        "left": nodes[atlas.joins.children[:, 0]],
        "right": nodes[atlas.joins.children[:, 1]],
        "distance": atlas.joins.heights,
        "verdict": text_column([VERDICTS[each] for each in said]),
        "reason": text_column(said),
        "separability": [each.pair.separability for each in atlas.join_links],
    }
    merges = [each for each, reason in zip(atlas.join_links, said, strict=True) if reason == "same"]
    links = [*merges, *atlas.links]
    # A pair of labels can be the closest of two sets, and of their parts too.
    links = list({frozenset(each.ends): each for each in sorted(links, key=lambda each: each.pair.both_found)}.values())
    links.sort(key=lambda each: sorted(nodes[list(each.ends)]))
    ends = [sorted(each.ends, key=lambda label: nodes[label]) for each in links]
    pairs = {
        "group": text_column([names[first] for first, _ in ends]),
        "other": text_column([names[second] for _, second in ends]),
        "overlap": np.array([1 - np.ravel(each.pair.match)[0] for each in links], float),
        "n_selected": np.array([each.n_selected for each in links], np.int64),
        "verdict": text_column([VERDICTS[atlas.reasons(each)[0]] for each in links]),
        "verdict_pvalue": np.array([each.gap.pvalue for each in links], float),
        "distance": np.array([atlas.distances[each.ends] for each in links], float),
        "separability": np.array([each.pair.separability for each in links], float),
    }
    return {
        "clusters": pd.DataFrame(clusters).iloc[order].reset_index(drop=True),
        "pairs": pd.DataFrame(pairs),
        "distances": atlas.distances[np.ix_(order, order)].astype(np.float32),
        "joins": pd.DataFrame(joins).iloc[rows].reset_index(drop=True),
        "join_qvalues": qvalues[rows],
        "join_scores": scores[rows].astype(np.float16),
    }
